"""The paper's frame, exact on a grid."""

import numpy as np

from baseband.arrays import Bools, Floats
from baseband.received import Reception
from sdr_node.grid import Grid
from sdr_node.protocols.base import Protocol
from sdr_node.setup import Setup

DEFAULT_GUARD = 6.0
MARGIN_STEPS = 0.2  # covers bias that σ does not
_TIE_SIGMAS = 2.0
_SPARE = 1.2  # advice asks for a grid this much coarser than the finest that would do


class Robust(Protocol):
    """States lie on a grid, so nothing is lost per hop, and ties back off until the leader is alone.

    A node rises to the grid point at or above u − κσ − 0.2 steps. One that is clearly above u transmits;
    one clearly below sits out a round. A tie halves the chance to transmit, down to 1/(2n), and silence
    raises it by half. A lone sender gives the smallest σ, which lets its neighbours take the last step.
    """

    default_steps = 50

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._guard = DEFAULT_GUARD if setup.guard is None else setup.guard
        self._chance = np.ones(len(values))
        self._resting: Bools = np.zeros(len(values), dtype=bool)

    def send(self) -> tuple[Floats, Bools]:
        return self.state, ~self._resting & (self.setup.random(self.round) < self._chance)

    def update(self, received: Reception) -> None:
        grid, heard = self._grid, received.heard
        lead = self.state - received.average
        tie_width = _TIE_SIGMAS * received.std_error + 1e-6 * grid.resolution
        ahead, self._resting = heard & (lead > tie_width), heard & (lead < -tie_width)
        self._chance = np.select(
            [~heard, ahead, self._resting],
            [np.minimum(1, 1.5 * self._chance), 1.0, self._chance],
            np.maximum(self._chance / 2, 1 / (2 * self.setup.count)),
        )
        safe = np.where(heard, received.average - self._guard * received.std_error, grid.low)
        step = np.clip(np.ceil((safe - grid.low) / grid.resolution - MARGIN_STEPS), 0, grid.steps)
        self.state = np.maximum(self.state, grid.value(step.astype(np.int64)))

    @staticmethod
    def warn_of_noise(best_sigma: float, grid: Grid, guard: float | None) -> list[str]:
        """A node takes the last step only if κσ is under 0.8 steps, so the best rounds must manage that."""
        finest = (DEFAULT_GUARD if guard is None else guard) * best_sigma / (1 - MARGIN_STEPS)
        return [
            f"Resolution {grid.resolution:g} is too fine for the measured noise (σ is {best_sigma:.2g} in "
            f"the best rounds), so `robust` may stall. Try `resolution: {_SPARE * finest:.2g}`."
        ] * bool(finest > grid.resolution)
