"""Random numbers that belong to a link or a node, and so do not depend on which others are drawn."""

import numpy as np
from scipy.special import ndtri

from channel_sim.arrays import Floats, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mixed(words: np.ndarray) -> np.ndarray:
    """SplitMix64's output function."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


class KeyedDraws:
    """Stands in for a numpy Generator whose draws have a row, or equally many entries, for each owner."""

    def __init__(self, key: int, owners: Ints) -> None:
        self._states = _mixed(np.uint64(key) + _GOLDEN * owners.astype(np.uint64))
        self._drawn = 0  # for each owner

    def random(self, size: int | tuple[int, ...]) -> Floats:
        """Uniform numbers between 0 and 1, and never either."""
        each = int(np.prod(size)) // max(len(self._states), 1)
        counters = _GOLDEN * np.arange(self._drawn + 1, self._drawn + each + 1, dtype=np.uint64)
        self._drawn += each
        words = _mixed(self._states[:, None] + counters)
        return (((words >> np.uint64(12)) + 0.5) * 2.0**-52).reshape(size)

    def uniform(self, low: float, high: float, size: int) -> Floats:
        return low + (high - low) * self.random(size)

    def standard_normal(self, size: int, dtype: type[np.float32]) -> Floats:
        return ndtri(self.random(size)).astype(dtype)


def carried_over(first_ids: Ints, ids: Ints) -> tuple[Ints, Ints]:
    """For the sorted `ids`: their places in `first_ids` followed by the new ids, and those new ids."""
    places = np.searchsorted(first_ids, ids)
    is_new = np.append(first_ids, -1)[places] != ids
    places[is_new] = len(first_ids) + np.arange(np.count_nonzero(is_new))
    return places, ids[is_new]
