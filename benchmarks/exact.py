"""`exact` at 16 bits: python benchmarks/exact.py [--trials 100] [SCENARIO...]

Counts the frames until every node has its proof, and the trials in which a node passes with a wrong value
in any frame. With no scenario it runs its own networks; the larger ones get fewer trials.
"""

import argparse
from pathlib import Path

import numpy as np
from hostile import WrongValues

import otamax
from otamax.engine.simulator import simulate_trial
from otamax.studies.pool import run_all

BURSTS = {"interference": [{"kind": "bursts", "power_db": 20, "duty": 0.2}]}
TONE = {"interference": [{"kind": "tone", "power_db": 20, "offset_hz": 123e3}]}
BUILT_IN = {
    "4 nodes": (1, {"nodes": 4}),
    "20 nodes": (1, {"nodes": 20}),
    "100 nodes": (0.3, {"nodes": 100}),
    "1,000 nodes": (0.05, {"nodes": 1000}),
    "a line of 8": (1, {"nodes": 8, "topology": "line"}),
    "a directed ring of 8": (1, {"nodes": 8, "topology": {"shape": "ring", "directed": True}}),
    "6 nodes at 0 dB": (1, {"nodes": 6, "channel": {"snr_db": 0}}),
    "8 nodes at -10 dB": (1, {"nodes": 8, "channel": {"snr_db": -10}}),
    "6 nodes, links from 0 to 40 dB": (1, {"nodes": 6, "channel": {"link_spread_db": 40}}),
    "6 nodes, a tone of +20 dB": (1, {"nodes": 6, "channel": TONE}),
    "6 nodes, bursts of +20 dB": (1, {"nodes": 6, "channel": BURSTS}),
}


def run(task: tuple[otamax.Scenario, int]) -> tuple[int, bool, bool]:
    judge = WrongValues(checks=True)
    result = simulate_trial(task[0], "iq", task[1], [judge])
    return result.frames, result.status == "agreed", judge.accepted_wrongly


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=100)
    arguments = parser.parse_args()
    given = {str(path): (1, otamax.load_scenario(path, protocol="exact")) for path in arguments.scenarios}
    plans = given or {
        name: (share, otamax.build_scenario(range=[0, 1], protocol="exact", **keys))
        for name, (share, keys) in BUILT_IN.items()
    }
    for name, (share, plan) in plans.items():
        count = max(1, round(share * arguments.trials))
        frames, agreed, wrong = np.array(
            [row for _, row in run_all(run, ((plan, n) for n in range(count)))]
        ).T
        spread = f"median {np.median(frames):g}, worst {frames.max()}"
        print(f"{name}: {agreed.sum()} of {count} agree, {wrong.sum()} wrong; frames: {spread}", flush=True)


if __name__ == "__main__":
    main()
