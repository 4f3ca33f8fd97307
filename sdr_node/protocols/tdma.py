"""The baseline: nodes take turns to send packets."""

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from baseband.received import Detection
from sdr_node.protocol_setup import Setup
from sdr_node.protocols.base import Outcome, Protocol
from sdr_node.settings import Rules


class Tdma(Protocol):
    """One sender per frame, x⁺ = the largest value heard, and one sweep of n frames for each hop.

    A node passes on at once what it heard earlier in the same sweep. That is faster than the paper's
    lock-step baseline, and it fixes most lost packets with no retransmission.
    """

    modem = "packet"
    default_steps = 2**16 - 1
    ends_by_itself = carries_words = True

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._best = self._grid.index(values)  # the largest value heard, as its place on the grid

    @classmethod
    def most_frames(cls, rules: Rules) -> int:
        return rules.hops * rules.count

    def send(self) -> tuple[Ints, Bools]:
        return self._best, self.setup.index == self.round % self.setup.count

    def update(self, received: Detection) -> None:
        valid = received.heard & (received.word <= self._grid.steps)
        self._best = np.where(valid, np.maximum(self._best, received.word), self._best)
        self.state = self._grid.value(self._best)
        if self.round + 1 >= self.setup.hops * self.setup.count:
            self.outcome = np.full(len(self._best), Outcome.DONE)
