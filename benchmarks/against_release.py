"""Times single values in this tree, as ratios to a release. It takes about four minutes on an idle host.

    python -m benchmarks.against_release [RELEASE] [--only PARTS] [--protocol NAME] [--toy]

ideal, iq: whole calls of `simulate`, for each protocol with a small and a larger network.
bench: questions to an open bench of simulated radios, and a node's own work in a frame, as it times that.
traces: loading long input files.
large: a whole trial of `exact` with 100 nodes at `iq`, with crystals of ±20 ppm.

The two sides take turns at the same seeded work, through the public interface alone. Each row has the median
of the turns' ratios, with its 95% interval. The exit status is 1 if a median misses the target.
Needs the `test` extra.
"""

import itertools
import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import otamax
from benchmarks import traces
from benchmarks.release import WORKER_FLAG, Side, Worker, add_release_argument, both_sides, serve
from benchmarks.timing import Comparison, host, parser_for, seconds, take_turns

TARGET = 1.1  # the most that this tree may take, over the release's time
LARGE_TARGET = 0.5  # likewise, for the part `large`: release 0.5 has frames four times as long
PARTS = ("ideal", "iq", "bench", "traces", "large")
PROTOCOLS: dict[str, dict[str, Any]] = {
    "finite-time": {"protocol": "finite-time"},
    "async": {"protocol": "async"},
    "async-proof": {"protocol": "async", "proof": True},
    "exact": {"protocol": "exact"},
    "tdma": {"protocol": "tdma"},
    "follow": {"protocol": "follow"},
}


@dataclass(frozen=True)
class Size:
    """How much is measured."""

    nodes: dict[str, tuple[int, ...]]  # by level
    rounds: dict[str, int]  # by level, for the protocols that do not end by themselves
    turns: int
    least_turn_s: float  # a turn repeats its work until it lasts this long
    trace_rows: int
    large_nodes: int


FULL = Size(
    nodes={"ideal": (4, 40), "iq": (4, 16), "bench": (2, 6)},
    rounds={"ideal": 40, "iq": 20, "bench": 12},
    turns=15,
    least_turn_s=0.12,
    trace_rows=20_000,
    large_nodes=100,
)
TOY = Size(
    nodes={"ideal": (2,), "iq": (2,), "bench": (2,)},
    rounds={"ideal": 3, "iq": 3, "bench": 3},
    turns=1,
    least_turn_s=0,
    trace_rows=300,
    large_nodes=3,
)


class Workload:
    """The work that is timed, in a side's worker. Each `time_` method gives a mean in seconds."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._seeds = stack, itertools.count()

    def time_simulation(self, settings: dict[str, Any], level: Any, repeats: int) -> float:
        scenarios = iter([otamax.build_scenario(**settings, seed=next(self._seeds)) for _ in range(repeats)])
        return seconds(lambda: otamax.simulate(next(scenarios), level=level), repeats)

    def open_bench(self, settings: dict[str, Any]) -> None:
        network = otamax.connect(otamax.build_scenario(**settings), radios="sim", out="record")
        self._network = self._stack.enter_context(network)

    def time_question(self, repeats: int) -> float:
        return seconds(self._network.ask, repeats)

    def close_bench(self) -> list[float]:
        """Returns a node's mean work in a frame, in seconds, for each question that was asked."""
        self._network.close()
        record = otamax.load_record("record")
        if broken := [result for result in record.results if result.lost or result.status == "failed"]:
            sys.exit(
                f"error: a trial failed or lost a node, so its time means nothing: {broken[0].to_json()}"
            )
        return [float(np.nanmean(record.array("work_s", trial))) for trial in record.trials]

    def time_loading(self, path: str, repeats: int) -> float:
        return seconds(lambda: otamax.load_scenario(path), repeats)


Workers = tuple[Worker, Worker]  # of this tree, and of the release
Row = tuple[str, Comparison]  # what was timed, and this tree against the release


@contextmanager
def fresh_workers(sides: tuple[Side, Side]) -> Iterator[Workers]:
    """A process for each side. One that happens to be slow then spoils one row only."""
    with sides[0].worker(__file__) as tree, sides[1].worker(__file__) as release:
        yield tree, release


