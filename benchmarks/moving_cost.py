"""What motion costs: python benchmarks/moving_cost.py [rounds] [traces] [records] [against FOLDER]

rounds: a round with moving nodes against one with the same nodes standing. The two take turns.
traces: the time and the memory to load 1,000,000 rows against 100,000, each in a process of its own.
records: the bytes of a record's events for each round.
against FOLDER: the time to load 1,000,000 rows, against that of the otamax in another checkout.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

import otamax
from otamax.engine.run.simulator import SimulatedSession
from otamax.engine.run.trial import Trial

LINKS = {"radius": {"radius": 40}, "path loss": {"shape": "complete", "path_loss": {"reference_m": 40}}}
TURNS = 20
ROUNDS_IN_A_TURN = {"ideal": 100, "iq": 4}
TRACE_NODES = 100
TRACES = ("a table of motion", "an ns-2 trace", "links over time", "values over time")
LOAD_ONLY = """
import sys, time
sys.path.insert(0, sys.argv[2])
import otamax, otamax.api
started = time.process_time()
otamax.load_scenario(sys.argv[1])
print(time.process_time() - started)
"""
LOADER = """
import sys, time, otamax, otamax.api
def peak():  # getrusage would start from the peak of the parent
    return int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]) / 1024
before, started = peak(), time.process_time()
scenario = otamax.load_scenario(sys.argv[1])
loaded = time.process_time()
otamax.simulate(scenario, level="ideal")
print(loaded - started, time.process_time() - loaded, peak() - before)
"""


def wanderers(nodes: int, links: dict, **keys: object) -> otamax.Scenario:
    side_m = 20 * nodes**0.5  # a node has about nine neighbours within 40 m
    motion = {"model": "random-waypoint", "area_m": [side_m, side_m], "speed_m_s": 5}
    places = np.random.default_rng(1).uniform(0, side_m, (nodes, 2))
    named = {f"n{number}": {"x": x, "y": y} for number, (x, y) in enumerate(places)}
    return otamax.build_scenario(
        range=[0, 1], nodes=named, values="random", topology=links, motion=motion, round_s=0.1, **keys
    )


def round_times_s(level: str, moving: otamax.Scenario) -> np.ndarray:
    """Of a round with the nodes standing, and of one with them moving: medians over the turns."""
    with (
        closing(
            SimulatedSession(moving.replace(motion=None, round_s=None), level, [], False)
        ) as still_session,
        closing(SimulatedSession(moving, level, [], False)) as moving_session,
    ):
        trials, times_s = [Trial(still_session, 0), Trial(moving_session, 0)], np.zeros((TURNS, 2))
        for turn, which in np.ndindex(times_s.shape):
            started_s = time.perf_counter()
            for _ in range(ROUNDS_IN_A_TURN[level]):
                trials[which].step()
            times_s[turn, which] = (time.perf_counter() - started_s) / ROUNDS_IN_A_TURN[level]
    return np.median(times_s, axis=0)


def rounds(folder: Path) -> None:
    for level, protocol in (("iq", "finite-time"), ("iq", "async"), ("ideal", "finite-time")):
        for nodes in (16, 100):
            for kind, links in LINKS.items():
                still_s, moving_s = round_times_s(
                    level, wanderers(nodes, links, protocol=protocol, rounds=10**6)
                )
                print(
                    f"{level}, {protocol}, {nodes} nodes, {kind}: {moving_s / still_s:.2f} times "
                    f"{1e3 * still_s:.2f} ms",
                    flush=True,
                )


def write_trace(kind: str, rows: int, folder: Path) -> Path:
    """Returns a scenario that reads it."""
    numbers = np.random.default_rng(1).uniform(0, 200, (rows, 2))
    cells = [(row // TRACE_NODES, row % TRACE_NODES, a, b) for row, (a, b) in enumerate(numbers.tolist())]
    keys = "values: random\ntopology: {radius: 40}\nmotion: trace.txt"
    if kind == "a table of motion":
        lines = ["time,name,x,y", *(f"{t},n{node},{x:.3f},{y:.3f}" for t, node, x, y in cells)]
    elif kind == "an ns-2 trace":
        lines = [f"$node_({node}) set {axis}_ 0" for node in range(TRACE_NODES) for axis in "XY"]
        lines += [f'$ns_ at {t} "$node_({node}) setdest {x:.3f} {y:.3f} 9"' for t, node, x, y in cells]
    elif kind == "links over time":
        keys = "values: random\ntopology: {edges: trace.txt, over_time: true}"
        lines = ["time,sender,receiver,snr"]
        lines += [f"{t},n{node},n{(node + 1 + t % 9) % TRACE_NODES},{a / 5:.1f}" for t, node, a, _ in cells]
    else:
        keys = "protocol: follow\nvalues: trace.txt"
        lines = ["time,name,value", *(f"{t},n{node},{a:.2f}" for t, node, a, _ in cells)]
    (folder / "trace.txt").write_text("\n".join(lines))
    (folder / "trace.yaml").write_text(
        f"range: [0, 200]\nrounds: {rows // TRACE_NODES}\nround_s: 1\n{keys}\n"
    )
    return folder / "trace.yaml"


def traces(folder: Path) -> None:
    for kind in TRACES:
        small, large = (
            np.array(subprocess.check_output([sys.executable, "-c", LOADER, path]).split(), dtype=float)
            for path in (write_trace(kind, rows, folder) for rows in (100_000, 1_000_000))
        )
        parts = zip(("s to load", "s to run through", "MiB"), large, large / small, strict=True)
        print(f"{kind}: " + "; ".join(f"{size:.1f} {what}, {ratio:.1f} times" for what, size, ratio in parts))


def against(folder: Path, other: str) -> None:
    def load_s(path: Path, checkout: Path | str) -> float:
        return float(subprocess.check_output([sys.executable, "-c", LOAD_ONLY, path, checkout]))

    for kind in TRACES:
        path = write_trace(kind, 1_000_000, folder)
        turns = np.array([(load_s(path, Path(__file__).parents[1]), load_s(path, other)) for _ in range(3)])
        ratio = np.median(turns[:, 0] / turns[:, 1])
        print(f"{kind}: {np.median(turns[:, 0]):.1f} s to load, {ratio:.2f} times as long as in {other}")


def records(folder: Path) -> None:
    for kind, links in LINKS.items():
        for nodes in (16, 100):
            (result,) = otamax.simulate(
                wanderers(nodes, links, rounds=1000), level="ideal", out=folder / "run"
            )
            size = Path(result.record, "events.jsonl").stat().st_size
            print(f"{nodes} nodes, {kind}: {size / 1000 / nodes:.0f} bytes of events for each node and round")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for study in (rounds, traces, records):
            if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
                study(Path(scratch))
        if "against" in sys.argv[1:-1]:
            against(Path(scratch), sys.argv[sys.argv.index("against") + 1])
