"""`follow` through a table of readings: python benchmarks/follow_day.py SCENARIO TABLE [--columns 48]

The table has a row for each node and a column for each time, and no header. Each column holds for --hold
rounds. A result is judged once two windows and a crossing have passed since the column came. At any time, it
is stale if no node has had that value within so many rounds.
"""

import argparse
import tempfile
from collections import deque
from pathlib import Path

import numpy as np

import otamax
from otamax.scenario.derive import topology_of
from sdr_node.protocols.follow import DEFAULT_WINDOW_STEPS

CROSSING_STEPS_PER_HOP = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("--columns", type=int, default=48)
    parser.add_argument("--hold", type=int, default=180)
    parser.add_argument("--level", default="iq")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    table = np.loadtxt(arguments.table, delimiter=",")[:, : arguments.columns].round(1)
    plan = otamax.load_scenario(arguments.scenario, protocol="follow", resolution=0.1, rounds=10**9)
    limit = 2 * DEFAULT_WINDOW_STEPS + CROSSING_STEPS_PER_HOP * topology_of(plan).hops
    judged = right = stale = 0
    lately: deque[set[float]] = deque(maxlen=limit)
    with (
        tempfile.TemporaryDirectory() as folder,
        otamax.connect(plan, level=arguments.level, out=arguments.out or Path(folder, "run")) as network,
    ):
        trial = network.start(table[:, 0])
        for readings in table.T:
            for held in range(arguments.hold):
                states = list(trial.step(None if held else readings).states.values())
                lately.append(set(readings.tolist()))
                had = set().union(lately[0], lately[-1])  # a column holds for longer than the limit
                stale += sum(state not in had for state in states)
                if held >= limit:
                    judged, right = judged + len(states), right + states.count(readings.max())
        following = trial.result().following
    print(
        f"{right / judged:.2%} of {judged:,} results were right after {limit} rounds, and {stale} were stale"
    )
    print(f"Over all rounds: {following}")


if __name__ == "__main__":
    main()
