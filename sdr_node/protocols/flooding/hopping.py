"""Frequency hopping for nodes that keep no common rounds. docs/internals/rules.md has the rules."""

import numpy as np

from baseband.arrays import Bools, Ints
from sdr_node.modems.values import PATTERNS, LaneDecoding

DWELL_STEPS = 8  # in one pattern. While neighbours change over, their two patterns load the air twice


class Hopping:
    """The pattern of tones that each node sends in. Receivers try all, so it need not be the same for all.

    Nodes still keep together, since senders of one value share their tones only in one pattern.
    """

    def __init__(self, nodes: int) -> None:
        self.patterns: Ints = np.zeros(nodes, dtype=np.int64)
        self._steps = np.zeros(nodes, dtype=int)  # in the present pattern

    def step(self, received: LaneDecoding, acting: Bools) -> None:
        """A node joins a sender whose pattern is ahead of its own, and otherwise hops once its time is up."""
        self._steps = self._steps + acting
        hops = (self._steps >= DWELL_STEPS).astype(int)
        if received.patterns_ahead is not None:
            hops = np.maximum(hops, received.patterns_ahead.max(axis=1) * acting)
        if hops.any():
            self.patterns, self._steps = (self.patterns + hops) % PATTERNS, np.where(hops, 0, self._steps)
