"""Draws medians with their intervals, for the manual's plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from otamax.studies.measure import Row


def draw_medians(
    axes: Axes, x: Sequence[float], rows: list[Row], key: str, factor: float = 1, **looks: Any
) -> None:
    """Draw the column `key` of the rows, times `factor`, with its interval as error bars."""
    middle, low, high = factor * np.array([[row[key + end] for row in rows] for end in ("", "_low", "_high")])
    axes.errorbar(x, middle, [middle - low, high - middle], markerfacecolor="none", **looks)
