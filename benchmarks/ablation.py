"""Switches off each of `async`'s sending rules in turn: python benchmarks/ablation.py [--trials 30] [FILE...]

A cell has the mean frames until every node holds the maximum, where a trial that never gets there counts as
80, and then how many trials did not. The networks are chosen to need the rules; scenario files add more.
"""

import argparse
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np

import otamax
from otamax.engine.simulator import simulate_trial
from otamax.studies.pool import run_all
from sdr_node.protocols.flood import Flood

MOST_FRAMES = 80


def _never(flood: Flood, *_: object, **__: object) -> np.ndarray:
    return np.zeros(len(flood.best), dtype=bool)


RULES = {
    "announce": "_announces",
    "yield": "_yield_to_echoes",
    "rest": "_rest_when_behind",
    "complain": "_complains",
    "strain": "_strains",
}


def _network(nodes: object, **settings: object) -> otamax.Scenario:
    return otamax.build_scenario(range=[0, 1], protocol="async", rounds=MOST_FRAMES, nodes=nodes, **settings)


def _line(*gains_db: float) -> dict:
    return {"edges": [[f"n{n}", f"n{n + 1}", gain] for n, gain in enumerate(gains_db, 1)]}


STEADY = {"fading": "none"}
NETWORKS = {
    "a line of 8": _network(8, topology="line"),
    "20 in earshot": _network(20),
    "a star of 12, steady links": _network(12, topology="star", channel=STEADY),
    "a line of 4 with a link of 82 dB": _network(4, topology=_line(-5, 62, -5), channel=STEADY),
}


def frames_to_agree(task: tuple[otamax.Scenario, str | None, int]) -> int:
    """With the named rule switched off."""
    scenario, rule, trial = task
    with mock.patch.object(Flood, RULES[rule], _never) if rule else nullcontext():
        agreed_at = simulate_trial(scenario, "iq", trial, until_agreed=True, threads=1).agreed_at
    return MOST_FRAMES if agreed_at is None else min(agreed_at, MOST_FRAMES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=30)
    arguments = parser.parse_args()
    given = {
        p.stem: otamax.load_scenario(p, protocol="async", rounds=MOST_FRAMES) for p in arguments.scenarios
    }
    print("| Network | All rules | No " + " | No ".join(RULES) + " |\n" + "|---" * (2 + len(RULES)) + "|")
    for name, scenario in (NETWORKS | given).items():
        frames = {rule: [] for rule in (None, *RULES)}
        tasks = ((scenario, rule, trial) for rule in frames for trial in range(arguments.trials))
        for (_, rule, _), count in run_all(frames_to_agree, tasks):
            frames[rule].append(count)
        cells = [
            f"{np.mean(own):.1f}" + f" ({own.count(MOST_FRAMES)})" * (MOST_FRAMES in own)
            for own in frames.values()
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