def compare(workers: Workers, size: Size, method: Callable[..., float], *arguments: object) -> Comparison:
    """Time a method of Workload on both sides. Both make the same calls, and so do the same seeded work."""
    for worker in workers:  # the first call imports, and fills caches
        worker.send(method, *arguments, 1)
    for worker in workers:
        worker.receive()
    once_s = max(worker.call(method, *arguments, 1) for worker in workers)
    repeats = max(1, math.ceil(size.least_turn_s / once_s))
    tree, release = (partial(worker.call, method, *arguments, repeats) for worker in workers)
    return take_turns(tree, release, size.turns)


def protocol_rows(sides: tuple[Side, Side], size: Size, level: str, protocols: list[str]) -> Iterator[Row]:
    for protocol, nodes in itertools.product(protocols, size.nodes[level]):
        settings = {"range": [0, 1], "nodes": nodes, "rounds": size.rounds[level]} | PROTOCOLS[protocol]
        work = f"{level}, {protocol}, {nodes} nodes"
        with fresh_workers(sides) as workers:
            if level != "bench":
                yield work, compare(workers, size, Workload.time_simulation, settings, level)
                continue
            for worker in workers:
                worker.send(Workload.open_bench, settings)
            for worker in workers:
                worker.receive()
            questions = compare(workers, size, Workload.time_question)
            tree_work_s, release_work_s = (worker.call(Workload.close_bench) for worker in workers)
        yield work, questions
        if nodes == min(size.nodes[level]):  # more nodes than cores would also time their wait for a core
            yield f"{work}: a node's work", Comparison.of(list(zip(tree_work_s, release_work_s, strict=True)))


def trace_rows(sides: tuple[Side, Side], size: Size) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, fresh_workers(sides) as workers:
        for kind in traces.KINDS:
            path = traces.write_trace(kind, size.trace_rows, Path(folder))
            work = f"loading {kind}, {size.trace_rows:,} rows"
            yield work, compare(workers, size, Workload.time_loading, str(path))


def large_rows(sides: tuple[Side, Side], size: Size) -> Iterator[Row]:
    settings = {"range": [0, 1], "nodes": size.large_nodes, "protocol": "exact", "channel": {"clock_ppm": 20}}
    with fresh_workers(sides) as workers:
        found = compare(
            workers, replace(size, turns=3 * size.turns), Workload.time_simulation, settings, "iq"
        )
    yield f"iq, exact, {size.large_nodes} nodes", found


def rows_of(part: str, sides: tuple[Side, Side], size: Size, protocols: list[str]) -> Iterator[Row]:
    if part == "traces":
        return trace_rows(sides, size)
    if part == "large":
        return large_rows(sides, size)
    return protocol_rows(sides, size, part, protocols)


def be_a_worker() -> None:
    with ExitStack() as stack:
        work = Workload(stack)
        serve(work.time_simulation, work.open_bench, work.time_question, work.close_bench, work.time_loading)


def main() -> None:
    if sys.argv[1:] == [WORKER_FLAG]:
        return be_a_worker()
    parser = parser_for(__doc__, PARTS)
    add_release_argument(parser)
    parser.add_argument("--protocol", choices=PROTOCOLS, action="append", help="only this; may be repeated")
    arguments = parser.parse_args()
    size, protocols = TOY if arguments.toy else FULL, arguments.protocol or list(PROTOCOLS)
    ratios, misses, started_s = [], 0, time.monotonic()
    with both_sides(arguments.release) as sides:
        print(f"{host()}\n")
        print(f"| Work | This tree | {arguments.release} | Ratio | Target |\n|---|---|---|---|---|")
        for part in arguments.only:
            target = LARGE_TARGET if part == "large" else TARGET
            for work, found in rows_of(part, sides, size, protocols):
                ratios.append(found.ratio)
                misses += found.ratio > target
                verdict = "" if arguments.toy else f"{target}: {'met' if found.ratio <= target else 'MISSED'}"
                times = f"{1e3 * found.first:.2f} ms | {1e3 * found.second:.2f} ms"
                print(f"| {work} | {times} | {found.ratio_with_interval} | {verdict} |", flush=True)
    print(
        f"\n{len(ratios)} ratios from {min(ratios):.2f} to {max(ratios):.2f}, with a median of "
        f"{np.median(ratios):.2f}. That took {time.monotonic() - started_s:.0f} s."
    )
    sys.exit(not arguments.toy and bool(misses))


if __name__ == "__main__":
    main()
