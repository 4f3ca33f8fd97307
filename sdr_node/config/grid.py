"""The values that a digital protocol can carry."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from baseband.arrays import Floats, Ints, clip
from sdr_node.errors import RuleError

MAX_STEPS = 2**32 - 1

_KEYS = ("resolution", "bits", "range")  # of a scenario, which set the grid


@dataclass(frozen=True)
class Grid:
    """The points low + k·resolution, for k from 0 to `steps`.

    >>> Grid.over(15, 35, 0.1).snap(np.array([27.58])).tolist()
    [27.6]

    Where the steps do not fit the range, the last point may lie beyond it. `snap` gives the range's end then.

    >>> Grid.over(0, 1, 0.4).snap(np.array([0.1, 0.9, 1.0])).tolist()
    [0.0, 0.8, 1.0]
    """

    low: float
    resolution: float
    steps: int
    end: float = math.inf  # of the range

    @classmethod
    def over(cls, low: float, high: float, resolution: float) -> "Grid":
        """The grid from `low` in steps of `resolution`, which ends at the point that `high` rounds to."""
        steps = (high - low) / resolution
        if not 0.5 <= steps < MAX_STEPS + 0.5:
            raise RuleError(
                f"resolution {resolution:g} cuts the range into {steps:.3g} steps. "
                f"Choose one from {(high - low) / MAX_STEPS:.3g} to {high - low:g}.",
                _KEYS,
            )
        if resolution < 16 * math.ulp(max(abs(low), abs(high))):
            raise RuleError(
                f"resolution {resolution:g} is finer than floating point holds for this range. "
                "Subtract the common offset from the values.",
                _KEYS,
            )
        return cls(low, resolution, math.floor(steps + 0.5 + 1e-9), high)

    def check_room(self, choices: int, what: str) -> None:
        """Refuse a grid unless a word holds one of its points together with one of `choices`."""
        if (self.steps + 1) * choices > MAX_STEPS + 1:
            bits = ((MAX_STEPS + 1) // choices).bit_length() - 1
            raise RuleError(
                f"a grid of {self.bits} bits leaves no room in 32 for {what}. Set `bits: {bits}` or fewer.",
                _KEYS,
            )

    @property
    def high(self) -> float:
        return float(self.value(np.array([self.steps]))[0])

    @property
    def bits(self) -> int:
        return self.steps.bit_length()

    @cached_property
    def _decimals(self) -> int:
        return max(-int(Decimal(repr(float(v))).as_tuple().exponent) for v in (self.low, self.resolution))

    def index(self, values: Floats) -> Ints:
        """The nearest point's k. A value halfway goes up, also when rounding has it a hair below."""
        nearest = np.floor((values - self.low) / self.resolution + 0.5 + 1e-9)
        return clip(nearest, 0, self.steps).astype(np.int64)

    def value(self, index: Ints) -> Floats:
        values = self.low + index * self.resolution
        # 15 + 126 × 0.1 should be 27.6, not the float next to it.
        return np.round(values, self._decimals) if 0 <= self._decimals <= 12 else values

    def snap(self, values: Floats) -> Floats:
        return np.minimum(self.value(self.index(values)), self.end)
