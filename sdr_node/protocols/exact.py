"""The maximum with a proof: value frames and roll calls take turns until each node has heard all agree."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64
from baseband.multitone.value_code import Decoding
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_ATTEMPTS, Duplex, Rules
from sdr_node.modems.ack_rounds import TwoFrameModem
from sdr_node.protocols.acks import Seats, pages_for
from sdr_node.protocols.base import MORE_ROUNDS, Protocol, Setting, outcomes
from sdr_node.protocols.half_duplex import flood_for, roll_call_for
from sdr_node.protocols.traits import Answer, Ending

OPENING = "VVRVRVVVR"
"""Value frames and roll calls. The first five settle a small network in earshot. One that is still at it
has hops, which the value must cross before any seat counts."""
CYCLE = "VRR"  # from then on; the seats have to cross the network twice, and the value once
HALF_DUPLEX_OPENING, HALF_DUPLEX_CYCLE = "VVVRRRVRRR" + "V" * 7, "VRRR"
"""There a roll call in earshot takes three frames: some send, the others add their seats, and the first
say that all are there. A value takes about two frames for each hop."""
MOST_CALLS_IN_A_ROW = 4  # between two value frames, where there are many pages
PATIENCE_FRAMES, PATIENCE_PER_HOP = 60, 4  # without news, for each attempt and page; weak links take 200
_MOST_PATIENCES = 50  # these rules end far sooner, but those of a subclass may never


def patience(attempts: int, hops: int, pages: int) -> int:
    return attempts * (PATIENCE_FRAMES + PATIENCE_PER_HOP * hops) * pages


def schedule(pages: int, duplex: Duplex = "full") -> tuple[str, str]:
    """The kinds of the first frames, and those that then repeat.

    A page that is called before its nodes hold the maximum waits a whole turn for its next call. So with
    several pages the value gets the frames that it needs in earshot first, which grow as log n.
    """
    if pages == 1:
        return (OPENING, CYCLE) if duplex == "full" else (HALF_DUPLEX_OPENING, HALF_DUPLEX_CYCLE)
    value_frames = (2 + pages.bit_length()) * (1 if duplex == "full" else 2)
    return "V" * value_frames, "R" * min(pages + 1, MOST_CALLS_IN_A_ROW) + "V"


class Proving(Protocol):
    """A `Flood` finds the maximum, and `Seats` prove it.

    The seats' tones depend on the value, so a node only hears the seats of those who hold its own. No
    node ever holds less than it started with, and a value frame only shows values that someone holds. So a
    node that has heard every seat holds the maximum. What it fails to hear can delay it, but not mislead it.
    """

    default_steps = 2**16 - 1
    ending, answer = Ending.BY_ITSELF, Answer.EXACT_COPY
    checks = True
    needs_hops = False  # they only size its patience

    def __init__(self, values: Floats, setup: Setup, seats: Seats) -> None:
        super().__init__(values, setup)
        self.seats = seats
        self._patience = setup.turns * patience(setup.attempts, setup.hops, seats.pages)
        self._idle = np.zeros(len(values), dtype=int)  # steps since the node heard of a new value or seat
        self._excused: list[int] = []

    @classmethod
    def most_rounds(cls, rules: Rules) -> int:
        longest = _MOST_PATIENCES * patience(rules.attempts, rules.hops, pages_for(rules.count))
        return max(rules.rounds, round(longest / rules.pace))

    @classmethod
    def more_effort(cls, rules: Rules) -> Setting | None:
        more = min(MORE_ROUNDS * rules.attempts, MAX_ATTEMPTS)
        return ("attempts", more) if more > rules.attempts else None

    def _excuse_the_absent(self) -> None:
        if self.absent != self._excused:
            self.seats.excuse(self.absent)
            self._excused, self._idle = self.absent, 0 * self._idle

    def _take_stock(self, news: Bools, acting: Bools | bool = True) -> None:
        """A node that has given up goes on relaying, and takes heart again at any news."""
        self._idle = np.where(news, 0, self._idle + acting)
        passed, gave_up = self.seats.passed, self._idle >= self._patience
        self.outcome, self.relaying = outcomes(done=passed, failed=gave_up), passed & ~gave_up


class ProvingInRounds(Proving):
    """Value frames and roll calls take turns, in an order that all nodes know."""

    def __init__(self, values: Floats, setup: Setup) -> None:
        self._roll_call = roll_call_for(setup)
        super().__init__(values, setup, self._roll_call)
        self._opening, self._cycle = self._schedule()

    @abstractmethod
    def _schedule(self) -> tuple[str, str]:
        """The kinds of the first frames, and those that then repeat: V for values, R for a roll call."""

    @abstractmethod
    def _send_values(self) -> tuple[NDArray[np.void], Bools]: ...

    @abstractmethod
    def _hear_values(self, received: Decoding, draw: Floats, second_draw: Floats) -> Bools:
        """Returns whose state has risen."""

    @abstractmethod
    def _for_a_roll_call(self) -> tuple[NDArray[np.void], Ints]:
        """Empty symbols, and a number that stands for each node's state."""

    def _carries_values(self) -> bool:
        later = self.round - len(self._opening)
        return (self._opening[self.round] if later < 0 else self._cycle[later % len(self._cycle)]) == "V"

    def send(self) -> tuple[NDArray[np.void], Bools]:
        self._excuse_the_absent()
        if self._carries_values():
            return self._send_values()
        symbols, held = self._for_a_roll_call()
        symbols["word"], sending, self.boosting = self._roll_call.call(self.setup.random(2 * self.round))
        symbols["code"] = hash64(self.setup.key ^ self.setup.salt, self.round, held)
        symbols["slots"] = self._roll_call.slots
        return symbols, sending

    def update(self, received: Detection) -> None:
        if not isinstance(received, Decoding):
            return self._take_stock(self._roll_call.hear(received.word))
        risen = self._hear_values(received, *(self.setup.random(2 * self.round + n) for n in range(2)))
        if risen.any():
            self._roll_call.forget(risen)
        self._take_stock(risen)


class Exact(ProvingInRounds):
    """For single values."""

    modem = TwoFrameModem

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._own = self._grid.index(values)  # the node's value, as its place on the grid
        self.state = self._grid.value(self._own)
        self._flood = flood_for(setup, self._own, self._grid.steps)

    def _schedule(self) -> tuple[str, str]:
        return schedule(self._roll_call.pages, self.setup.duplex)

    def _send_values(self) -> tuple[NDArray[np.void], Bools]:
        self.boosting = self._flood.boosting
        return TwoFrameModem.widen(self._flood.symbols()), self._flood.sending

    def _for_a_roll_call(self) -> tuple[NDArray[np.void], Ints]:
        return np.zeros(len(self._own), dtype=TwoFrameModem.symbol), self._flood.best

    def update(self, received: Detection) -> None:
        super().update(received)
        self.holds_result = self._roll_call.passed & (self._flood.best == self._own)

    def _hear_values(self, received: Decoding, draw: Floats, second_draw: Floats) -> Bools:
        """A pass is final, even if the radio of a lost node goes on repeating more."""
        if self._roll_call.passed.any():
            received = replace(received, heard=received.heard & ~self._roll_call.passed)
        risen = self._flood.hear(received, draw, second_draw)
        if risen.any():
            self.state = self._grid.value(self._flood.best)
        return risen
