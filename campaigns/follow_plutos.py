"""Checks how fast six `otamax node --follow` processes follow their readings, on a line of virtual Plutos.

    python -m campaigns.follow_plutos [--runs 20] [--window 48] [--toy]

The crystals are ±25 ppm. In each run the reading at one end rises and falls, the node at the other end is
killed and started again, and the holder of the maximum is killed. Each delay is the slowest node's, in its
own steps over those of a window. The exit status is 1 if a run misses a limit. Nodes follow the wall clock,
so run it on an idle host.
"""

import json
import math
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import otamax
from campaigns.arguments import count, parser_for
from campaigns.harness import command, virtual_plutos
from channel_sim.servers.pluto.iiod import PlutoServers

PATIENCE_S = 60
MOST_WINDOWS = {"rise": 1, "fall": 3, "death": 3}  # until every node shows the new maximum
READINGS, TOY_READINGS = (10, 20, 50, 30, 15, 25), (10, 50, 25)  # at the start, along the line
RISEN, FALLEN = 90, 70  # the later readings of the first node


class FollowerLine:
    """The node processes of one run, with their sensors and all that they have printed."""

    def __init__(self, path: Path, servers: PlutoServers, window: int) -> None:
        self._path, self._servers, self._window = path, servers, window
        self._printed = threading.Condition()
        self._captures_before: dict[int, int] = {}
        self.processes: dict[int, subprocess.Popen[str]] = {}
        self.lines: dict[int, list[dict[str, Any]]] = {}

    def _sensor(self, node: int) -> Path:
        return self._path.with_name(f"sensor{node}")

    def set_reading(self, node: int, value: float) -> None:
        draft = self._path.with_name("draft")
        draft.write_text(str(value))
        draft.replace(self._sensor(node))

    def _captures(self, node: int) -> int:
        return self._servers.network.plutos[node].faults.requests["READBUF"]

    def _steps(self, node: int) -> int:
        """The steps since a node was started. It captures once in each."""
        return self._captures(node) - self._captures_before[node]

    def start(self, node: int) -> None:
        flags = [f"--name=n{node + 1}", f"--radio={self._servers.uris[node]}", "--for=600", "--follow"]
        flags += [f"--value-from={self._sensor(node)}", f"--window={self._window}"]
        self._captures_before[node] = self._captures(node)
        words = command("otamax", "node", self._path, *flags)
        self.processes[node] = subprocess.Popen(words, stdout=subprocess.PIPE, text=True)
        self.lines[node] = []
        threading.Thread(
            target=self._read, args=(self.processes[node], self.lines[node]), daemon=True
        ).start()

    def _read(self, process: subprocess.Popen[str], lines: list[dict[str, Any]]) -> None:
        assert process.stdout is not None
        for text in process.stdout:
            with self._printed:
                lines.append(json.loads(text))
                self._printed.notify_all()

    def kill(self, node: int) -> None:
        self.processes[node].kill()
        self.processes.pop(node).wait()
        del self.lines[node]

    def windows_until(self, result: float) -> float:
        """Wait until every node shows this result. Returns the slowest one's delay, or else inf."""
        before = {node: self._steps(node) for node in self.lines}

        def all_show_it() -> bool:
            return all(lines and lines[-1]["result"] == result for lines in self.lines.values())

        with self._printed:
            if not self._printed.wait_for(all_show_it, PATIENCE_S):
                return math.inf
            return max(lines[-1]["steps"] - before[node] for node, lines in self.lines.items()) / self._window


def exercise(line: FollowerLine, readings: tuple[int, ...]) -> tuple[dict[str, float], bool]:
    """The delay after each event, in windows, and whether the restart left the other nodes' results be."""
    last = len(readings) - 1
    for node, value in enumerate(readings):
        line.set_reading(node, value)
        line.start(node)
    line.windows_until(max(readings))
    line.set_reading(0, RISEN)
    delays = {"rise": line.windows_until(RISEN)}
    printed = [len(line.lines[node]) for node in range(last)]
    line.kill(last)
    line.start(last)
    is_back = math.isfinite(line.windows_until(RISEN))
    is_steady = is_back and printed == [len(line.lines[node]) for node in range(last)]
    line.set_reading(0, FALLEN)
    delays["fall"] = line.windows_until(FALLEN)
    line.kill(0)
    delays["death"] = line.windows_until(max(readings))
    return delays, is_steady


def run(seed: int, window: int, readings: tuple[int, ...]) -> bool:
    keys = {"range": [0, 100], "resolution": 0.01, "nodes": len(readings), "seed": seed, "topology": "line"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.yaml")
        path.write_text(json.dumps(keys | {"channel": {"clock_ppm": 25}}))
        with virtual_plutos(otamax.load_scenario(path)) as servers:
            line = FollowerLine(path, servers, window)
            try:
                delays, is_steady = exercise(line, readings)
            finally:
                for node in list(line.processes):
                    line.kill(node)
    times = ", ".join(f"{event} {windows:.2f}" for event, windows in delays.items())
    print(f"seed {seed}: {times}; the restart {'changed no result' if is_steady else 'FAILED'}", flush=True)
    return is_steady and all(delays[event] <= most for event, most in MOST_WINDOWS.items())


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=count, default=20)
    parser.add_argument("--window", type=count, default=48)
    parser.add_argument("--toy", action="store_true", help="one run of three nodes; no limit is judged")
    arguments = parser.parse_args()
    if arguments.toy:
        run(1, arguments.window, TOY_READINGS)
        return
    good = sum(run(seed, arguments.window, READINGS) for seed in range(1, 1 + arguments.runs))
    print(f"{good} of {arguments.runs} runs met every limit")
    sys.exit(good < arguments.runs)


if __name__ == "__main__":
    main()
