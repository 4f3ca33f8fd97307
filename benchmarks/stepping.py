"""What stepping costs: python benchmarks/stepping.py [--steps 100000]

It times a round by `step`, whose states are read, against one inside `ask`. The two take turns, and the
median of their ratios counts. Then it watches the memory of one long trial of `follow` at `ideal`.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import otamax

REPEATS = 60
TIMED = {"ideal": 300, "iq": 40, "bench": 40}  # rounds in a trial


def step_through(network: otamax.Network) -> None:
    trial = network.start()
    while not trial.done:
        _ = trial.step().states
    trial.result()


def time_ratio(level: str, out: Path) -> float:
    plan, times_s = otamax.build_scenario(range=[0, 1], nodes=6, rounds=TIMED[level]), np.zeros((REPEATS, 2))
    with otamax.connect(plan, level=level, out=out) as network:
        for repeat in range(REPEATS):
            for way in (0, 1) if repeat % 2 else (1, 0):
                started_s = time.perf_counter()
                (step_through, otamax.Network.ask)[way](network)
                times_s[repeat, way] = time.perf_counter() - started_s
    return float(np.median(times_s[:, 0] / times_s[:, 1]))


def memory_mib(steps: int, out: Path) -> list[float]:
    """After each tenth of the steps, with new readings in every fiftieth step."""
    plan, rng, found = (
        otamax.build_scenario(range=[0, 1], nodes=6, protocol="follow", rounds=steps),
        np.random.default_rng(1),
        [],
    )
    with otamax.connect(plan, level="ideal", out=out) as network:
        trial = network.start()
        for step in range(1, steps + 1):
            trial.step(None if step % 50 else rng.random(6))
            if step % (steps // 10) == 0:
                found.append(psutil.Process().memory_info().rss / 2**20)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for level in TIMED:
            print(
                f"{level}: a round by step takes {time_ratio(level, Path(folder, level)):.3f} times one in "
                "ask"
            )
        used = memory_mib(arguments.steps, Path(folder, "long"))
    print(
        f"Memory: {used[0]:.1f} MiB after a tenth of the steps, and {used[-1] / used[0]:.3f} times that at "
        "the end"
    )


if __name__ == "__main__":
    main()
