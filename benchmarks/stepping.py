"""Measures what it costs to run a trial one round at a time.

    python -m benchmarks.stepping [--only time,memory] [--toy]

time: a trial by `step`, whose states are read, against one by `ask`. The two take turns.
memory: how it grows in 100,000 steps of `follow` at `ideal`. Needs the `test` extra.
"""

import tempfile
from functools import partial
from typing import Literal

import numpy as np
import psutil

import otamax
from benchmarks.timing import parser_for, seconds, take_turns

NODES = 6
ROUNDS: dict[Literal["ideal", "iq", "bench"], int] = {"ideal": 300, "iq": 40, "bench": 40}  # in a trial
STEPS_IN_A_READING = 50


def step_through(network: otamax.Network) -> None:
    trial = network.start()
    while not trial.done:
        _ = trial.step().states
    trial.result()


def time_steps(toy: bool) -> None:
    for level, rounds in ROUNDS.items():
        scenario = otamax.build_scenario(range=[0, 1], nodes=2 if toy else NODES, rounds=3 if toy else rounds)
        with tempfile.TemporaryDirectory() as out, otamax.connect(scenario, level=level, out=out) as network:
            stepped, asked = partial(seconds, partial(step_through, network)), partial(seconds, network.ask)
            found = take_turns(stepped, asked, turns=2 if toy else 60)
        print(f"{level}: a round by step takes {found.ratio:.3f} times one in ask", flush=True)


def watch_memory(toy: bool) -> None:
    steps, rng = 200 if toy else 100_000, np.random.default_rng(1)
    scenario = otamax.build_scenario(range=[0, 1], nodes=NODES, protocol="follow", rounds=steps)
    used_mib = []  # after each tenth of the steps
    with tempfile.TemporaryDirectory() as out, otamax.connect(scenario, level="ideal", out=out) as network:
        trial = network.start()
        for step in range(1, steps + 1):
            trial.step(None if step % STEPS_IN_A_READING else rng.random(NODES).tolist())
            if step % (steps // 10) == 0:
                used_mib.append(psutil.Process().memory_info().rss / 2**20)
    growth = used_mib[-1] / used_mib[0]
    print(f"Memory: {used_mib[0]:.1f} MiB after a tenth of the steps, and {growth:.3f} times that at the end")


PARTS = {"time": time_steps, "memory": watch_memory}


def main() -> None:
    arguments = parser_for(__doc__, PARTS).parse_args()
    for part in arguments.only:
        PARTS[part](arguments.toy)


if __name__ == "__main__":
    main()
