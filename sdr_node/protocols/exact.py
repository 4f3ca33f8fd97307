"""`exact`: the maximum with a proof, in common rounds."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64
from sdr_node.config.protocol_setup import Setup
from sdr_node.modems.ack_rounds import AckRoundModem
from sdr_node.modems.values import LaneDecoding, symbol_type
from sdr_node.protocols.flooding.lanes import LaneFloods
from sdr_node.protocols.proof.ack_rounds import AckRounds, ack_rounds_for
from sdr_node.protocols.proof.proving import Proving
from sdr_node.protocols.proof.schedule import schedule_for


class Exact(Proving):
    """Value frames and ACK rounds take turns by a fixed schedule, until each node has heard all agree."""

    modem = AckRoundModem
    acks: AckRounds

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup, ack_rounds_for(setup))
        assert setup.grid is not None
        self._grid = setup.grid
        self._floods = LaneFloods(self._grid.index(values), setup, over_hops=setup.hops > 1)
        self._schedule = schedule_for(setup, self.acks.blocks)
        self._turns = np.zeros(len(values), dtype=int)  # of the next value frame, the same for all
        self._everyone: Bools = np.ones(len(values), dtype=bool)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        self._excuse_the_absent()
        if self._schedule.carries_values(self.round):
            symbols, sending, self.boosting = self._floods.send(self._turns)
            symbols["pattern"] = self.round
            return symbols, sending
        symbols = np.zeros(len(self.state), dtype=symbol_type(self.setup.lanes))
        symbols["acks"], sending, self.boosting = self.acks.send(self.setup.random(2 * self.round))
        symbols["ack_code"], symbols["ack_slots"] = self._ack_codes(), self.acks.slots
        return symbols, sending

    def _ack_codes(self) -> Ints:
        """The code of each node's ACKs, from the round and its whole state. One word needs no fingerprint."""
        held = self._floods.best[:, 0] if self.setup.elements == 1 else self._floods.fingerprints
        return hash64(self.setup.key ^ self.setup.salt, self.round, held)

    def update(self, received: LaneDecoding) -> None:
        if self._schedule.carries_values(self.round):
            self._take_stock(self._hear_values(received))
        else:
            self._take_stock(self.acks.hear(received.word))

    def _hear_values(self, received: LaneDecoding) -> Bools:
        """Take in a value frame. Returns whose state has risen."""
        draws = self.setup.random(2 * self.round), self.setup.random(2 * self.round + 1)
        risen = self._floods.hear(received.unless(self.acks.proved), self._everyone, *draws)
        self._turns = (self._turns + 1) % self.setup.turns
        if risen.any():
            self.state = self._grid.value(self._floods.best)
            self.acks.forget(risen)
        return risen
