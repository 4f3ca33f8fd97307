"""The protocols in half duplex: python benchmarks/duplex.py [--trials 30] [--own-db 60] [SCENARIO...]

Prints a row for each network: its own ones, and then the scenarios'. An analog protocol's cell has the worst
node's shortfall, and the others' have the frames, each as the median and the worst.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
from pathlib import Path

import numpy as np
from hostile import WrongValues

import otamax
from otamax.engine.simulator import simulate_trial
from otamax.studies.pool import run_all

PROTOCOLS = ("finite-time", "async", "exact")
BUILT_IN = {
    "4 nodes": {"nodes": 4},
    "20 nodes": {"nodes": 20},
    "100 nodes": {"nodes": 100},
    "a line of 9": {"nodes": 9, "topology": "line", "rounds": 100},
}


def run(task: tuple[otamax.Scenario, int]) -> dict:
    plan, trial = task
    judge, span = WrongValues(checks=plan.protocol == "exact"), plan.range[1] - plan.range[0]
    result = simulate_trial(plan, "iq", trial, [judge], until_agreed=plan.protocol == "async", threads=1)
    return {
        "agreed": result.status == "agreed",
        "frames": result.frames,
        "short": (result.true_max - min(result.final.values())) / span,
        "over": (max(result.final.values()) - result.true_max) / span,
        "wrong": judge.accepted_wrongly or judge.invented,
    }


def cell(plan: otamax.Scenario, trials: int) -> str:
    rows = [row for _, row in run_all(run, ((plan, trial) for trial in range(trials)))]
    found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    agreed = f"{found['agreed'].sum()} of {trials} agree"
    if plan.protocol in ("async", "exact", "tdma"):
        frames = found["frames"]
        return f"{np.median(frames):g} ({frames.max()}) frames, {agreed}, {found['wrong'].sum()} wrong"
    short, over = found["short"], found["over"].max()
    return f"{np.median(short):.2%} ({short.max():.2%}) short, {agreed}, at most {over:.2%} over"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--protocol", action="append")
    parser.add_argument("--own-db", type=float, default=60, help="a node's own signal over a neighbour's")
    parser.add_argument("--carrier-leak-db", type=float, default=-50)
    arguments = parser.parse_args()
    channel = {"self_interference_db": arguments.own_db, "carrier_leak_db": arguments.carrier_leak_db}
    half = {"radio": {"duplex": "half"}, "channel": channel}
    plans = {name: otamax.build_scenario(range=[0, 1], **keys, **half) for name, keys in BUILT_IN.items()}
    plans |= {path.stem: otamax.load_scenario(path, **half) for path in arguments.scenarios}
    protocols = arguments.protocol or PROTOCOLS
    print(f"| Network | {' | '.join(protocols)} |\n" + "|---" * (1 + len(protocols)) + "|")
    for name, plan in plans.items():
        cells = [cell(plan.replace(protocol=protocol), arguments.trials) for protocol in protocols]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
