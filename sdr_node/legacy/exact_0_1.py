"""`exact` as otamax 0.1 ran it, only to replay records of format 1.

Its check takes a lack of objections for consent, so nodes that mask the others can pass it wrongly.
"""

import numpy as np

from baseband.arrays import Bools, Floats, Ints, hash64
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.protocols.base import Outcome, Protocol

# Digits use slots 1 to 15; a zero lights nothing. The check uses all 43 slots, as follows.
_GROUPS, _GROUP_SLOTS, _ALIVE_SLOTS = 3, 11, 8
_FIRST_ALIVE = _GROUPS * _GROUP_SLOTS
_CHECKSUM = (1 << _FIRST_ALIVE) - 1
_ALIVE = ((1 << _ALIVE_SLOTS) - 1) << _FIRST_ALIVE
_CLAIM = 1 << _FIRST_ALIVE + _ALIVE_SLOTS
_OBJECTION = _CLAIM << 1


class Exact01(Protocol):
    """One flood for each base-16 digit, from the top, and one to check the result.

    In a digit's flood, contenders light their digit, every node relays the highest that it has heard, and
    contenders with a lower one drop out. So no node ever believes less than its own value.

    In the check, every node lights a checksum of what it believes, and one that hears another checksum
    floods an objection. Nodes that are still contenders flood a claim. If all believe the same and
    someone holds that value, it is the maximum. Each node also lights one of eight slots of its own, so
    that a deaf or jammed node notices that it hears nobody, and does not take silence for consent.

    A node that has passed takes part in later attempts, and withdraws only if it then hears of more.
    """

    modem = "tones"
    default_steps = 2**16 - 1
    ends_by_itself = is_exact = checks = True

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._own = self._grid.index(values)
        self._digits = -(-self._grid.bits // 4)
        self._result = self._own
        self._attempt = 0
        self._begin_attempt()

    def _begin_attempt(self) -> None:
        # Spare frames let a node in a fade hear a relay. Long paths and retries get more of them.
        self._spare = (1 + self.setup.hops // 4) * (1 + self._attempt)
        self._stage = 0
        self._contending: Bools = np.ones(len(self._own), dtype=bool)
        self._belief = np.zeros_like(self._own)
        self._begin_flood()

    def _begin_flood(self) -> None:
        self._frames_left = self.setup.hops + self._spare
        if self._stage < self._digits:
            self._own_digit = (self._own >> 4 * (self._digits - 1 - self._stage)) & 15
            self._highest = np.where(self._contending, self._own_digit, 0)
        else:
            self._claimed = self._contending
            self._objecting = self._belief > self._grid.steps
            self._deaf_frames = np.zeros_like(self._own)

    def _check_slots(self) -> tuple[Ints, Ints]:
        """This frame's checksum and alive slots. Both change by frame, so that a clash does not last."""
        groups = np.arange(_GROUPS)
        symbols = hash64(self._belief[:, None], self.round, groups) % _GROUP_SLOTS
        checksum = np.sum(1 << symbols.astype(np.int64) + _GROUP_SLOTS * groups, axis=1)
        index = self.setup.index
        turn = (hash64(index // _ALIVE_SLOTS, self.round) % _ALIVE_SLOTS).astype(np.int64)
        return checksum, 1 << _FIRST_ALIVE + (index + turn) % _ALIVE_SLOTS

    def send(self) -> tuple[Ints, Bools]:
        if self._stage < self._digits:
            return 1 << self._highest, self._highest > 0
        checksum, alive = self._check_slots()
        word = np.where(self._objecting, _OBJECTION, checksum | _CLAIM * self._claimed) | alive
        return word, np.ones(len(word), dtype=bool)

    def update(self, received: Detection) -> None:
        word = received.word
        if self._stage < self._digits:
            self._highest = np.maximum(self._highest, np.frexp(word & 0xFFFF)[1] - 1)
        else:
            checksum, alive = self._check_slots()
            self._deaf_frames += word & _ALIVE & ~alive == 0
            self._claimed = self._claimed | (word & _CLAIM != 0)
            self._objecting |= word & (_OBJECTION | _CHECKSUM & ~checksum) != 0
            self._objecting |= self._deaf_frames > self._spare
        self._frames_left -= 1
        if self._frames_left > 0:
            return
        if self._stage == self._digits:
            self._conclude()
            return
        self._contending = self._contending & (self._own_digit == self._highest)
        self._belief = 16 * self._belief + self._highest
        self._stage += 1
        self._begin_flood()

    def _conclude(self) -> None:
        passed = self._claimed & ~self._objecting & (self._belief >= self._result)
        stands = (self.outcome == Outcome.DONE) & (self._belief <= self._result)
        self._result = np.select([passed, stands], [self._belief, self._result], self._own)
        self._attempt += 1
        otherwise = Outcome.RUNNING if self._attempt < self.setup.attempts else Outcome.FAILED
        self.outcome = np.where(passed | stands, Outcome.DONE, otherwise)
        self.holds_result = (passed | stands) & (self._result == self._own)
        self.state = self._grid.value(self._result)
        self._begin_attempt()
