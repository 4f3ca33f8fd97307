"""`follow` at `ideal`, with one-way links, uneven paces and nodes that leave.

A node's truth is the highest reading that can reach it. It is misled while it is sure of another value. The
limit is two windows and a crossing, in the steps of the slowest node.
"""

from functools import partial

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from channel_sim.config import ChannelConfig
from channel_sim.models.ideal import IdealChannel
from channel_sim.models.topology import Topology
from experiments import cells, estimates
from experiments.experiment import Experiment, least_trials
from experiments.runner import Case, Runner
from otamax.studies.measure import Row
from sdr_node.config.settings import Rules
from sdr_node.protocols.flooding.steps import pace_draw
from sdr_node.protocols.follow import WINDOWS, Follow
from sdr_node.protocols.runner import ProtocolRunner

STEPS_PER_HOP = 6  # as the manual advises for a window
CROSSING_STEPS_PER_HOP = 3
CHANGES = 6  # of the readings, each after two limits
PACES = ("All alike", "One is four times as fast", "From 1/4 to 1")  # network n has the one at n mod 3


class UnevenFollowers:
    """Followers on the paper's channel. Each has its own pace, and begins in the window that it is given."""

    def __init__(self, links: Topology, paces: Floats, windows: Ints, window: int, seed: int) -> None:
        class Uneven(Follow):
            def _acts(self, frame: int) -> Bools:
                return pace_draw(self.setup, frame) < paces

        count = links.nodes
        rules = Rules("follow", (0.0, 100.0), count, resolution=1.0, seed=seed, options={"window": window})
        self.runner = ProtocolRunner(Uneven, rules, np.arange(count), np.zeros(count))
        assert isinstance(self.runner.protocol, Follow)
        self.protocol: Follow = self.runner.protocol
        self.present: Bools = np.ones(count, dtype=bool)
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
    if shape == "ring":
        pairs.append((count - 1, 0))
    back = [(b, a) for a, b in pairs if rng.random() >= one_way]
    return Topology.from_edges(count, np.array(pairs + back))


def _draw_paces(number: int, count: int, rng: np.random.Generator) -> Floats:
    one_is_fast = np.where(np.arange(count) == rng.integers(count), 1, 0.25)
    return (np.ones(count), one_is_fast, rng.uniform(0.25, 1, count))[number % len(PACES)]


def _change(network: UnevenFollowers, links: Topology, rng: np.random.Generator) -> Floats:
    """New readings, and perhaps a node that leaves. Returns each node's truth."""
    count = links.nodes
    readings = rng.integers(0, 101, count).astype(float)
    present = np.arange(count) != (rng.integers(count) if rng.random() < 0.4 else -1)
    network.protocol.restart(present & ~network.present)
    network.present = present
    network.runner.offer(readings)
    among = links.among(present)
    reaches = np.array(
        [np.isfinite(among.distances(np.array([node]))) & present[node] for node in range(count)]
    )
    return np.where(reaches, readings[:, None], 0).max(axis=0)


def run_network(number: int) -> Row:
    """One seeded network, through all changes of its readings, as a row.

    `right` and `sure` are shares of the results that come later than the limit after a change.
    """
    rng = np.random.default_rng([29, number])
    links = draw_links(rng)
    count, hops = links.nodes, links.nodes - 1  # when a node leaves a ring, it becomes a line
    paces, window = _draw_paces(number, count, rng), max(STEPS_PER_HOP * hops, 24)
    limit_steps = 2 * window + CROSSING_STEPS_PER_HOP * hops
    limit = round(limit_steps / paces.min())  # in frames, on average
    network = UnevenFollowers(links, paces, rng.integers(WINDOWS, size=count), window, number)
    longest = 0
    right: list[bool] = []
    sure: list[bool] = []
    for _ in range(CHANGES):
        truth, misled_for = _change(network, links, rng), np.zeros((count, count))
        for frame in range(2 * limit):
            network.step()
            is_right, is_sure = network.protocol.state == truth, np.asarray(network.protocol.sure)
            is_misled = network.present & ~is_right & is_sure
            # For each node that is misled, the steps that every node has taken meanwhile.
            misled_for = np.where(is_misled[:, None], misled_for + ~network.protocol.holding, 0)
            longest = max(longest, misled_for.min(axis=1).max())
            if frame >= limit:
                right += is_right[network.present].tolist()
                sure += is_sure[network.present].tolist()
    return {
        "one_way": len(links.parts) > 1,
        "misled": float(longest / limit_steps),
        "right": float(np.mean(right)),
        "sure": float(np.mean(sure)),
    }


def _trial(kind: int, trial: int) -> list[Row]:
    return [run_network(len(PACES) * trial + kind)]


def _summary(trials: list[Row]) -> Row:
    return (
        {"one_way_count": sum(trial["one_way"] for trial in trials)}
        | estimates.mean("right", [trial["right"] for trial in trials])
        | estimates.mean("sure", [trial["sure"] for trial in trials])
        | {"misled_most": max(trial["misled"] for trial in trials)}
    )


def _run(runner: Runner) -> list[Row]:
    cases = [Case({"paces": name}, least_trials(8), partial(_trial, kind)) for kind, name in enumerate(PACES)]
    return runner.summarise(cases, _summary)


_COLUMNS = {
    "The nodes' paces": cells.label("paces"),
    "Trials": cells.plain("trials"),
    "Trials with a node that cannot reach another": cells.plain("one_way_count"),
    "Right": cells.with_interval("right", cells.percent),
    "Sure": cells.with_interval("sure", cells.percent),
    "Longest wrong yet sure, as a share of the promised delay": cells.plain("misled_most", cells.percent),
}
FOLLOW_FAULTS = Experiment(
    "follow-faults",
    "`follow` with one-way links, uneven paces and nodes that leave",
    _run,
    partial(cells.markdown, columns=_COLUMNS),
)
