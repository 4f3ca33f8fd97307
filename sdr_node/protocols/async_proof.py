"""`async` with `proof: true`: the proof of `exact`, with no common rounds."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Rules
from sdr_node.errors import RuleError
from sdr_node.modems.ack_lane import AckLaneDecoding, AckLaneModem
from sdr_node.protocols.flooding.hopping import Hopping
from sdr_node.protocols.flooding.lanes import LaneFloods
from sdr_node.protocols.flooding.steps import flood_draws, spare_draw, takes_a_step
from sdr_node.protocols.proof.acks import ALL_ACKS, BLOCK, Acks
from sdr_node.protocols.proof.proving import Proving

MOST_NODES = BLOCK  # several blocks would need a common count of the frames
HELP_CHANCE = {"full": 0.5, "half": 0.9}  # to answer a neighbour that lacks ACKs


class ProvedAsync(Proving):
    """Every frame carries the sender's state and, in a lane of their own, the ACKs that it has heard.

    The ACKs' tones follow from the state alone, and not from a round's number. So nothing needs a schedule.
    """

    modem = AckLaneModem

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup, Acks(setup.index, setup.count))
        assert setup.grid is not None
        self._grid = setup.grid
        self.holding = ~takes_a_step(setup, frame=-1)
        self._floods = LaneFloods(self._grid.index(values), setup, late=self.holding)
        self._hopping = Hopping(len(values))
        self._steps = np.zeros(len(values), dtype=int)  # that each node has taken
        self._eager: Bools = np.zeros(len(values), dtype=bool)  # has ACKs to send in its next frame
        self._take_the_best()

    @classmethod
    def takes_pace(cls) -> bool:
        return True

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid | None:
        if rules.count > MOST_NODES:
            raise RuleError(
                f"`async` with a proof has ACKs for {MOST_NODES} nodes, and there are {rules.count:,}. "
                "Use `exact`, with a controller.",
                ("proof",),
            )
        return super().grid_for(rules)

    def _take_the_best(self) -> None:
        self.state = self._grid.value(self._floods.best)
        self._ack_codes = hash64(self.setup.key ^ self.setup.salt, self._floods.fingerprints)

    def acks_in(self, received: AckLaneDecoding) -> Ints:
        """The slots that were sent by nodes with the same state."""
        return received.acks_under(self._ack_codes, self.acks.slots)

    def _new_acks(self, received: AckLaneDecoding) -> Ints:
        """The same, in the node's own step."""
        return self.acks_in(received)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        self._excuse_the_absent()
        symbols, sending, self.boosting = self._floods.send(self._steps % self.setup.turns, self._eager)
        symbols["acks"], symbols["ack_code"] = self.acks.word(), self._ack_codes
        symbols["ack_slots"], symbols["pattern"] = self.acks.slots, self._hopping.patterns
        self.acks.note_sent(sending, symbols["acks"])
        return symbols, sending

    def update(self, received: AckLaneDecoding) -> None:
        acting, draws = takes_a_step(self.setup, self.round), flood_draws(self.setup, self.round)
        risen = self._floods.hear(received.unless(self.acks.proved), acting, *draws)
        if risen.any():
            self._take_the_best()
            self.acks.forget(risen)
        heard = self._new_acks(received) * acting
        self._take_stock(self.acks.add(heard) | risen, acting)
        self._eager = np.where(acting, self._has_new_acks(heard) | self._helps(heard), self._eager)
        self._hopping.step(received, acting)
        self._steps, self.holding = self._steps + acting, ~acting

    def _has_new_acks(self, heard: Ints) -> Bools:
        """Which nodes have just heard ACKs and hold some that they have not sent.

        New ACKs are sent for sure, like a new value.
        """
        return (heard > 0) & self.acks.has_news(self.acks.word())

    def _helps(self, heard: Ints) -> Bools:
        """Which nodes answer a list of ACKs that lacks some of theirs. Each does so by chance."""
        lacks_some = (heard > 0) & (heard & ALL_ACKS == 0) & (heard != self.acks.word())
        return lacks_some & (spare_draw(self.setup, self.round) < HELP_CHANCE[self.setup.duplex])
