"""`async` as otamax 0.2 ran it, only to replay records of format 2, whose senders it chose."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats
from baseband.multitone.value_code import Decoding
from sdr_node.config.protocol_setup import Setup
from sdr_node.modems.values import ValueModem
from sdr_node.protocols.base import Outcome, Protocol

_EAGER, _IDLE, _LEAST = 0.8, 0.3, 0.01  # chances to send: with something to tell, without, and at the least
_FRESH_STEPS = 3  # a new value is sent this often for sure, unless a higher one shows
_REST, _TOLD_REST, _LONG_REST = (
    1,
    8,
    8,
)  # in steps; longer after a complaint, whose sender has to listen in between


class Async02(Protocol):
    """x⁺ = max(x, the highest value decoded). All else only decides who sends, and so how soon it ends.

    A node with news sends it. One that hears its own value from others sends less, so that it hears what
    its own leak or a near neighbour would mask. When the frame is too full to decode, its top digits still
    show who is behind, and those rest. Nodes that cannot hear each other do not know that they crowd a
    third, so that one complains, and repeats the top digits. No rest is final: a tone may pass for a digit.
    """

    modem = ValueModem
    default_steps = 2**16 - 1
    is_exact = free_running = True

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._own = self._best = self._grid.index(values)
        self._symbols = np.zeros(len(values), dtype=ValueModem.symbol)
        self._symbols["word"] = self._best
        self._sending: Bools = np.ones(len(values), dtype=bool)
        self._chance, self._patience = np.full(len(values), _EAGER), np.ones(len(values))
        self._steps, self._age, self._resting, self._stuck, self._seen = np.zeros((5, len(values)), dtype=int)
        self._rested = np.zeros(len(values), dtype=int)
        self._acting = self._draw_acting(-1)
        self._sending &= self._acting
        self.holding = ~self._acting

    def _draw_acting(self, frame: int) -> Bools:
        return (self.setup.random(4 * frame + 7) < self.setup.pace) & (self._steps < self.setup.rounds)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        return self._symbols, self._sending

    def update(self, received: Decoding) -> None:
        acts = self._acting = self._draw_acting(self.round)
        draw, second_draw = (self.setup.random(4 * self.round + 4 + number) for number in range(2))
        heard = acts & received.heard & (received.word <= self._grid.steps)
        news = heard & (received.word > self._best)
        self._best = np.where(news, received.word, self._best)
        crowded = acts & received.crowded
        told = acts & received.flagged & ~crowded & ~(self._sending & self._symbols["flag"])
        behind = (crowded | told) & (received.prefix > self._best)

        self._steps += acts
        self._age = np.where(news, 0, self._age + acts)
        left = (self._resting - acts * np.where(crowded, 1, 2)).clip(
            0
        )  # a rest passes faster in a clear frame
        self._resting = np.where(behind, np.maximum(np.where(told, _TOLD_REST, _REST), left), ~news * left)
        self._rested = np.where(self._resting > 0, self._rested + acts, 0)
        # Complaints that do not end are met by sending ever less.
        eased = np.minimum(self._patience * np.where(acts & ~received.flagged, 1.2, 1), 1)
        crowding = told & ~behind & (self._steps > 12)
        self._patience = np.where(crowding, np.maximum(0.5 * self._patience, _LEAST), eased)
        echoed = heard & ~self._sending & (received.word == self._best) & ~crowded
        chance = np.where(
            echoed, np.maximum(_IDLE, 0.6 * self._chance), np.minimum(1.2 * self._chance, _EAGER)
        )
        self._chance = np.where(news, _EAGER, np.where(acts & ~self._sending, chance, self._chance))
        self._stuck = np.where(
            crowded, (self._stuck + 1) * (received.prefix == self._seen), self._stuck * ~acts
        )
        self._seen = np.where(crowded, received.prefix, self._seen)

        fresh = self._age < np.where(self._best > self._own, 1, _FRESH_STEPS)
        tells = (self._resting == 0) & (draw < np.where(fresh, 1, self._chance * self._patience))
        tells |= (self._rested > _LONG_REST) & ~crowded & (draw < _IDLE)
        tells &= ~(crowded & (self._stuck > 3) & (second_draw > 4 / (self._stuck + 1)))
        complains = crowded & (self._stuck > 0) & (second_draw < 0.5) & (behind | ~tells) & ~received.flagged
        wanted = np.zeros_like(self._symbols)
        wanted["word"], wanted["digits"] = np.where(complains, received.prefix, self._best), received.known
        wanted["flag"] = complains
        self._symbols, self.holding = np.where(acts, wanted, self._symbols), ~acts
        self._sending = np.where(acts, tells | complains, self._sending)
        self.boosting = np.where(acts, ~self._sending & (self._age > 3) & (second_draw > 0.5), self.boosting)
        self.state = self._grid.value(self._best)
        self.outcome = np.where(self._steps < self.setup.rounds, Outcome.RUNNING, Outcome.DONE)
