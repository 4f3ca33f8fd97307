"""The analog frame's groups of cells as one capture shows them, and how far each is to be trusted."""

from dataclasses import dataclass

import numpy as np

from baseband.analog.frame import DATA, EMPTY, GROUPS, PILOT
from baseband.analog.pilots import Pilot
from baseband.arrays import TINY, Bools, Floats, Ints, median

_LOUD = 2.0  # times the typical group's energy; what lies above counts as interference
_ROUGHNESS = 0.1  # the variance of a group's signal that no floor explains, as a share of its square
_WILD = 3.5  # times the groups' upper quartile; a group whose cell stands out further is dropped
_UPPER_QUARTILE = int(0.75 * GROUPS)
_DROPPED = 0.1  # of the median weight; a group with less is reported as interference


@dataclass(frozen=True)
class Groups:
    """Powers per bin. Every array has shape (nodes, 44)."""

    data: Floats  # each group's own r
    pilot: Floats  # and its r′
    empty: Floats  # its empty cell
    floor: Floats  # what the empty cells of the two groups beside it would have that be
    weights: Floats  # w, which sum to 1

    def mean(self, values: Floats) -> Floats:
        """Σ w·v."""
        return np.vecdot(self.weights, values)

    def variance_of_mean(self, variances: Floats) -> Floats:
        """Σ w²·var(v), for groups that err independently."""
        return np.vecdot(self.weights**2, variances)

    @property
    def concentration(self) -> Floats:
        """Σ w², which is 1 over the number of groups that count."""
        return (self.weights**2).sum(axis=1)

    @property
    def dropped(self) -> Bools:
        return self.weights < _DROPPED * median(self.weights)


def read_groups(levels: Floats, roles: Ints, pilot: Pilot) -> Groups:
    """The groups of one capture, from the power per bin in each cell, (nodes, 224).

    A weight must not depend on which of a group's cells was hit, or it would favour one role. So it comes
    from the empty cells beside the group, from all its five cells together, and from how far any one cell
    stands from its twin.
    """
    cells = levels.take(roles.T, axis=1)  # (nodes, roles, groups)
    empty = cells[:, EMPTY]
    r, r_pilot = pilot.sums(cells[:, DATA].mean(axis=1) - empty, cells[:, PILOT].mean(axis=1) - empty)
    floor = _mean_of_neighbours(empty)
    weights = 1 / _expected_variance(cells.sum(axis=1), floor, np.maximum(median(r_pilot), 0))
    weights *= _is_tame(cells, floor, weights)
    return Groups(r, r_pilot, empty, floor, weights / weights.sum(axis=1, keepdims=True))


def _mean_of_neighbours(empty: Floats) -> Floats:
    mirrored = np.concatenate([empty[:, 1:2], empty, empty[:, -2:-1]], axis=1)
    return (mirrored[:, :-2] + mirrored[:, 2:]) / 2


def _expected_variance(total: Floats, floor: Floats, signal: Floats) -> Floats:
    """The variance of a signal S over a disturbance N.

    Up to a common factor it is N (N + 2S), and some roughness.
    """
    disturbance = floor + np.maximum(total - _LOUD * median(total), 0) / 2
    return disturbance * (disturbance + 2 * signal) + _ROUGHNESS * signal**2 + TINY**2


def _is_tame(cells: Floats, floor: Floats, weights: Floats) -> Bools:
    """False where a cell stands out, from its twin or as the empty one from the floor."""
    data_apart, pilot_apart = (
        np.abs(twins[:, 0] - twins[:, 1]) for twins in (cells[:, DATA], cells[:, PILOT])
    )
    hit = np.maximum(np.maximum(data_apart, pilot_apart), cells[:, EMPTY] - floor) * np.sqrt(weights)
    # Not the median: where an echo or a CFO touches many groups, they must all show in σ.
    return hit <= _WILD * np.sort(hit, axis=1)[:, _UPPER_QUARTILE, None]
