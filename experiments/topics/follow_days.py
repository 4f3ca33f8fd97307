"""`follow` through three days of the Intel Lab's temperatures. A trial takes four half hours in a row."""

import tempfile
from functools import partial

import numpy as np

import otamax
from baseband.arrays import Floats
from experiments import cells, estimates, public_data
from experiments.experiment import Experiment
from experiments.runner import Case, Runner
from experiments.topics import from_files
from experiments.topics.follow_faults import CROSSING_STEPS_PER_HOP
from otamax.scenario.derive import topology_of
from otamax.studies.measure import Row
from sdr_node.protocols.follow import DEFAULT_WINDOW_STEPS

HALF_HOURS_IN_A_TRIAL = 4  # 720 rounds, in which the windows' numbers go round once
RANGE = [10, 40]  # the three days reach from 13.6 to 35.9 °C
HOLD_ROUNDS = 180  # for each half hour


def _trial(scenario: otamax.Scenario, temperatures: Floats, trial: int) -> list[Row]:
    """How often the results were right and stale, in one trial's half hours.

    A result is settled once two windows and a crossing have passed since the readings changed.
    It is stale if no node has had that value within so many rounds.
    """
    half_hours = temperatures.T[HALF_HOURS_IN_A_TRIAL * trial :][:HALF_HOURS_IN_A_TRIAL]
    limit = 2 * DEFAULT_WINDOW_STEPS + CROSSING_STEPS_PER_HOP * topology_of(scenario).hops
    readings = np.repeat(half_hours, HOLD_ROUNDS, axis=0)  # (rounds, nodes)
    plan = scenario.replace(seed=1 + trial, rounds=len(readings))
    with tempfile.TemporaryDirectory() as folder, otamax.connect(plan, out=folder) as network:
        running = network.start(readings[0])
        states = np.array([list(running.step(now).states.values()) for now in readings])
    right = states == readings.max(axis=1, keepdims=True)
    settled = np.arange(len(readings)) % HOLD_ROUNDS >= limit
    stale = [~np.isin(now, readings[max(0, k - limit + 1) : k + 1]) for k, now in enumerate(states)]
    return [
        {"settled": float(right[settled].mean()), "all": float(right.mean()), "stale": int(np.sum(stale))}
    ]


def _summary(trials: list[Row]) -> Row:
    return (
        estimates.mean("right_when_settled", [trial["settled"] for trial in trials])
        | estimates.mean("right", [trial["all"] for trial in trials])
        | {"stale_count": sum(trial["stale"] for trial in trials)}
    )


def _run(runner: Runner) -> list[Row]:
    keys = public_data.add_to(from_files.read("intel-lab")["scenario"], "intel-positions", runner)
    scenario = otamax.build_scenario(**keys | {"range": RANGE}, protocol="follow", resolution=0.1)
    temperatures = public_data.intel_temperatures(runner).round(1)
    trials = public_data.INTEL_HALF_HOURS // HALF_HOURS_IN_A_TRIAL
    case = Case({"nodes": len(scenario.nodes)}, trials, partial(_trial, scenario, temperatures))
    return runner.summarise([case], _summary)


_COLUMNS = {
    "Trials": cells.plain("trials"),
    "Right, of the settled results": cells.with_interval("right_when_settled", cells.percent),
    "Right, of all results": cells.with_interval("right", cells.percent),
    "Stale results": cells.plain("stale_count"),
}
FOLLOW_DAYS = Experiment(
    "follow-days",
    "`follow` through three days of the Intel Lab's temperatures",
    _run,
    partial(cells.markdown, columns=_COLUMNS),
    needs=("intel-positions", "intel-temperatures"),
)
