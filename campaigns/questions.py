"""Many questions on one bench of 8 node processes: python campaigns/questions.py [--questions 10000]

Compares the memory and the open files of all processes after a tenth of the questions with those at the end.
Needs the `test` extra.
"""

import argparse
import sys
import tempfile

import numpy as np
import psutil

import otamax


def footprints() -> list[tuple[float, int]]:
    """MiB and open files: of this process, the channel, and then the nodes."""
    own = psutil.Process()
    return [
        (p.memory_info().rss / 2**20, p.num_fds())
        for p in (own, *sorted(own.children(), key=lambda p: p.pid))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--questions", type=int, default=10_000)
    parser.add_argument("--nodes", type=int, default=8)
    arguments, rng, wrong = parser.parse_args(), np.random.default_rng(1), 0
    plan = otamax.build_scenario(range=[0, 1], nodes=arguments.nodes, protocol="exact", winner=True)
    with tempfile.TemporaryDirectory() as out, otamax.connect(plan, level="bench", out=out) as network:
        for number in range(arguments.questions):
            wrong += network.ask(rng.random(arguments.nodes)).status != "agreed"
            if number == arguments.questions // 10:
                early = footprints()
        late = footprints()
    for before, after in zip(early, late, strict=True):
        print(f"{before[0]:.1f} to {after[0]:.1f} MiB, {before[1]} to {after[1]} open files")
    print(f"{wrong} of {arguments.questions} questions did not agree")
    sys.exit(wrong or any(b[0] > 1.03 * a[0] or b[1] > a[1] for a, b in zip(early, late, strict=True)))


if __name__ == "__main__":
    main()
