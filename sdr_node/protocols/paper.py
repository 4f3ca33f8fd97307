"""The paper's two protocols, with a guard against noise."""

import numpy as np

from baseband.analog.pilots import PILOTS
from baseband.analog.pooling import Pool
from baseband.arrays import Bools, Floats
from baseband.received import Reception
from sdr_node.config.protocol_setup import Setup
from sdr_node.protocols.base import Protocol

ANALOG_CHANCE = 0.35  # to send, in half duplex. Above 0.5, too few listen and learn that they lag


class Asymptotic(Protocol):
    """x⁺ = max(x, u − κσ) and y⁺ = [x ≥ u]. With κ = 0 or σ = 0 this is the paper's rule.

    Without the guard every upward error stays, and the states climb for ever. A guard on y as well would
    keep too many nodes on the air and stall large networks.

    The same guard is also applied to u pooled over steady rounds. Otherwise a node whose link to the lone
    leader is weak, and does not fade, would stay κσ short for good.
    """

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self.authorised: Bools = np.ones(len(values), dtype=bool)  # y
        self._guard = self.default_guard if setup.guard is None else setup.guard  # κ
        span = setup.high - setup.low
        self._pool = Pool(len(values), span, setup.pool_rounds, PILOTS[setup.layout], setup.frame_samples)

    def send(self) -> tuple[Floats, Bools]:
        return self.state, self.authorised if self.setup.duplex == "full" else self._sends_by_chance()

    def _sends_by_chance(self) -> Bools:
        """Which authorised nodes send in this round, by chance.

        In half duplex, an authorised node that sent in every round would never learn that it lags.
        """
        return self.authorised & (self.setup.random(self.round) < ANALOG_CHANCE)

    def update(self, received: Reception) -> None:
        # A sender in half duplex has heard nobody, and so stays authorised.
        self.authorised = ~received.heard | (self.state >= received.average)
        pooled, pooled_error = self._pool.add(received)
        safe = np.maximum(
            received.average - self._guard * received.std_error, pooled - self._guard * pooled_error
        )
        safe = np.minimum(safe, self.setup.high)
        self.state = np.where(received.heard, np.maximum(self.state, safe), self.state)


class FiniteTime(Asymptotic):
    """The switching protocol. At k = 2T, y⁺ is the product of y(T), ..., y(k), and T becomes k."""

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self._window_start = 2  # T
        self._throughout: Bools = np.ones(len(values), dtype=bool)  # the product of y from T on

    def update(self, received: Reception) -> None:
        before = self.authorised
        if self.round >= self._window_start:
            self._throughout = self._throughout & before
        super().update(received)
        if self.round == 2 * self._window_start:
            # y(k) closes this window and also opens the next.
            self.authorised, self._throughout, self._window_start = self._throughout, before, self.round
