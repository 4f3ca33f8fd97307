"""`async` with `proof: true`: the proof of `exact`, with no common rounds."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64
from baseband.multitone import slots
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Rules
from sdr_node.errors import RuleError
from sdr_node.modems.ack_lane import SeatedDecoding, SeatedModem
from sdr_node.protocols.acks import ALL_ACKS, PAGE, Seats
from sdr_node.protocols.asynchronous import Async, flood_draws, spare_draw, takes_a_step
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.exact import Proving
from sdr_node.protocols.lanes import LaneFloods

MOST_NODES = PAGE  # pages would need a common count of the frames
HELP_CHANCE = {"full": 0.5, "half": 0.9}  # to answer a neighbour that lacks seats


class ProvedAsync(Proving):
    """Every frame carries the sender's state and, in a lane of their own, the seats that it has heard.

    The seats' tones follow from the state alone, and not from a round's number. So nothing needs a schedule.
    It takes single values and vectors alike.
    """

    modem = SeatedModem

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup, Seats(setup.index, setup.count))
        assert setup.grid is not None
        self._grid, self._own = setup.grid, setup.grid.index(values)
        self._floods = LaneFloods(self._own.reshape(len(values), -1), setup)
        self._steps = np.zeros(len(values), dtype=int)
        self._eager: Bools = np.zeros(len(values), dtype=bool)  # has seats to tell in its next frame
        self.holding = ~takes_a_step(setup, frame=-1)
        self._has_begun = ~self.holding
        self._take_the_best()

    @classmethod
    def takes_pace(cls) -> bool:
        return True

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid | None:
        if rules.count > MOST_NODES:
            raise RuleError(
                f"`async` with a proof has seats for {MOST_NODES} nodes, and there are {rules.count:,}. "
                "Use `exact`, with a controller.",
                ("proof",),
            )
        return super().grid_for(rules)

    def _take_the_best(self) -> None:
        self.state = self._grid.value(self._floods.best.reshape(self._own.shape))
        self._codes = hash64(self.setup.key ^ self.setup.salt, self._floods.fingerprints)

    def acks_in(self, received: SeatedDecoding) -> Ints:
        """The slots that were lit by nodes with the same state."""
        return slots.read_lane(received.seat_levels, self._codes, self.seats.slots)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        self._excuse_the_absent()
        symbols, sending, self.boosting = self._floods.send(self._steps % self.setup.turns, self._eager)
        symbols["word"], symbols["code"], symbols["slots"] = self.seats.word(), self._codes, self.seats.slots
        sending = sending & self._has_begun
        self.seats.note_told(sending, symbols["word"])
        return symbols, sending

    def update(self, received: SeatedDecoding) -> None:
        acting, draws = takes_a_step(self.setup, self.round), flood_draws(self.setup, self.round)
        risen = self._floods.hear(received.unless(self.seats.passed), acting, *draws)
        if risen.any():
            self._take_the_best()
            self.seats.forget(risen)
        heard = self.acks_in(received) * acting
        self._take_stock(self.seats.add(heard) | risen, acting)
        self._eager = np.where(acting, self._has_new_seats(heard) | self._helps(heard), self._eager)
        self._steps, self._has_begun, self.holding = self._steps + acting, self._has_begun | acting, ~acting
        self.holds_result = (self.seats.passed & (self.state == self._grid.value(self._own)).T).T

    def _has_new_seats(self, heard: Ints) -> Bools:
        """They are sent for sure, like a new value."""
        return (heard > 0) & self.seats.has_news(self.seats.word())

    def _helps(self, heard: Ints) -> Bools:
        """A node that hears a list which lacks some of its own seats answers, by chance."""
        lacks_some = (heard > 0) & (heard & ALL_ACKS == 0) & (heard != self.seats.word())
        return lacks_some & (spare_draw(self.setup, self.round) < HELP_CHANCE[self.setup.duplex])


def with_proof(kind: type[Protocol], proof: bool) -> type[Protocol]:
    """What runs in place of `kind`, by the scenario's key `proof`."""
    return ProvedAsync if proof and kind is Async else kind
