"""`async`: python benchmarks/asynchronous.py [--trials 100] [SCENARIO...]

Counts the trials that end exact, and the frames until every node holds the maximum. With no scenario it
runs complete graphs, a star and a slow pace; the larger ones get fewer trials.
"""

import argparse
from pathlib import Path

import numpy as np

import otamax
from otamax.studies.measure import Job, measure
from otamax.studies.pool import run_all

STAR = {"edges": [["n1", f"n{leaf}"] for leaf in range(2, 101)]}
BUILT_IN = {
    "4 nodes": (1, {"nodes": 4}),
    "20 nodes": (1, {"nodes": 20}),
    "100 nodes": (0.5, {"nodes": 100}),
    "1,000 nodes": (0.1, {"nodes": 1000}),
    "20 nodes, 32 bits": (1, {"nodes": 20, "bits": 32}),
    "20 nodes, pace 0.3": (2, {"nodes": 20, "pace": 0.3}),
    "a star of 100": (1, {"nodes": 100, "topology": STAR}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=100)
    arguments = parser.parse_args()
    given = {path.stem: (1, otamax.load_scenario(path, protocol="async")) for path in arguments.scenarios}
    plans = given or {
        name: (share, otamax.build_scenario(range=[0, 1], protocol="async", **keys))
        for name, (share, keys) in BUILT_IN.items()
    }
    for name, (share, plan) in plans.items():
        count = max(1, round(share * arguments.trials))
        rows = run_all(measure, (Job(plan, "iq", trial, until_agreed=True) for trial in range(count)))
        frames = [row["frames"] for _, row in rows if row["status"] == "agreed"]
        spread = f"median {np.median(frames):g}, worst {max(frames)}" if frames else "none"
        print(f"{name}: {len(frames)} of {count} exact; frames: {spread}", flush=True)


if __name__ == "__main__":
    main()
