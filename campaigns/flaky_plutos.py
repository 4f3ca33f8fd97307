"""Six virtual Plutos behind a poor link: python campaigns/flaky_plutos.py [--runs 20] [--silent]

Every request is answered 2 ms late, and one in 500 times out: with an error, or with `--silent` by
getting no answer at all.
"""

import argparse
import errno
import random
import tempfile
from contextlib import closing

import numpy as np

import otamax
from channel_sim.servers.pluto.faults import SILENCE, Faults
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.scenario.derive import medium_of, topology_of, values_of


def run(seed: int, answer: int) -> tuple[otamax.Result, int]:
    plan = otamax.build_scenario(range=[0, 1], nodes=6, seed=seed, channel={"clock_ppm": 25})
    with (
        closing(PlutoServers(medium_of(plan, topology_of(plan)))) as servers,
        tempfile.TemporaryDirectory() as out,
    ):
        for number, pluto in enumerate(servers.network.plutos):
            pluto.faults = Faults(0.002, 1 / 500, answer, rng=random.Random(100 * seed + number))
        nodes = {
            name: {"value": value, "radio": uri}
            for name, value, uri in zip(plan.names, values_of(plan, 0), servers.uris, strict=True)
        }
        (result,) = otamax.run_bench(plan.replace(nodes=nodes), out=out)
        return result, sum(pluto.faults.failed for pluto in servers.network.plutos)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--silent", action="store_true")
    arguments = parser.parse_args()
    runs = [
        run(seed, SILENCE if arguments.silent else errno.ETIMEDOUT) for seed in range(1, arguments.runs + 1)
    ]
    errors = np.array([result.error for result, _ in runs])
    print(
        f"{np.sum(errors <= 0.03)} of {len(runs)} within 3%, worst {errors.max():.2%}; "
        f"{sum(failed for _, failed in runs)} timeouts; lost: {[loss for r, _ in runs for loss in r.lost]}"
    )


if __name__ == "__main__":
    main()
