"""`exact` as otamax 0.2 ran it, digit by digit, only to replay records of format 2."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.modems.digital import SlotModem
from sdr_node.protocols.base import Outcome, Protocol

_CLAIM, _COMPLETE, _FIRST_SEAT = 1, 2, 2  # a roll call's first two slots, and where the nodes' own begin
_PAGE = 50  # nodes in one roll call
_STURDY_PAGE = 24  # fewer nodes get more tones each
_WIDE_SPARE = 2  # more frames for a page wider than that, whose slots are each heard less often
_TURNS_FROM = 2  # the first attempt in which nodes take turns
_CHANCES = (0.5, 0.25, 0.125)  # to repeat old news; the lower ones let a large cluster fall silent


class Exact02(Protocol):
    """One flood for each base-16 digit, from the top, and then a roll call.

    In a digit's flood, contenders light their digit, every node relays the highest that it has heard, and
    contenders with a lower one drop out. So no node ever believes less than its own value.

    In the roll call each node lights a slot of its own, holders of the value light a claim, and all relay
    what they hear. The tones' code depends on the value believed, so only nodes that agree hear each
    other. A node passes once it has heard every node and a claim: then nobody holds more, and somebody
    holds this. Whatever a node fails to hear can delay it, but cannot mislead it.

    A complete graph of many nodes first tries a short roll call, in which nodes share slots. Node 0 has
    one alone, so if all pass, all agree. If another attempt follows, that pass counts for nothing.
    """

    modem = SlotModem
    default_steps = 2**16 - 1
    ends_by_itself = is_exact = checks = True

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._own = self._best = self._grid.index(values)  # `_best` is a value that someone has claimed
        self._digits = -(-self._grid.bits // 4)
        self._sure: Bools = np.zeros(len(values), dtype=bool)
        self._attempt = 0
        self._begin_attempt()

    def _begin_attempt(self) -> None:
        setup, attempt = self.setup, self._attempt
        # Spare frames let a node in a fade hear a relay. Long paths and retries get more of them.
        self._flood_frames = setup.hops + (1 + setup.hops // 4) * (1 + attempt)
        if attempt >= _TURNS_FROM:
            self._flood_frames = min(attempt - 1, 4) * (3 * setup.hops + 12)
        self._short = attempt == 0 and setup.hops == 1 and setup.count > _STURDY_PAGE and setup.attempts > 1
        self._page = min(setup.count, _STURDY_PAGE if self._short or attempt >= _TURNS_FROM else _PAGE)
        self._stages = self._digits + (1 if self._short else -(-setup.count // self._page))
        self._stage = 0
        self._contending: Bools = np.ones(len(self._own), dtype=bool)
        self._passing = self._contending
        self._belief = np.zeros_like(self._own)
        self._begin_flood()

    def _seats(self, index: Ints) -> Ints:
        """These nodes' slots in the roll call under way, as bits; 0 for a node on another page."""
        if self._short:
            return 1 << _FIRST_SEAT + np.where(index == 0, 0, 1 + index % (self._page - 1))
        page, seat = np.divmod(index, self._page)
        return (page == self._stage - self._digits) * (1 << _FIRST_SEAT + seat)

    def _begin_flood(self) -> None:
        self._frames_left = self._flood_frames
        self._news: Bools = np.ones(len(self._own), dtype=bool)
        if self._stage < self._digits:
            self._own_digit = (self._best >> 4 * (self._digits - 1 - self._stage)) & 15
            self._word = np.where(self._contending, 1 << self._own_digit, 1)
        else:
            self._frames_left += _WIDE_SPARE * (self._page > _STURDY_PAGE)
            claiming = self._best == self._belief
            self._word = np.where(claiming & self._sure, _COMPLETE, self._seats(self.setup.index) | claiming)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        in_digits = self._stage < self._digits
        symbols = np.empty(len(self._own), dtype=SlotModem.symbol)
        symbols["word"] = self._word
        symbols["code"] = hash64(self.setup.key, self.round, 0 if in_digits else self._belief + 1)
        symbols["slots"] = 16 if in_digits else _FIRST_SEAT + self._page
        sending = self._word > in_digits  # the digit 0 lights nothing
        if self._attempt >= _TURNS_FROM:
            # A node hears a weak neighbour only while it is silent itself, and its near neighbours too.
            sending &= self._news | (self.setup.random(self.round) < _CHANCES[self.round % len(_CHANCES)])
            self.boosting = ~sending & (self.round % 4 > 0)
        return symbols, sending

    def update(self, received: Detection) -> None:
        if self._attempt == 1:
            self._give_verdict(self._sure)
        word = self._word | received.word
        if self._stage < self._digits:
            word = 1 << np.frexp(word)[1].astype(np.int64) - 1
        else:
            self._best = np.where(word & (_CLAIM | _COMPLETE), self._belief, self._best)
            expected = np.setdiff1d(np.arange(self.setup.count), self.absent, assume_unique=True)
            everyone = np.bitwise_or.reduce(self._seats(expected)) | _CLAIM
            # One slot stands for a full page, and so gets all the power.
            word = np.where((word & everyone == everyone) | (word & _COMPLETE > 0), _COMPLETE, word)
        self._news, self._word = word != self._word, word
        self._frames_left -= 1
        if self._frames_left == 0:
            self._end_flood()

    def _end_flood(self) -> None:
        if self._stage < self._digits:
            highest = np.frexp(self._word)[1] - 1
            self._contending = self._contending & (self._own_digit == highest)
            self._belief = 16 * self._belief + highest
        else:
            self._passing = self._passing & (self._word == _COMPLETE)
        self._stage += 1
        if self._stage < self._stages:
            self._begin_flood()
            return
        self._attempt += 1
        self._sure = self._sure | (self._passing & (not self._short))
        self._give_verdict(self._sure | self._passing)
        self._begin_attempt()

    def _give_verdict(self, passed: Bools) -> None:
        otherwise = Outcome.RUNNING if self._attempt < self.setup.attempts else Outcome.FAILED
        self.outcome = np.where(passed, Outcome.DONE, otherwise)
        self.holds_result = passed & (self._best == self._own)
        self.state = self._grid.value(np.where(passed, self._best, self._own))
