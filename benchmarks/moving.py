"""Accuracy while nodes move: python benchmarks/moving.py {spread,wander} [--half] [--clock-ppm 20]

spread: ten nodes scatter or gather over 42 dB of path loss, in --steps questions. 504 questions for each way.
wander: 1,000 trials of ten nodes on random waypoints, in areas and at speeds that often split them.
"""

import argparse
import tempfile
from functools import partial

import numpy as np

import otamax
from otamax.engine.simulator import simulate_trial
from otamax.studies.pool import run_all

NODES, QUESTIONS = 10, 504
PATH_LOSS = {"exponent": 3, "reference_m": 15}
NEAREST = 0.04  # of the widest distances, which takes 42 dB off the path loss


def spread(protocol: str, way: str, keys: dict, steps: int, seed: int) -> list[otamax.Result]:
    rng = np.random.default_rng(seed)
    widest = rng.uniform(-25, 25, (NODES, 2))
    scales = np.geomspace(1, NEAREST, steps)[:: 1 if way == "gather" else -1]
    plan = otamax.build_scenario(
        range=[0, 100],
        nodes={f"n{number}": {"x": x, "y": y} for number, (x, y) in enumerate(widest * scales[0])},
        topology={"shape": "complete", "path_loss": PATH_LOSS},
        protocol=protocol,
        seed=seed,
        **keys,
    )
    results = []
    with tempfile.TemporaryDirectory() as folder, otamax.connect(plan, out=folder) as network:
        for scale in scales:
            network.move(widest * scale)
            results.append(network.ask(rng.uniform(0, 100, NODES)))
    return results


def wander(protocol: str, keys: dict, number: int) -> otamax.Result:
    """The area, the speed and the kind of links differ from trial to trial."""
    rng = np.random.default_rng([30, number])
    side_m, speed_m_s = rng.choice([40, 70, 100]), rng.choice([1, 5, 20])
    kinds = [
        {"radius": 30},
        {"radius": 30, "path_loss": PATH_LOSS},
        {"shape": "complete", "path_loss": PATH_LOSS},
    ]
    plan = otamax.build_scenario(
        range=[0, 100],
        nodes=NODES,
        protocol=protocol,
        round_s=0.2,
        motion={"model": "random-waypoint", "area_m": [side_m, side_m], "speed_m_s": speed_m_s},
        topology=kinds[number % 3],
        **keys,
    )
    return simulate_trial(plan, "iq", number, threads=1)


def describe(results: list[otamax.Result]) -> str:
    short = [result for result in results if result.status != "agreed"]
    split = sum(any("split network" in warning for warning in result.warnings) for result in short)
    text = f"{len(results) - len(short)} of {len(results)} agreed; {split} of the others name a split"
    if results[0].accepted is None:
        return f"{text}; at most {max(max(r.final.values()) - r.true_max for r in results):.2f}% over"
    wrong = sum(abs(r.final[name] - r.true_max) > r.tolerance for r in results for name in r.accepted)
    return f"{text}; {wrong} nodes accepted a wrong value"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["spread", "wander"])
    parser.add_argument("--protocols", nargs="+", default=["finite-time", "async", "exact"])
    parser.add_argument("--steps", type=int, default=12, help="questions from the nearest to the widest")
    parser.add_argument("--trials", type=int, help="questions for each way, or trials")
    parser.add_argument("--half", action="store_true")
    parser.add_argument("--clock-ppm", type=float, default=0)
    arguments = parser.parse_args()
    keys = {"channel": {"clock_ppm": arguments.clock_ppm}}
    keys |= (
        {"radio": {"duplex": "half"}}
        if arguments.half
        else {"rounds": 20}
        if arguments.study == "spread"
        else {}
    )
    for protocol in arguments.protocols:
        if arguments.study == "wander":
            found = run_all(partial(wander, protocol, keys), range(arguments.trials or 1000))
            print(f"{protocol}: {describe([result for _, result in found])}", flush=True)
            continue
        seeds = range(-(-(arguments.trials or QUESTIONS) // arguments.steps))
        for way in ("scatter", "gather"):
            found = run_all(partial(spread, protocol, way, keys, arguments.steps), seeds)
            print(f"{protocol}, {way}: {describe([one for _, run in found for one in run])}", flush=True)


if __name__ == "__main__":
    main()
