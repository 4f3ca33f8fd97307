"""Arrays in the form that JSON can hold."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def as_json_lists(values: ArrayLike, decimals: int | None = None) -> list[Any]:
    """Nested lists, rounded if `decimals` is given. JSON has no NaN and no infinity, so those become None.

    >>> as_json_lists([[1.234, np.nan], [-np.inf, 2]], decimals=1)
    [[1.2, None], [None, 2.0]]
    """
    numbers = np.asarray(values)
    rounded = numbers if decimals is None else np.round(numbers, decimals)
    return np.where(np.isfinite(numbers), rounded, None).tolist()  # type: ignore[call-overload]
