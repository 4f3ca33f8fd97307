"""`finite-time` on many nodes, over many hops and at low SNR: python benchmarks/hops.py [--trials 20]

Gives the worst node's shortfall as a share of the range. On a line, the maximum stands at one end.
"""

import argparse

import numpy as np

import otamax
from otamax.studies.measure import Job, measure
from otamax.studies.pool import run_all


def led_by_the_first(nodes: int, maximum: float, **settings: object) -> otamax.Scenario:
    others = np.random.default_rng(1).uniform(0, maximum, nodes - 1).tolist()
    values = {f"n{number}": value for number, value in enumerate([maximum, *others], 1)}
    return otamax.build_scenario(range=[0, 1], nodes=values, **settings)


def rows() -> dict[str, otamax.Scenario]:
    return {
        **{f"complete, {n} nodes": otamax.build_scenario(range=[0, 1], nodes=n) for n in (4, 20, 100)},
        **{
            f"a line of 9 at {x}": led_by_the_first(9, x, topology="line", rounds=100)
            for x in (0.9, 0.5, 0.2)
        },
        "a line of 20 at 0.9": led_by_the_first(20, 0.9, topology="line", rounds=200),
        **{f"6 nodes, {db} dB, at 0.9": led_by_the_first(6, 0.9, channel={"snr_db": db}) for db in (0, -10)},
        "robust, a line of 9 at 0.9": led_by_the_first(
            9, 0.9, topology="line", rounds=100, protocol="robust"
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--layout", default="balanced")
    arguments = parser.parse_args()
    for name, scenario in rows().items():
        plan = scenario.replace(frame={"layout": arguments.layout})
        found = [row for _, row in run_all(measure, (Job(plan, "iq", n) for n in range(arguments.trials)))]
        errors, agreed = [row["error"] for row in found], sum(row["status"] == "agreed" for row in found)
        print(
            f"{name}: {agreed} of {len(found)}; median {np.median(errors):.2%}, worst {max(errors):.2%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
