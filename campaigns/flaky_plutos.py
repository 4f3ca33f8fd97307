"""Checks that a bench of six virtual Plutos bears poor cables to its radios.

    python -m campaigns.flaky_plutos [--runs 20] [--rounds 40] [--silent]

Every request is answered 2 ms late, and one in 500 times out: with an error, or with `--silent` by getting no
answer at all. The exit status is 1 if a run loses a node, or ends over 3% of the range from the maximum.
"""

import errno
import random
import sys
import tempfile

import numpy as np

import otamax
from campaigns.arguments import count, parser_for
from campaigns.harness import virtual_plutos
from channel_sim.servers.pluto.faults import SILENCE, Faults

LATE_S, TIMEOUT_CHANCE = 0.002, 1 / 500
MOST_ERROR = 0.03


def run(seed: int, rounds: int, answer: int) -> tuple[otamax.Result, int]:
    """The result, and the number of requests that timed out. `answer` is what those get."""
    scenario = otamax.build_scenario(
        range=[0, 1], nodes=6, seed=seed, rounds=rounds, channel={"clock_ppm": 25}
    )
    with virtual_plutos(scenario) as servers, tempfile.TemporaryDirectory() as out:
        for number, pluto in enumerate(servers.network.plutos):
            pluto.faults = Faults(LATE_S, TIMEOUT_CHANCE, answer, rng=random.Random(100 * seed + number))
        nodes = {name: {"radio": uri} for name, uri in zip(scenario.names, servers.uris, strict=True)}
        (result,) = otamax.run_bench(scenario.replace(nodes=nodes, values="random"), out=out)
        return result, sum(pluto.faults.failed for pluto in servers.network.plutos)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=count, default=20)
    parser.add_argument("--rounds", type=count, default=40)
    parser.add_argument("--silent", action="store_true")
    arguments = parser.parse_args()
    answer = SILENCE if arguments.silent else errno.ETIMEDOUT
    runs = [run(seed, arguments.rounds, answer) for seed in range(1, arguments.runs + 1)]
    errors = np.array([result.error for result, _ in runs], dtype=float)
    lost = [loss for result, _ in runs for loss in result.lost]
    good = int(np.sum(errors <= MOST_ERROR))
    print(
        f"{good} of {len(runs)} within {MOST_ERROR:.0%}, worst {errors.max():.2%}; "
        f"{sum(timeouts for _, timeouts in runs)} timeouts; lost: {lost}"
    )
    sys.exit(bool(lost) or good < len(runs))


if __name__ == "__main__":
    main()
