"""Six `otamax node --follow` on a line of virtual Plutos: python campaigns/follow_plutos.py [--runs 20]

The crystals are ±25 ppm. In each run the reading at one end rises and falls, the node at the other end is
killed and started again, and the holder of the maximum is killed. Each delay is the slowest node's, in its
own steps over those of a window. Nodes follow the wall clock, so run it on an idle host.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import otamax
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.scenario.derive import medium_of, topology_of

PATIENCE_S = 60
LIMITS = {"rise": 1, "fall": 3, "death": 3}  # windows


class Line:
    def __init__(self, path: Path, servers: PlutoServers, window: int) -> None:
        self.path, self.servers, self.window = path, servers, window
        self.changed, self.processes = threading.Condition(), {}
        self.lines: dict[int, list[dict]] = {}
        self.steps_before: dict[int, int] = {}

    def read(self, node: int, value: float) -> None:
        (draft := self.path.with_name("draft")).write_text(str(value))
        os.replace(draft, self.path.with_name(f"sensor{node}"))

    def steps(self, node: int) -> int:
        """A node captures once in each step."""
        return self.servers.network.plutos[node].faults.requests["READBUF"] - self.steps_before[node]

    def start(self, node: int) -> None:
        flags = [
            f"--name=n{node + 1}",
            f"--radio={self.servers.uris[node]}",
            f"--value-from={self.path.with_name(f'sensor{node}')}",
        ]
        words = [
            sys.executable,
            "-m",
            "otamax",
            "node",
            self.path,
            *flags,
            "--for=600",
            "--follow",
            f"--window={self.window}",
        ]
        self.steps_before[node] = self.servers.network.plutos[node].faults.requests["READBUF"]
        self.processes[node], self.lines[node] = (
            subprocess.Popen(words, stdout=subprocess.PIPE, text=True),
            [],
        )
        threading.Thread(
            target=self._listen, args=(self.processes[node], self.lines[node]), daemon=True
        ).start()

    def _listen(self, process: subprocess.Popen, lines: list[dict]) -> None:
        for text in process.stdout:
            with self.changed:
                lines.append(json.loads(text))
                self.changed.notify_all()

    def kill(self, node: int) -> None:
        self.processes[node].kill()
        self.processes.pop(node).wait()
        del self.lines[node]

    def windows_until(self, result: float) -> float:
        before = {node: self.steps(node) for node in self.lines}
        with self.changed:
            if not self.changed.wait_for(
                lambda: all(own and own[-1]["result"] == result for own in self.lines.values()), PATIENCE_S
            ):
                return float("inf")
            return max(own[-1]["steps"] - before[node] for node, own in self.lines.items()) / self.window


def exercise(line: Line) -> tuple[dict[str, float], bool]:
    for node, value in enumerate([10, 20, 50, 30, 15, 25]):
        line.read(node, value)
        line.start(node)
    line.windows_until(50)
    line.read(0, 90)
    delays = {"rise": line.windows_until(90)}
    seen = {node: len(own) for node, own in line.lines.items()}
    line.kill(5)
    line.start(5)
    steady = line.windows_until(90) < float("inf") and all(
        len(line.lines[node]) == seen[node] for node in range(5)
    )
    line.read(0, 70)
    delays["fall"] = line.windows_until(70)
    line.kill(0)
    delays["death"] = line.windows_until(50)
    return delays, steady


def run(seed: int, window: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.yaml")
        path.write_text(
            f"range: [0, 100]\nresolution: 0.01\nnodes: 6\nseed: {seed}\ntopology: line\nchannel: "
            f"{{clock_ppm: 25}}\n"
        )
        plan = otamax.load_scenario(path)
        with closing(PlutoServers(medium_of(plan, topology_of(plan)))) as servers:
            line = Line(path, servers, window)
            try:
                delays, steady = exercise(line)
            finally:
                for node in list(line.processes):
                    line.kill(node)
    times = ", ".join(f"{event} {windows:.2f}" for event, windows in delays.items())
    print(f"seed {seed}: {times}; the restart {'changed no result' if steady else 'FAILED'}", flush=True)
    return steady and all(delays[event] <= most for event, most in LIMITS.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--window", type=int, default=48)
    arguments = parser.parse_args()
    good = sum(run(seed, arguments.window) for seed in range(1, 1 + arguments.runs))
    print(f"{good} of {arguments.runs} runs met every limit")
    sys.exit(good < arguments.runs)


if __name__ == "__main__":
    main()
