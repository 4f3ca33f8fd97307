"""Checks simulated nodes of `follow` while they leave, return, and are partitioned into two groups.

    python -m campaigns.follow_groups SCENARIO [--window 48] [--wraps 3]

On average, every node gets a new reading once in three windows, and once in two the holder of the maximum
leaves and absent nodes come back. For the middle third of the run, the network is two groups on different
frequencies, which count their windows at different rates until they meet again.

As a node ends a window, its result is right if it is at least the highest reading in its reach that stood
throughout that window, and at most the highest since half a window before it. It is stale if nobody read it
in the last three windows; that is also checked just before the end, where a result is oldest.
"""

from collections import Counter
from pathlib import Path

import numpy as np
from msgspec import structs

import otamax
from campaigns.arguments import count, parser_for
from otamax.engine.calibration.calibrator import Calibrator
from otamax.engine.run.simulator import iq_nodes
from otamax.scenario.derive import rules_of, topology_of
from sdr_node.protocols.follow import WINDOWS, Follow

APART_HZ = 1e6  # so far that the groups do not hear each other
REACH_LAG = 0.5  # of a window: the nodes' windows are this far apart at most


class FollowerGroups:
    """The simulated nodes of one run, with the readings and the reach that each has had lately."""

    def __init__(self, scenario: otamax.Scenario, window: int) -> None:
        self.window, self.rng = window, np.random.default_rng(scenario.seed)
        self.links = topology_of(scenario)
        nodes = iq_nodes(scenario, self.links, 0)
        Calibrator(nodes, scenario).calibrate(0)
        self.nodes, self.range, self.count = nodes, scenario.range, self.links.nodes
        rules = structs.replace(rules_of(scenario), options={"window": window})
        self.grid = Follow.grid_for(rules)
        nodes.transceiver.begin(Follow, rules, np.full(self.count, self.range[0]))
        protocol = nodes.transceiver.runner.protocol
        assert isinstance(protocol, Follow)
        self.protocol, self.trim_hz = protocol, nodes.transceiver.calibration.trim_hz.copy()
        self.present, self.second_group = np.ones(self.count, bool), np.zeros(self.count, bool)
        self.readings = self.grid.snap(self.rng.uniform(*self.range, self.count))
        self.history: list[tuple[np.ndarray, np.ndarray]] = []  # the readings, and who reaches whom
        self.retune()

    def retune(self) -> None:
        """Give each group, and each absent node, a frequency of its own."""
        band = np.where(self.present, self.second_group, 2 + np.arange(self.count))
        self.nodes.transceiver.calibration.trim_hz[:] = self.trim_hz + APART_HZ * band
        groups = [self.links.among(self.present & (self.second_group == side)) for side in (False, True)]
        self.reaches = np.array(
            [
                np.isfinite(groups[int(self.second_group[n])].distances(np.array([n])))
                for n in range(self.count)
            ]
        )

    def disturb(self, frame: int, frames: int) -> None:
        """Before a frame: change readings, let nodes leave and return, and part or join the groups."""
        due = self.rng.random(self.count) < 1 / (3 * self.window)
        self.readings = np.where(
            due, self.grid.snap(self.rng.uniform(*self.range, self.count)), self.readings
        )
        if self.rng.random() < 1 / (2 * self.window):
            returning = ~self.present & (self.rng.random(self.count) < 0.5)
            self.protocol.restart(returning)
            self.present |= returning
            self.present[np.argmax(self.readings * self.present)] = False  # the worst one to lose
            self.retune()
        if frame in (frames // 3, 2 * frames // 3):
            hops = self.links.distances(np.array([0]))
            self.second_group = (hops > np.median(hops)) & (frame == frames // 3)
            self.retune()
        if frame % 3 == 0:  # as on faster hosts
            self.protocol._age = self.protocol._age + self.second_group

    def step(self) -> None:
        self.protocol.offer(self.readings, self.present)
        self.history = [
            *self.history[1 - 3 * self.window :],
            (np.where(self.present, self.readings, np.nan), self.reaches),
        ]
        self.nodes.step()

    def judge(self, node: int, result: float) -> str:
        """Whether a node's result is "right", "low", "high" or "stale", by the rules at the top."""
        readings = np.array([values for values, _ in self.history])
        in_reach = np.array([np.where(reaches[:, node], values, np.nan) for values, reaches in self.history])
        if result not in readings:
            return "stale"
        least = np.nanmax(np.append(in_reach[-self.window :].min(axis=0), -np.inf))
        most = np.nanmax(in_reach[-round((1 + REACH_LAG) * self.window) :])
        return "right" if least <= result <= most else "low" if result < least else "high"


def run(scenario: otamax.Scenario, window: int, windows: int) -> Counter[str]:
    """How often each verdict was given, as nodes ended their windows."""
    trial, verdicts = FollowerGroups(scenario.replace(protocol="async"), window), Counter[str]()
    for frame in range(frames := windows * window):
        trial.disturb(frame, frames)
        before = trial.protocol.state
        trial.step()
        for node in np.flatnonzero(trial.protocol.ended_window & trial.present & (frame > window)).tolist():
            stale = trial.judge(node, before[node]) == "stale"
            verdicts["stale" if stale else trial.judge(node, trial.protocol.state[node])] += 1
    return verdicts


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--window", type=count, default=48)
    parser.add_argument("--wraps", type=count, default=3, help="how often the windows' numbers wrap around")
    arguments = parser.parse_args()
    verdicts = run(otamax.load_scenario(arguments.scenario), arguments.window, arguments.wraps * WINDOWS + 2)
    print(f"{verdicts['right'] / verdicts.total():.2%} right at a window's end: {dict(verdicts)}")


if __name__ == "__main__":
    main()
