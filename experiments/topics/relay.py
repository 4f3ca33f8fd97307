"""The rounds that the paper's protocol takes in noise, where only relays can pass the maximum on."""

from functools import partial

import otamax
from experiments import cells, trials
from experiments.experiment import Experiment, least_trials
from experiments.runner import Case, Runner
from experiments.topics import from_files
from otamax.engine.run.simulator import simulate_trial
from otamax.studies.measure import Row

_DESCRIBED = from_files.read("relay")


def _rounds(scenario: otamax.Scenario, trial: int) -> list[Row]:
    result = simulate_trial(scenario, "iq", trial, until_agreed=True, threads=1)
    return [{"agreed": result.status == "agreed", "agreed_at": result.agreed_at}]


def _run(runner: Runner) -> list[Row]:
    cases = []
    for name, changes in _DESCRIBED["cases"].items():
        scenario = otamax.build_scenario(**_DESCRIBED["scenario"]).replace(**changes)
        labels = {"case": name, "ideal": simulate_trial(scenario, "ideal").agreed_at}
        cases.append(Case(labels, least_trials(len(scenario.nodes)), partial(_rounds, scenario)))
    return runner.summarise(cases, partial(trials.cost_summary, ("agreed_at",)))


_ROUNDS = {
    "Rounds, median": cells.with_interval("agreed_at"),
    "Most rounds": cells.plain("agreed_at_most"),
    "Rounds with no noise": cells.plain("ideal"),
}
_COLUMNS = {"Case": cells.label("case")} | trials.AGREED | _ROUNDS
RELAY = Experiment("relay", _DESCRIBED["about"], _run, partial(cells.markdown, columns=_COLUMNS))
