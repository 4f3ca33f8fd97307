"""The analog protocols' figures: python benchmarks/accuracy.py [--only PART,...] [--lab SCENARIO]

All are simulated, with seed 1 and trials counted from 0. `--lab` names a scenario of the Intel Lab data,
which is not part of this project.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import otamax
from otamax.engine.simulator import simulate_trial
from otamax.scenario.derive import topology_of
from otamax.studies.pool import run_all

WORKERS: int | None = None
SHARE = 1.0  # of each row's trials


def _one(task: tuple[otamax.Scenario, int]) -> otamax.Result:
    return simulate_trial(task[0], "iq", task[1])


def trials(count: int, scenario: otamax.Scenario | None = None, **settings: object) -> list:
    count = max(5, round(SHARE * count))
    scenario = scenario.replace(**settings) if scenario else otamax.build_scenario(range=[0, 1], **settings)
    return [row for _, row in run_all(_one, ((scenario, trial) for trial in range(count)), WORKERS)]


def spread(values: list[float]) -> str:
    return f"{len(values)} trials, " + "median {:.2%}, 95% {:.2%}, worst {:.2%}".format(
        *np.quantile(values, [0.5, 0.95, 1])
    )


def finite_time() -> Iterator[str]:
    for nodes in (4, 20):
        errors = [result.error for result in trials(200, nodes=nodes)]
        yield f"{nodes} nodes, 40 rounds: error {spread(errors)}"
    for rounds, guard, count in ((500, None, 200), (40, 0, 200), (500, 0, 50)):
        results = trials(count, nodes=4, rounds=rounds, guard=guard)
        above = [max(r.final.values()) - r.true_max for r in results]
        yield f"4 nodes, {rounds} rounds, guard {guard}: above the maximum {spread(above)}"
    for pool_rounds in (32, 1):
        settings = {
            "channel": {"fading": "static", "link_spread_db": 20},
            "receiver": {"pool_rounds": pool_rounds},
        }
        errors = [result.error for result in trials(200, nodes=6, **settings)]
        yield f"6 nodes, static links, pool_rounds {pool_rounds}: error {spread(errors)}"
    for delay, fading in ((1, "static"), (3, "static"), (3, "rayleigh")):
        channel = {"fading": fading, "multipath": [{"delay_samples": delay, "gain_db": -3}]}
        errors = [result.error for result in trials(50, nodes=4, channel=channel)]
        yield f"4 nodes, {fading}, an echo after {delay} samples: error {spread(errors)}"


def tally(results: list) -> str:
    text = f"{len(results)} trials: {dict(Counter(r.status for r in results))}"
    if agreed := [r.agreed_at for r in results if r.status == "agreed"]:
        text += f", median agreed_at {np.median(agreed):g}"
    text += f", median frames {np.median([r.frames for r in results]):g}"
    return text + f", overshot {sum(any('passed the true' in w for w in r.warnings) for r in results)}"


def robust() -> Iterator[str]:
    for nodes in (4, 20):
        yield f"{nodes} nodes, {tally(trials(200, nodes=nodes, protocol='robust', rounds=150))}"


def lab(path: Path | None) -> Iterator[str]:
    if path is None:
        yield "NOT MEASURED: pass --lab SCENARIO"
        return
    scenario = otamax.load_scenario(path)
    span = scenario.range[1] - scenario.range[0]
    yield f"{len(scenario.nodes)} nodes, {topology_of(scenario).hops} hops"
    yield f"finite-time: error {spread([r.error / span for r in trials(20, scenario)])}"
    for protocol, resolution, count in (("robust", 0.5, 20), ("tdma", 0.1, 20)):
        rows = trials(count, scenario, protocol=protocol, resolution=resolution)
        yield f"{protocol} at {resolution}, {tally(rows)}"


def plutos() -> Iterator[str]:
    for name, settings in (
        ("defaults, 915 MHz", {}),
        ("2.4 GHz", {"radio": {"frequency_hz": 2.4e9}}),
        ("self-interference +30 dB", {"channel": {"self_interference_db": 30}}),
        ("steady links from 10 to 30 dB", {"channel": {"fading": "none", "link_spread_db": 20}}),
        ("the same, each faded once", {"channel": {"fading": "static", "link_spread_db": 20}}),
        ("no calibration", {"calibrate": False}),
    ):
        base = otamax.build_scenario(range=[0, 1], nodes=6, channel={"clock_ppm": 25}).replace(**settings)
        with tempfile.TemporaryDirectory() as folder:
            runs = [
                otamax.run_bench(base.replace(seed=seed), radios="virtual-pluto", out=Path(folder, str(seed)))
                for seed in range(1, 1 + max(5, round(20 * SHARE)))
            ]
        errors = [result.error for (result,) in runs]
        yield f"{name}: {sum(error <= 0.03 for error in errors)} within 3%, {spread(errors)}"


def main() -> None:
    global WORKERS, SHARE
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="finite-time,robust,lab,plutos")
    parser.add_argument("--lab", type=Path)
    parser.add_argument("--share", type=float, default=1.0, help="run this share of each row's trials")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    WORKERS, SHARE = arguments.workers, arguments.share
    parts = {"finite-time": finite_time, "robust": robust, "plutos": plutos}
    parts["lab"] = lambda: lab(arguments.lab)
    if unknown := set(arguments.only.split(",")) - set(parts):
        parser.error(f"--only has no part {', '.join(unknown)}")
    for name in arguments.only.split(","):
        for line in parts[name]():
            print(f"{name}: {line}", flush=True)


if __name__ == "__main__":
    main()
