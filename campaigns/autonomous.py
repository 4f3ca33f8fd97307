"""Checks that six `otamax node` processes with no controller find the maximum, on a line of virtual Plutos.

    python -m campaigns.autonomous [--runs 20] [--half]

They start in a random order, up to two seconds apart, with crystals of ±25 ppm. In every other run one is
killed and started again. The exit status is 1 if a node ends without the maximum, or a transmitter stays on.
Nodes follow the wall clock, so run it on an idle host.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import otamax
from campaigns.arguments import count, parser_for
from campaigns.harness import command, transmitters_on, virtual_plutos
from otamax.scenario.derive import values_of

TOP = 100  # of the range
HALF_A_STEP = TOP / 2 / (2**16 - 1)  # of the default grid


def write_scenario(path: Path, seed: int, nodes: int, half: bool) -> otamax.Scenario:
    keys = {"range": [0, TOP], "nodes": nodes, "seed": seed, "topology": "line"}
    keys["radio"] = {"duplex": "half" if half else "full"}
    keys["channel"] = {"clock_ppm": 25, "self_interference_db": 80 if half else 20}
    path.write_text(json.dumps(keys))
    return otamax.load_scenario(path)


def results_of(process: subprocess.Popen[str]) -> Iterator[float]:
    """The results that a node prints from now on, until it ends."""
    assert process.stdout is not None
    return (json.loads(line)["result"] for line in process.stdout)


def run(seed: int, nodes: int, seconds: float, half: bool) -> bool:
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.yaml")
        scenario = write_scenario(path, seed, nodes, half)
        maximum = values_of(scenario, 0).max()
        with virtual_plutos(scenario) as servers:

            def start(node: int) -> subprocess.Popen[str]:
                time.sleep(rng.uniform(0.5, 2))
                flags = [
                    f"--name={scenario.names[node]}",
                    f"--radio={servers.uris[node]}",
                    f"--for={seconds}",
                ]
                return subprocess.Popen(
                    command("otamax", "node", path, *flags), stdout=subprocess.PIPE, text=True
                )

            processes = {node: start(node) for node in rng.sample(range(nodes), nodes)}
            if seed % 2:
                victim = rng.randrange(nodes)
                processes[victim].kill()
                processes[victim].communicate()
                processes[victim] = start(victim)
            started_s, held = time.monotonic(), {}
            for node, process in processes.items():  # until each holds the maximum, or its time is up
                for held[node] in results_of(process):
                    if abs(held[node] - maximum) <= HALF_A_STEP:
                        break
            took_s = time.monotonic() - started_s
            for process in processes.values():
                process.terminate()
            for node, process in processes.items():
                for result in results_of(process):
                    held[node] = result
                process.communicate()
            is_silent = not transmitters_on(servers)
    is_exact = len(held) == nodes and all(abs(result - maximum) <= HALF_A_STEP for result in held.values())
    is_exact &= len(set(held.values())) == 1
    outcome = "exact" if is_exact else [held.get(node) for node in range(nodes)]
    print(f"seed {seed}: {outcome} after {took_s:.1f} s, {'silent' if is_silent else 'LEFT ON'}", flush=True)
    return is_exact and is_silent


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=count, default=20)
    parser.add_argument("--nodes", type=count, default=6)
    parser.add_argument("--for", dest="seconds", type=float, default=60, help="the longest that a node runs")
    parser.add_argument("--at-once", type=count, default=1)
    parser.add_argument("--half", action="store_true", help="half duplex, with self-interference of 80 dB")
    arguments = parser.parse_args()
    run_seed = partial(run, nodes=arguments.nodes, seconds=arguments.seconds, half=arguments.half)
    with ThreadPoolExecutor(arguments.at_once) as pool:
        good = sum(pool.map(run_seed, range(1, 1 + arguments.runs)))
    print(f"{good} of {arguments.runs} runs ended exact and silent")
    sys.exit(good < arguments.runs)


if __name__ == "__main__":
    main()
