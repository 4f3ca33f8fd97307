"""`tdma`, the baseline: nodes take turns to send packets, each with its whole state."""

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from baseband.received import Detection
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_PACKET_SAMPLES, Rules
from sdr_node.errors import RuleError
from sdr_node.modems.packets import VectorPacketModem
from sdr_node.protocols.base import LONGER_FRAME, Outcome, Protocol, Setting
from sdr_node.protocols.traits import Ending, StateKind


class Tdma(Protocol):
    """One sender per frame, x⁺ = the largest value heard, and one sweep of n frames for each hop.

    A node passes on at once what it heard earlier in the same sweep. That is faster than the paper's
    lock-step baseline, and it fixes most lost packets with no retransmission.

    With `options["turns"]` it stops after so many frames, which need not be whole sweeps.
    """

    modem = VectorPacketModem
    default_steps = 2**16 - 1
    ending, state_kind = Ending.BY_ITSELF, StateKind.COPY
    takes_vectors = True
    setup_keys = ()
    option_names = ("turns",)

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._best = self._grid.index(values)  # the largest value heard, as its place on the grid
        self._turns = int(setup.options.get("turns", setup.hops * setup.count))

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid | None:
        turns = rules.options.get("turns", 1)
        if isinstance(turns, str) or turns % 1 or turns < 1:
            raise RuleError(f"`options.turns` is {turns}. Give a whole number, from 1.", ("options",))
        return super().grid_for(rules)

    @classmethod
    def duration_key(cls) -> str:
        return "options.turns"

    @classmethod
    def most_rounds(cls, rules: Rules) -> int:
        return max(rules.rounds, int(rules.options.get("turns", rules.hops * rules.count)))

    @classmethod
    def more_effort(cls, rules: Rules) -> Setting | None:
        longer = min(LONGER_FRAME * rules.frame.packet_samples, MAX_PACKET_SAMPLES)
        return ("frame.packet_samples", longer) if longer > rules.frame.packet_samples else None

    def send(self) -> tuple[Ints, Bools]:
        return self._best, self.setup.index == self.round % self.setup.count

    def update(self, received: Detection) -> None:
        valid = received.heard & (received.word <= self._grid.steps)
        self._best = np.where(valid, np.maximum(self._best, received.word), self._best)
        self.state = self._grid.value(self._best)
        if self.round + 1 >= self._turns:
            self.outcome = np.full(len(self._best), Outcome.DONE)
