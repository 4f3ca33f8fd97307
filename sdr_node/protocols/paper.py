"""The paper's two protocols, with a guard against noise."""

import numpy as np

from baseband.arrays import Bools, Floats
from baseband.energy import Reception
from sdr_node.protocols.base import Protocol, Setup

DEFAULT_GUARD = 4.5


class Asymptotic(Protocol):
    """x⁺ = max(x, u − κσ) and y⁺ = [x ≥ u]. With κ = 0 or σ = 0 this is the paper's rule.

    Without the guard every upward error stays, and the states climb for ever. A guard on y as well would
    keep too many nodes on the air and stall large networks.
    """

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self.authorised: Bools = np.ones(len(values), dtype=bool)
        self._guard = DEFAULT_GUARD if setup.guard is None else setup.guard

    def send(self) -> tuple[Floats, Bools]:
        return self.state, self.authorised

    def update(self, received: Reception) -> None:
        self.authorised = ~received.heard | (self.state >= received.average)
        safe = np.minimum(received.average - self._guard * received.std_error, self.setup.high)
        self.state = np.where(received.heard, np.maximum(self.state, safe), self.state)


class FiniteTime(Asymptotic):
    """The switching protocol. At k = 2T, y⁺ is the product of y(T), ..., y(k), and T becomes k."""

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self._window_start = 2  # T
        self._throughout: Bools = np.ones(len(values), dtype=bool)

    def update(self, received: Reception) -> None:
        before = self.authorised
        if self.round >= self._window_start:
            self._throughout = self._throughout & before
        super().update(received)
        if self.round == 2 * self._window_start:
            # y(k) closes this window and also opens the next.
            self.authorised, self._throughout, self._window_start = self._throughout, before, self.round
