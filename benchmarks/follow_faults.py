"""`follow` with one-way links, uneven paces and leavers: python benchmarks/follow_faults.py [--networks N]

A network is fixed by its number, and runs at `ideal`. A node's truth is the highest reading that can reach
it. It is misled while it is sure of another value. The limit is two windows and a crossing, in the steps of
the slowest node. The exit status is 1 if a node is misled for longer.
"""

import argparse
import sys

import numpy as np

from channel_sim.config import ChannelConfig
from channel_sim.ideal import IdealChannel
from channel_sim.topology import Topology
from otamax.studies.pool import run_all
from sdr_node.protocols.follow import WINDOWS, Follow
from sdr_node.rounds.protocol_runner import ProtocolRunner
from sdr_node.told.settings import Rules

STEPS_PER_HOP = 6  # as the manual advises for a window
CROSSING_STEPS_PER_HOP = 3
CHANGES = 6  # of the readings, each after two limits


class Network:
    """Followers on the paper's channel. Each has its own pace, and begins in the window that it is given."""

    def __init__(
        self, links: Topology, paces: np.ndarray, windows: np.ndarray, window: int, seed: int
    ) -> None:
        class Uneven(Follow):
            def _acts(self, frame: int) -> np.ndarray:
                return self._draw(frame, 3) < paces

        count = links.nodes
        rules = Rules("follow", (0.0, 100.0), count, resolution=1.0, seed=seed, options={"window": window})
        self.runner = ProtocolRunner(Uneven, rules, np.arange(count), np.zeros(count))
        self.protocol, self.present = self.runner.protocol, np.ones(count, dtype=bool)
        self.protocol._flood.restart(self.present, windows * self.protocol._levels)
        self._channel = IdealChannel(links, ChannelConfig(fading="none"), 1, seed)

    def step(self) -> None:
        sent = self.runner.send()
        self.runner.update(self.runner.modem.ideal(self._channel.use(sent.sending & self.present), sent))


def draw_links(rng: np.random.Generator) -> Topology:
    """A line, ring or tree, in which a link goes one way with a chance of up to a half."""
    count, shape, one_way = (
        int(rng.integers(3, 9)),
        rng.choice(["line", "ring", "tree"]),
        rng.choice([0, 0.25, 0.5]),
    )
    pairs = [(int(rng.integers(n)) if shape == "tree" else n - 1, n) for n in range(1, count)]
    pairs += [(count - 1, 0)] * bool(shape == "ring")
    return Topology.from_edges(count, pairs + [(b, a) for a, b in pairs if rng.random() >= one_way])


def run(number: int) -> dict:
    rng = np.random.default_rng([29, number])
    links = draw_links(rng)
    count, hops = links.nodes, links.nodes - 1  # when a node leaves a ring, it becomes a line
    paces = [
        np.ones(count),
        np.where(np.arange(count) == rng.integers(count), 1, 0.25),
        rng.uniform(0.25, 1, count),
    ]
    paces, window = paces[number % 3], max(STEPS_PER_HOP * hops, 24)
    limit_steps = 2 * window + CROSSING_STEPS_PER_HOP * hops
    limit = round(limit_steps / paces.min())  # in frames, on average
    network = Network(links, paces, rng.integers(WINDOWS, size=count), window, number)
    longest = settled = right = sure = misled = 0
    for _ in range(CHANGES):
        readings = rng.integers(0, 101, count).astype(float)
        present = np.arange(count) != (rng.integers(count) if rng.random() < 0.4 else -1)
        network.protocol.restart(present & ~network.present)
        network.present = present
        network.runner.offer(readings)
        among = links.among(present)
        reaches = np.array([np.isfinite(among.distances([node])) & present[node] for node in range(count)])
        truth, misled_for = np.where(reaches, readings[:, None], 0).max(axis=0), np.zeros((count, count))
        for frame in range(2 * limit):
            network.step()
            is_right = network.protocol.state == truth
            is_misled = present & ~is_right & network.protocol.sure
            # For each node that is misled, the steps that every node has taken meanwhile.
            misled_for = np.where(is_misled[:, None], misled_for + ~network.protocol.holding, 0)
            longest = max(longest, misled_for.min(axis=1).max())
            if frame >= limit:
                settled, misled = settled + present.sum(), misled + is_misled.sum()
                right, sure = (
                    right + (present & is_right).sum(),
                    sure + (present & network.protocol.sure).sum(),
                )
    kind = ("even paces", "one node four times as fast", "paces from 1/4 to 1")[number % 3]
    return {
        "kind": kind + (", one-way links" if len(links.parts) > 1 else ""),
        "misled": longest / limit_steps,
        "late": misled / settled,
        "right": right / settled,
        "sure": sure / settled,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    rows = dict(run_all(run, range(arguments.first, arguments.first + arguments.networks)))
    for kind in sorted({row["kind"] for row in rows.values()}):
        own = [row for row in rows.values() if row["kind"] == kind]
        print(
            f"{kind}: {len(own)} networks; after the limit {np.mean([row['right'] for row in own]):.1%} "
            f"right, {np.mean([row['sure'] for row in own]):.1%} sure, "
            f"{np.mean([row['late'] for row in own]):.2%} both sure and wrong; misled for at most "
            f"{max(row['misled'] for row in own):.2f} limits"
        )
    over = {number: round(float(row["misled"]), 2) for number, row in rows.items() if row["misled"] > 1}
    print(f"Misled beyond the limit: {over or 'none'}")
    sys.exit(int(bool(over)))


if __name__ == "__main__":
    main()
