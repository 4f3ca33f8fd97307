"""`robust`: a protocol on the paper's analog frame that is exact on a grid."""

import numpy as np

from baseband.arrays import Bools, Floats
from baseband.received import Reception
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.paper import ANALOG_CHANCE

DEFAULT_GUARD = 6.0  # more than the paper's protocols have, since an error here costs a whole step
MARGIN_STEPS = 0.2  # covers bias that σ does not

_TIE_SIGMAS = 2.0  # a state this close to u is taken to equal it
_TIE_STEPS = 1e-6  # and so is one that differs by rounding alone, where σ is 0
_AFTER_A_TIE = 0.5  # times the chance to transmit, so that n tied nodes thin out in log₂ n rounds
_AFTER_SILENCE = 1.5  # less than undoes a tie, so that silence stays the more common mistake
_LEAST_SENDERS = 0.5  # in a round, on average, if all n are tied
_SPARE = 1.2  # advice asks for a grid this much coarser than the finest that would do


class Robust(Protocol):
    """States lie on a grid, so nothing is lost per hop, and ties back off until the leader is alone.

    A lone sender gives the smallest σ, which lets its neighbours take the last step.
    """

    default_steps, default_guard = 50, DEFAULT_GUARD
    setup_keys = ("guard",)

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._guard = self.default_guard if setup.guard is None else setup.guard  # κ
        self._chance = np.ones(len(values))  # to transmit
        self._behind: Bools = np.zeros(len(values), dtype=bool)  # and so sits the next round out

    def send(self) -> tuple[Floats, Bools]:
        return self.state, ~self._behind & (self.setup.random(self.round) < self._held_back(self._chance))

    def _held_back(self, chance: Floats) -> Floats:
        """The chance to send, lowered in half duplex.

        There even a node that is ahead must listen at times, for a higher state further off.
        """
        return chance if self.setup.duplex == "full" else ANALOG_CHANCE * chance

    def update(self, received: Reception) -> None:
        self._choose_whether_to_send(received)
        self._rise(received)

    def _choose_whether_to_send(self, received: Reception) -> None:
        """A node that is clearly above u transmits, and one that is clearly below sits out a round."""
        lead = self.state - received.average
        tie_width = _TIE_SIGMAS * received.std_error + _TIE_STEPS * self._grid.resolution
        ahead, self._behind = received.heard & (lead > tie_width), received.heard & (lead < -tie_width)
        after_silence = np.minimum(1, _AFTER_SILENCE * self._chance)
        after_a_tie = np.maximum(_AFTER_A_TIE * self._chance, _LEAST_SENDERS / self.setup.count)
        self._chance = np.select(
            [~received.heard, ahead, self._behind], [after_silence, 1.0, self._chance], after_a_tie
        )

    def _rise(self, received: Reception) -> None:
        """Raise each state to the grid point at or above u − κσ − 0.2 steps, if that is higher."""
        grid = self._grid
        safe = np.where(received.heard, received.average - self._guard * received.std_error, grid.low)
        step = np.clip(np.ceil((safe - grid.low) / grid.resolution - MARGIN_STEPS), 0, grid.steps)
        self.state = np.maximum(self.state, grid.value(step.astype(np.int64)))

    @staticmethod
    def warn_of_noise(best_sigma: float, grid: Grid, guard: float | None) -> list[str]:
        """A warning if the grid is too fine for the noise.

        A node takes the last step only if κσ is under 0.8 steps, so the best rounds must manage that.
        """
        finest = (DEFAULT_GUARD if guard is None else guard) * best_sigma / (1 - MARGIN_STEPS)
        if finest <= grid.resolution:
            return []
        return [
            f"Resolution {grid.resolution:g} is too fine for the measured noise (σ is {best_sigma:.2g} in "
            f"the best rounds), so `robust` may stall. Try `resolution: {_SPARE * finest:.2g}`."
        ]
