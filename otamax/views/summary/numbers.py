"""How many digits a value is shown with."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from otamax.words import list_some

PLAIN_DIGITS, FINE_DIGITS = 6, 11  # the latter tell the points of a grid of 32 bits apart
FINE_TOLERANCE = 1e-4  # of the target's size
WHOLE_DIGITS = 10  # a number that has no more is one that somebody wrote, or a point of their grid


def digits_for(target: Any, tolerance: float | None, is_proved: bool) -> int:
    """How many digits tell a right state from a wrong one."""
    is_fine = target is not None and (tolerance or 1) <= FINE_TOLERANCE * np.abs(target).max()
    return FINE_DIGITS if is_fine or is_proved else PLAIN_DIGITS


def shown(value: float | Sequence[float], digits: int) -> str:
    """A value, or the first elements of a vector. A short decimal is never cut.

    >>> shown(101325.48, 6), shown([1 / 3, 0.1 + 0.2], 6)
    ('101325.48', '[0.333333, 0.3]')
    """
    if isinstance(value, Sequence):
        return f"[{list_some([shown(element, digits) for element in value])}]"
    whole = f"{value:.{WHOLE_DIGITS}g}"
    return whole if math.isclose(float(whole), value, rel_tol=1e-14) else f"{value:.{digits}g}"
