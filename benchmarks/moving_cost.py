"""Measures what motion costs. Linux only.

    python -m benchmarks.moving_cost [--only rounds,traces,records] [--toy]

rounds: a round with moving nodes against one with the same nodes standing. The two take turns.
traces: the time and the memory for an input file of 1,000,000 rows against one of 100,000.
records: the bytes of a record's events for each node and round.
"""

import itertools
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

import otamax
from benchmarks import traces
from benchmarks.probe import cost_of
from benchmarks.timing import parser_for, ratio_of, seconds, take_turns

LINKS: dict[str, dict[str, Any]] = {
    "radius": {"radius": 40},
    "path loss": {"shape": "complete", "path_loss": {"reference_m": 40}},
}
NODES, TOY_NODES = (16, 100), (4,)
# The level, the protocol, and the rounds in a turn.
TIMED: tuple[tuple[Literal["ideal", "iq"], str, int], ...] = (
    ("iq", "finite-time", 4),
    ("iq", "async", 4),
    ("ideal", "finite-time", 100),
)


def wanderers(nodes: int, links: dict[str, Any], **keys: Any) -> otamax.Scenario:
    """A scenario whose nodes move between random waypoints."""
    side_m = 20 * nodes**0.5  # a node has about nine neighbours within 40 m
    motion = {"model": "random-waypoint", "area_m": [side_m, side_m], "speed_m_s": 5}
    places = np.random.default_rng(1).uniform(0, side_m, (nodes, 2))
    named = {f"n{number}": {"x": x, "y": y} for number, (x, y) in enumerate(places)}
    return otamax.build_scenario(
        range=[0, 1], nodes=named, values="random", topology=links, motion=motion, round_s=0.1, **keys
    )


def time_rounds(toy: bool) -> None:
    for (level, protocol, rounds), nodes, kind in itertools.product(
        TIMED, TOY_NODES if toy else NODES, LINKS
    ):
        scenario = wanderers(nodes, LINKS[kind], protocol=protocol, rounds=10**6)
        with (
            otamax.connect(scenario, level=level) as moving,
            otamax.connect(scenario.replace(motion=None, round_s=None), level=level) as standing,
        ):
            found = take_turns(
                partial(seconds, moving.start().step, rounds),
                partial(seconds, standing.start().step, rounds),
                turns=1 if toy else 20,
            )
        times = f"{found.ratio:.2f} times {1e3 * found.second:.2f} ms"
        print(f"{level}, {protocol}, {nodes} nodes, {kind}: {times}", flush=True)


def time_traces(toy: bool) -> None:
    for kind in traces.KINDS:
        with tempfile.TemporaryDirectory() as folder:
            small, large = (
                cost_of(traces.write_trace(kind, rows, Path(folder)), "ideal")
                for rows in ((200, 2000) if toy else (100_000, 1_000_000))
            )
        figures = {
            "s to load": (large.load_processor_s, small.load_processor_s),
            "s to run through": (large.run_processor_s, small.run_processor_s),
            "MiB": (large.added_mib, small.added_mib),
        }
        texts = (f"{pair[0]:.1f} {unit}, {ratio_of(*pair):.1f} times" for unit, pair in figures.items())
        print(f"{kind}: {'; '.join(texts)}", flush=True)


def size_records(toy: bool) -> None:
    rounds = 10 if toy else 1000
    for kind, nodes in itertools.product(LINKS, TOY_NODES if toy else NODES):
        with tempfile.TemporaryDirectory() as folder:
            otamax.simulate(wanderers(nodes, LINKS[kind], rounds=rounds), level="ideal", out=folder)
            size = Path(folder, "events.jsonl").stat().st_size
        print(f"{nodes} nodes, {kind}: {size / rounds / nodes:.0f} bytes of events for each node and round")


PARTS = {"rounds": time_rounds, "traces": time_traces, "records": size_records}


def main() -> None:
    arguments = parser_for(__doc__, PARTS).parse_args()
    for part in arguments.only:
        PARTS[part](arguments.toy)


if __name__ == "__main__":
    main()
