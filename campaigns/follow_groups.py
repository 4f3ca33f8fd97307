"""Following nodes in simulation: python campaigns/follow_groups.py SCENARIO [--window 48] [--wraps 3]

On average, every node gets a new reading once in three windows, and once in two the holder of the maximum
leaves and absent nodes come back. For the middle third of the run, the network is two groups on different
frequencies, which count their windows at different rates until they meet again.

As a node ends a window, its result is right if it is at least the highest reading in its reach that stood
throughout that window, and at most the highest since half a window before it. It is stale if nobody read it
in the last three windows; that is also checked just before the end, where a result is oldest.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from msgspec import structs

import otamax
from otamax.engine.calibration.calibrator import Calibrator
from otamax.engine.run.simulator import iq_nodes
from otamax.scenario.derive import rules_of, topology_of
from sdr_node.protocols.follow import WINDOWS, Follow

APART_HZ = 1e6  # out of earshot
REACH_LAG = 0.5  # of a window: the nodes' windows are this far apart at most


class Trial:
    def __init__(self, scenario: otamax.Scenario, window: int) -> None:
        self.window, self.rng, self.links = (
            window,
            np.random.default_rng(scenario.seed),
            topology_of(scenario),
        )
        nodes = iq_nodes(scenario, self.links, 0)
        Calibrator(nodes, scenario).calibrate(0)
        self.nodes, self.range, self.count = nodes, scenario.range, self.links.nodes
        rules = structs.replace(rules_of(scenario), options={"window": window})
        self.grid = Follow.grid_for(rules)
        nodes.transceiver.begin(Follow, rules, np.full(self.count, self.range[0]))
        self.protocol, self.trim_hz = (
            nodes.transceiver.runner.protocol,
            nodes.transceiver.calibration.trim_hz.copy(),
        )
        self.present, self.second_group = np.ones(self.count, bool), np.zeros(self.count, bool)
        self.readings = self.grid.snap(self.rng.uniform(*self.range, self.count))
        self.history: list[tuple[np.ndarray, np.ndarray]] = []  # the readings, and who reaches whom
        self.retune()

    def retune(self) -> None:
        band = np.where(self.present, self.second_group, 2 + np.arange(self.count))
        self.nodes.transceiver.calibration.trim_hz[:] = self.trim_hz + APART_HZ * band
        groups = [self.links.among(self.present & (self.second_group == side)) for side in (False, True)]
        self.reaches = np.array(
            [np.isfinite(groups[int(self.second_group[n])].distances([n])) for n in range(self.count)]
        )

    def disturb(self, frame: int, frames: int) -> None:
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
            hops = self.links.distances([0])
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
        readings = np.array([values for values, _ in self.history])
        in_reach = np.array([np.where(reaches[:, node], values, np.nan) for values, reaches in self.history])
        if result not in readings:
            return "stale"
        least = np.nanmax(np.append(in_reach[-self.window :].min(axis=0), -np.inf))
        most = np.nanmax(in_reach[-round((1 + REACH_LAG) * self.window) :])
        return "right" if least <= result <= most else "low" if result < least else "high"


def run(scenario: otamax.Scenario, window: int, windows: int) -> Counter[str]:
    trial, verdicts = Trial(scenario.replace(protocol="async"), window), Counter()
    for frame in range(frames := windows * window):
        trial.disturb(frame, frames)
        before = trial.protocol.state
        trial.step()
        for node in np.flatnonzero(trial.protocol.ended_window & trial.present & (frame > window)):
            stale = trial.judge(node, before[node]) == "stale"
            verdicts["stale" if stale else trial.judge(node, trial.protocol.state[node])] += 1
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--window", type=int, default=48)
    parser.add_argument("--wraps", type=int, default=3)
    arguments = parser.parse_args()
    verdicts = run(otamax.load_scenario(arguments.scenario), arguments.window, arguments.wraps * WINDOWS + 2)
    print(f"{verdicts['right'] / verdicts.total():.2%} right at a window's end: {dict(verdicts)}")


if __name__ == "__main__":
    main()
