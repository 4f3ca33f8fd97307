"""The paper's two protocols, with a guard against noise."""

import numpy as np

from baseband.analog.pilots import PILOTS
from baseband.analog.pooling import Pool
from baseband.arrays import Bools, Floats
from baseband.received import Reception
from sdr_node.config.protocol_setup import Setup
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.ties import Ties

ANALOG_CHANCE = 0.35  # to send, in half duplex. Above 0.5, too few listen and learn that they lag


class Asymptotic(Protocol):
    """x⁺ = max(x, u − κσ) and y⁺ = [x ≥ u]. With κ = 0 or σ = 0 this is the paper's rule.

    Without the guard every upward error stays, and the states climb for ever. A guard on y as well would
    keep too many nodes on the air and stall large networks. So a node that only the guard keeps below u
    sends just a few times, after it has risen: see `Ties`.

    The same guard is also applied to u pooled over steady rounds. Otherwise a node whose link to the lone
    leader is weak, and does not fade, would stay κσ short for good.
    """

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self.authorised: Bools = np.ones(len(values), dtype=bool)  # y
        self._keeps_up: Bools = np.ones(len(values), dtype=bool)  # the paper's y: x was not below u
        self._guard = self.default_guard if setup.guard is None else setup.guard  # κ
        span = setup.high - setup.low
        self._pool = Pool(len(values), span, setup.pool_rounds, PILOTS[setup.layout], setup.frame_samples)
        # In half duplex all neighbours are often silent by chance, which authorises a node anyway.
        self._ties = Ties(len(values), self._guard if setup.duplex == "full" else 0)

    def send(self) -> tuple[Floats, Bools]:
        return self.state, self.authorised if self.setup.duplex == "full" else self._sends_by_chance()

    def _sends_by_chance(self) -> Bools:
        """Which authorised nodes send in this round, by chance.

        In half duplex, an authorised node that sent in every round would never learn that it lags.
        """
        return self.authorised & (self.setup.random(self.round) < ANALOG_CHANCE)

    def update(self, received: Reception) -> None:
        before = self.state
        self._rise(received)
        self._ties.update(before, self.state, self.authorised, received)
        # A sender in half duplex has heard nobody, and so stays authorised.
        self._keeps_up = ~received.heard | (before >= received.average)
        self.authorised = self._keeps_up | self._ties.due

    def _rise(self, received: Reception) -> None:
        pooled, pooled_error = self._pool.add(received)
        safe = np.maximum(
            received.average - self._guard * received.std_error, pooled - self._guard * pooled_error
        )
        safe = np.minimum(safe, self.setup.high)
        self.state = np.where(received.heard, np.maximum(self.state, safe), self.state)


class FiniteTime(Asymptotic):
    """The switching protocol. At k = 2T, y⁺ is the product of ŷ(T), ..., ŷ(k), and T becomes k.

    ŷ is the paper's y, but is also 1 where noise explains the lag. Otherwise one unlucky u would keep the
    leader out of every later product.
    """

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self._window_start = 2  # T
        self._factor: Bools = np.ones(len(values), dtype=bool)  # ŷ
        self._throughout: Bools = np.ones(len(values), dtype=bool)  # the product of ŷ from T on

    def update(self, received: Reception) -> None:
        factor = self._factor
        if self.round >= self._window_start:
            self._throughout = self._throughout & factor
        super().update(received)
        self._factor = self._keeps_up | self._ties.excused
        if self.round == 2 * self._window_start:
            self.authorised = self._factor = self._throughout
            # ŷ(k) closes this window and also opens the next.
            self._throughout, self._window_start = factor, self.round
