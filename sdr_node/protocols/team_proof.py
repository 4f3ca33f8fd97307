"""The proof that a team with no controller runs: `async` with a proof, on words that its nodes have made."""

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Rules
from sdr_node.modems.ack_lane import AckLaneDecoding
from sdr_node.protocols.async_proof import ProvedAsync


class TeamProof(ProvedAsync):
    """Proves the highest of whole numbers, from 0 to the top of the range. It has three options:

    doors     the first word's lowest digit, to this base, names a robot that is to be let in
    door      the digit that this node wants there
    resumes   1 if it may have sent its first words before, as when its radio has dropped out
    """

    option_names = ("doors", "door", "resumes")

    def __init__(self, values: Floats, setup: Setup) -> None:
        self._doors, self._door = int(setup.options["doors"]), int(setup.options["door"])
        self.has_twin: Bools = np.zeros(len(values), dtype=bool)  # another node uses its place
        super().__init__(values, setup)
        self._may_have_sent = bool(setup.options["resumes"])  # its present state, in an earlier instance

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid:
        return Grid(0.0, 1.0, int(rules.range[1]))

    def _take_the_best(self) -> None:
        """A node puts its digit into each word as it takes it, and so before it has confirmed that.

        No proof can then lack the digit, and all who have the proof let the same robot in.
        """
        self._floods.raise_first(self._floods.best[:, 0] // self._doors * self._doors + self._door)
        self._may_have_sent = False
        super()._take_the_best()

    def _new_acks(self, received: AckLaneDecoding) -> Ints:
        """An ACK of this node for a state that it has never sent must be another node's."""
        heard = super()._new_acks(received)
        if not self._may_have_sent:
            self.has_twin = self.has_twin | (self.acks.vouches_for_self(heard) & ~self.acks.has_sent())
        return heard
