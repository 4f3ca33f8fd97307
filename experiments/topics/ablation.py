"""Switches off each of `async`'s sending rules in turn, on networks that are chosen to need them."""

from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np

import otamax
from baseband.arrays import Bools
from experiments import cells, estimates
from experiments.experiment import Experiment, least_trials
from experiments.runner import Case, Runner
from otamax.engine.run.simulator import simulate_trial
from otamax.studies.measure import Row
from sdr_node.protocols.flooding.flood import Flood

MOST_FRAMES = 80  # a trial that has not agreed by then counts as this many
NO_RULE = "None"
RULES = {
    "Announce": "_announces",
    "Yield": "_yield_to_echoes",
    "Rest": "_back_off_when_behind",
    "Complain": "_complains",
    "Strain": "_boosts_gain",
}


def _network(nodes: int, **keys: object) -> otamax.Scenario:
    return otamax.build_scenario(range=[0, 1], protocol="async", rounds=MOST_FRAMES, nodes=nodes, **keys)


_STEADY = {"fading": "none"}
_NEAR_PAIR = {"edges": [["n1", "n2", -5], ["n2", "n3", 62], ["n3", "n4", -5]]}
NETWORKS = {
    "A line of 8": _network(8, topology="line"),
    "20 nodes": _network(20),
    "A star of 12, no fading": _network(12, topology="star", channel=_STEADY),
    "A line of 4 with one link of 82 dB": _network(4, topology=_NEAR_PAIR, channel=_STEADY),
}


def _never(flood: Flood, *_: object, **__: object) -> Bools:
    return np.zeros(flood.best.shape, dtype=bool)


def frames_to_agree(scenario: otamax.Scenario, without: str, trial: int) -> int:
    """The frames until all nodes are right, with the rule `without` switched off."""
    with mock.patch.object(Flood, RULES[without], _never) if without != NO_RULE else nullcontext():
        agreed_at = simulate_trial(scenario, "iq", trial, until_agreed=True, threads=1).agreed_at
    return MOST_FRAMES if agreed_at is None else min(agreed_at, MOST_FRAMES)


def _trial(scenario: otamax.Scenario, without: str, trial: int) -> list[Row]:
    return [{"frames": frames_to_agree(scenario, without, trial)}]


def _run(runner: Runner) -> list[Row]:
    cases = [
        Case(
            {"case": name, "without": rule, "nodes": len(scenario.nodes)},
            least_trials(len(scenario.nodes)),
            partial(_trial, scenario, rule),
        )
        for name, scenario in NETWORKS.items()
        for rule in (NO_RULE, *RULES)
    ]
    return runner.summarise(cases, lambda trials: estimates.mean("frames", [t["frames"] for t in trials]))


def _table(rows: list[Row]) -> str:
    frames = cells.with_interval("frames", lambda mean: f"{mean:.1f}")
    by_rule = [
        {"without": rule} | {row["case"]: frames(row) for row in rows if row["without"] == rule}
        for rule in (NO_RULE, *RULES)
    ]
    return cells.markdown(
        by_rule,
        {"Rule switched off": cells.label("without")} | {name: cells.label(name) for name in NETWORKS},
    )


ASYNC_RULES = Experiment("async-rules", "What each of `async`'s sending rules saves", _run, _table)
