"""The analog protocols on given scenarios: python benchmarks/cases.py [--trials 100] SCENARIO...

Each runs with `finite-time` and `robust`, with the converter's noise on and off. Short is the lowest node's
distance below the maximum and over the highest node's above it, as shares of the range.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np

import otamax
from otamax.studies.pool import run_all


def ends(task: tuple[otamax.Scenario, int]) -> tuple[float, float]:
    from otamax.engine.simulator import simulate_trial

    result = simulate_trial(task[0], "iq", task[1])
    final, span = np.array(list(result.final.values())), np.ptp(task[0].range)
    return (result.true_max - final.min()) / span, (final.max() - result.true_max) / span


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="+", type=Path)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--plain", action="store_true", help="`finite-time` with the converter's noise only")
    arguments = parser.parse_args()
    variants = list(product((True, False), ("finite-time", "robust")))[: 1 if arguments.plain else None]
    for (noisy, protocol), path in product(variants, arguments.scenarios):
        plan = otamax.load_scenario(
            path, protocol=protocol, channel={} if noisy else {"converter_noise_dbfs": None}
        )
        short, over = np.array(
            [row for _, row in run_all(ends, ((plan, n) for n in range(arguments.trials)))]
        ).T
        print(
            f"{path.stem}, {protocol}, converter noise {'on' if noisy else 'off'}: "
            f"short {np.median(short):.2%} in the median, {short.max():.2%} at worst; over {over.max():.2%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
