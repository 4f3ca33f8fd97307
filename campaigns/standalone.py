"""Six `otamax node` processes on a line of virtual Plutos: python campaigns/standalone.py [--runs 20]

They start in a random order, up to two seconds apart, with crystals of ±25 ppm. In every other run one is
killed and started again. Nodes follow the wall clock, so run it on an idle host.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import otamax
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.scenario.derive import medium_of, topology_of, values_of


def run(seed: int, seconds: float, half: bool) -> bool:
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.yaml")
        own_db, duplex = (80, "half") if half else (20, "full")
        path.write_text(
            f"range: [0, 100]\nnodes: 6\nseed: {seed}\ntopology: line\nradio: {{duplex: {duplex}}}\n"
            f"channel: {{clock_ppm: 25, self_interference_db: {own_db}}}\n"
        )
        plan = otamax.load_scenario(path)
        with closing(PlutoServers(medium_of(plan, topology_of(plan)))) as servers:

            def start(node: int) -> subprocess.Popen:
                time.sleep(rng.uniform(0.5, 2))
                flags = [f"--name={plan.names[node]}", f"--radio={servers.uris[node]}", f"--for={seconds}"]
                words = [sys.executable, "-m", "otamax", "node", path, *flags]
                return subprocess.Popen(words, stdout=subprocess.PIPE, text=True)

            nodes = {node: start(node) for node in rng.sample(range(6), 6)}
            if seed % 2:
                victim = rng.randrange(6)
                nodes[victim].kill()
                nodes[victim].communicate()
                nodes[victim] = start(victim)
            started_s, target = time.monotonic(), values_of(plan, 0).max()
            held = {}
            for number, node in nodes.items():  # until every node holds the maximum, or its time is up
                for line in node.stdout:
                    held[number] = json.loads(line)["result"]
                    if abs(held[number] - target) <= 50 / 65535:
                        break
            took_s = time.monotonic() - started_s
            for node in nodes.values():
                node.terminate()
            for number, node in nodes.items():
                for line in node.stdout:
                    held[number] = json.loads(line)["result"]
                node.communicate()
            results = [held.get(number) for number in range(6)]
            silent = not any(pluto.oscillator_on for pluto in servers.network.plutos)
    exact = len(held) == 6 and len(set(results)) == 1 and abs(results[0] - target) <= 50 / 65535
    state = "silent" if silent else "LEFT ON"
    print(f"seed {seed}: {'exact' if exact else results} after {took_s:.1f} s, {state}", flush=True)
    return exact and silent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--for", dest="seconds", type=float, default=60)
    parser.add_argument("--together", type=int, default=1)
    parser.add_argument("--half", action="store_true", help="in half duplex, with an own signal of 80 dB")
    arguments = parser.parse_args()
    with ThreadPoolExecutor(arguments.together) as pool:
        seeds = range(1, 1 + arguments.runs)
        good = sum(pool.map(lambda seed: run(seed, arguments.seconds, arguments.half), seeds))
    print(f"{good} of {arguments.runs} runs ended exact and silent")


if __name__ == "__main__":
    main()
