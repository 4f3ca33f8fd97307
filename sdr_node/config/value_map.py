"""The map from the user's values to those that a protocol sees, and back.

Arrays have shape (nodes,) for single values, and (nodes, elements) for vectors.
"""

from typing import Any

import numpy as np

from baseband.arrays import Floats, Ints
from sdr_node.config.grid import Grid
from sdr_node.config.settings import Rules


class ValueMap:
    """Rounds values to the grid, if there is one, and turns each minimum into a maximum.

    Values are negated if every element seeks the minimum. If only some do, all must still share one range,
    and so those are mirrored in it.

    >>> rules = Rules("exact", (0.0, 10.0), count=2, objective=("max", "min"), elements=2)
    >>> ValueMap(rules, None).inward(np.array([[3.0, 3.0]]), np.arange(1)).tolist()
    [[3.0, 7.0]]
    """

    def __init__(self, rules: Rules, grid: Grid | None) -> None:
        self._user_grid = grid
        low, high = rules.range[0], rules.range[1] if grid is None else grid.high
        self._sign: Any = rules.sign
        self._offset: Any = 0.0
        if rules.sign > 0 and not isinstance(rules.objective, str):
            self._sign, self._offset = np.where(rules.seeks_the_least, [[-1.0], [low + high]], [[1.0], [0.0]])
        # As the protocol sees them:
        self.low, self.high = (low, high) if rules.sign > 0 else (-high, -low)
        self.grid = None if grid is None else Grid(self.low, grid.resolution, grid.steps)

    def rounded(self, values: Floats) -> Floats:
        """The user's values on the user's grid."""
        return values if self._user_grid is None else self._user_grid.snap(values)

    def inward(self, values: Floats, index: Ints) -> Floats:
        """The values of the nodes at `index` as the protocol sees them.

        They are not `rounded`: a protocol counts in whole steps, also to a last point beyond the range.
        """
        grid = self._user_grid
        return self._offset + self._sign * (values if grid is None else grid.value(grid.index(values)))

    def outward(self, state: Floats) -> Floats:
        """A protocol's state in the user's units."""
        return self.rounded(self._sign * (state - self._offset) + 0.0)  # −0 becomes 0

    def winners(self, state: Floats) -> Ints | None:
        """The place in the scenario of the node that each state came from, if states tell."""
        return None


class NamedValueMap(ValueMap):
    """The map for `winner: true`: word = n · (the value's place on the grid) + (n − 1 − the node's place).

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
        self.grid = Grid(0.0, 1.0, (grid.steps + 1) * rules.count - 1)
        self.low, self.high = 0.0, self.grid.high

    def inward(self, values: Floats, index: Ints) -> Floats:
        places = self._values.index(super().inward(values, index))
        return (self._count * places.T + self._count - 1 - index).T.astype(float)

    def outward(self, state: Floats) -> Floats:
        return super().outward(self._values.value(state.astype(np.int64) // self._count))

    def winners(self, state: Floats) -> Ints:
        return self._count - 1 - state.astype(np.int64) % self._count


def value_map(rules: Rules, grid: Grid | None) -> ValueMap:
    """The map for a trial, whose protocol has this `grid` in the user's units."""
    return NamedValueMap(rules, grid) if rules.winner and grid is not None else ValueMap(rules, grid)
