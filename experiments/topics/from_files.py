"""The experiments that a file in scenarios/ describes.

A file has `about`, a `scenario`, and either `cases` or `vary`. Each of the `cases` changes some keys of the
scenario, and gives a row for each of the `protocols`. With `vary`, the file is a sweep. `needs` lists public
files, whose keys are added to the scenario.
"""

from functools import partial
from pathlib import Path
from typing import Any

import yaml

import otamax
from experiments import public_data, trials
from experiments.experiment import SCENARIOS, Experiment, least_trials
from experiments.runner import Case, Runner
from otamax.studies.curves import Curves
from otamax.studies.measure import Row
from otamax.studies.sweep import Axis, Sweep

SWEEP_TRIALS = least_trials(0)  # all points of a sweep have the same number

Keys = dict[str, Any]


def cases_of(described: Keys, runner: Runner) -> list[Case]:
    """A case for each protocol and each of the file's `cases`."""
    keys = dict(described["scenario"])
    for name in described.get("needs", ()):
        keys = public_data.add_to(keys, name, runner)
    cases = []
    for protocol in described.get("protocols", [None]):
        for name, changes in described["cases"].items():
            scenario = otamax.build_scenario(**keys).replace(
                **changes, **{"protocol": protocol} if protocol else {}
            )
            labels = {"case": name, "protocol": scenario.protocol, "nodes": len(scenario.nodes)}
            cases.append(Case(labels, least_trials(labels["nodes"]), partial(trials.run_trial, scenario)))
    return cases


def _run_cases(described: Keys, runner: Runner) -> list[Row]:
    return runner.summarise(cases_of(described, runner), trials.summary)


def _run_sweep(described: Keys, runner: Runner) -> list[Row]:
    axes = [Axis.of(key, values) for key, values in described["vary"].items()]
    sweep = Sweep(otamax.build_scenario(**described["scenario"]), [], axes, "iq", runner.folder / "sweep")
    return sweep.run(SWEEP_TRIALS, runner.workers, None, runner.status, runner.say).summary


def _plot_sweep(described: Keys, rows: list[Row], path: Path) -> None:
    curves = Curves(rows, list(described["vary"]), described["scenario"].get("protocol"))
    with curves.styled():
        curves.overview("iq").savefig(path)


def read(name: str) -> Keys:
    return dict(yaml.safe_load((SCENARIOS / f"{name}.yaml").read_text(encoding="utf-8")))


def from_file(name: str) -> Experiment:
    """The experiment that scenarios/NAME.yaml describes."""
    described = read(name)
    if "vary" in described:
        plot = partial(_plot_sweep, described)
        return Experiment(name, described["about"], partial(_run_sweep, described), plot=plot)
    needs = tuple(described.get("needs", ()))
    return Experiment(name, described["about"], partial(_run_cases, described), trials.tables, needs=needs)
