"""From the user's values to those that a protocol sees, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from baseband.arrays import Floats, Ints, hash64
from sdr_node.config.grid import Grid
from sdr_node.config.settings import Rules


class ValueMap:
    """Rounds to the grid, if there is one. Protocols only seek the maximum, so `objective: min` negates."""

    def __init__(self, rules: Rules, grid: Grid | None) -> None:
        self._sign, self._user_grid = rules.sign, grid
        low, high = rules.range[0], rules.range[1] if grid is None else grid.high
        # As the protocol is told them:
        self.low, self.high = (low, high) if rules.objective == "max" else (-high, -low)
        self.grid = None if grid is None else Grid(self.low, grid.resolution, grid.steps)
        self.key = rules.key
        if rules.proof and grid is not None:  # nodes that differ in what a word or a seat means prove nothing
            meaning = np.array([grid.low + 0.0, grid.resolution, grid.steps, rules.sign, rules.count])
            self.key = int(hash64(rules.key, *meaning.view(np.uint64))[0]) >> 1

    def rounded(self, values: Floats) -> Floats:
        return values if self._user_grid is None else self._user_grid.snap(values)

    def inward(self, values: Floats, index: Ints) -> Floats:
        """Not `rounded`: a protocol counts in whole steps, also to a last point beyond the range."""
        grid = self._user_grid
        return self._sign * (values if grid is None else grid.value(grid.index(values)))

    def outward(self, state: Floats) -> Floats:
        return self.rounded(self._sign * state + 0.0)

    def winners(self, state: Floats) -> Ints | None:
        """The place in the scenario of the node that each state came from, if states tell."""
        return None


class NamedValueMap(ValueMap):
    """For `winner: true`: word = n · (the value's place on the grid) + (n − 1 − the node's place).

    The highest word then has the highest value and, among its holders, the first in the scenario.

    >>> rules = Rules("exact", (0.0, 10.0), count=3, winner=True)
    >>> named = NamedValueMap(rules, Grid.over(0.0, 10.0, 1.0))
    >>> words = named.inward(np.array([4.0, 7, 7]), np.arange(3))
    >>> words.tolist(), named.outward(words.max()).item(), named.winners(words.max()).item()
    ([14.0, 22.0, 21.0], 7.0, 1)
    """

    def __init__(self, rules: Rules, grid: Grid) -> None:
        super().__init__(rules, grid)
        self._count, self._values = rules.count, Grid(self.low, grid.resolution, grid.steps)
        # The words' grid no longer shows what they mean, so that goes into the key, which salts their code.
        meaning = np.array([self.low + 0.0, grid.resolution, rules.sign, rules.count]).view(np.uint64)
        self.key = int(hash64(rules.key, *meaning)[0]) >> 1
        self.grid = Grid(0.0, 1.0, (grid.steps + 1) * rules.count - 1)
        self.low, self.high = 0.0, self.grid.high

    def inward(self, values: Floats, index: Ints) -> Floats:
        places = self._values.index(super().inward(values, index))
        return (self._count * places + self._count - 1 - index).astype(float)

    def outward(self, state: Floats) -> Floats:
        return super().outward(self._values.value(state.astype(np.int64) // self._count))

    def winners(self, state: Floats) -> Ints:
        return self._count - 1 - state.astype(np.int64) % self._count


class VectorMap(ValueMap):
    """From vectors to words, of which the highest is the best whatever an element's objective."""

    def __init__(self, rules: Rules, grid: Grid) -> None:
        single = structs.replace(rules, elements=None, objective="max")
        self._maps = value_map(single, grid), value_map(structs.replace(single, objective="min"), grid)
        self._is_min, self._user_grid = rules.seeks_the_least, grid
        assert self._maps[0].grid is not None
        self.grid = Grid(0.0, 1.0, self._maps[0].grid.steps)
        self.low, self.high = 0.0, self.grid.high
        # Nodes that differ in what a word means must not read each other.
        meaning = np.array([grid.low + 0.0, grid.resolution, self.grid.steps]).view(np.uint64)
        objectives = int(hash64(np.arange(len(self._is_min)), self._is_min).sum())
        self.key = int(hash64(self._maps[0].key, objectives, *meaning)[0]) >> 1

    def _each(self, convert: Callable[[ValueMap, Grid], NDArray[Any]]) -> NDArray[Any]:
        """By the map of each element's objective."""
        as_max, as_min = (convert(own, own.grid) for own in self._maps)  # type: ignore[arg-type]
        return np.where(self._is_min, as_min, as_max)

    def inward(self, values: Floats, index: Ints) -> Floats:
        return self._each(lambda own, grid: grid.index(own.inward(values, index[:, None]))).astype(float)

    def outward(self, state: Floats) -> Floats:
        return self._each(lambda own, grid: own.outward(grid.value(state.astype(np.int64))))

    def winners(self, state: Floats) -> Ints | None:
        return self._maps[0].winners(state)


class MixedMap(ValueMap):
    """For whole vectors in the user's units, of which only some elements seek the minimum.

    All elements have to share one range, so those are mirrored in it, and not negated.
    """

    def __init__(self, rules: Rules, grid: Grid | None) -> None:
        super().__init__(structs.replace(rules, objective="max"), grid)
        self._is_min = rules.seeks_the_least

    def _mirrored(self, values: Floats) -> Floats:
        return np.where(self._is_min, self.low + self.high - values, values)

    def inward(self, values: Floats, index: Ints) -> Floats:
        return self._mirrored(super().inward(values, index))

    def outward(self, state: Floats) -> Floats:
        return super().outward(self._mirrored(state))


def whole_vector_map(rules: Rules, grid: Grid | None) -> ValueMap:
    """For a user's protocol that `takes_vectors`. It sees words only if they have to carry a winner."""
    if rules.winner or rules.elements is None:
        return value_map(rules, grid)
    if len(objectives := set(np.ravel(rules.objective).tolist())) > 1:
        return MixedMap(rules, grid)
    return ValueMap(structs.replace(rules, objective=objectives.pop()), grid)


def value_map(rules: Rules, grid: Grid | None) -> ValueMap:
    if rules.elements is not None and grid is not None:
        return VectorMap(rules, grid)
    return NamedValueMap(rules, grid) if rules.winner and grid is not None else ValueMap(rules, grid)
