"""The analog frame's groups of cells as one capture shows them, and how far each is to be trusted."""

from dataclasses import dataclass

import numpy as np

from baseband.analog.frame import DATA, EMPTY, GROUPS, PILOT
from baseband.analog.pilots import Pilot
from baseband.arrays import TINY, Bools, Floats, Ints, median

_LOUD = 2.0  # times the typical group's energy; what lies above counts as interference
STEADY_BINS = 10  # a cell with fewer scatters so much that chance alone often makes it loud or quiet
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


def read_groups(levels: Floats, roles: Ints, pilot: Pilot, bins: Floats) -> Groups:
    """The groups of one capture, from the power per bin in each cell, (nodes, 224), a mean of `bins` bins.

    A weight must not depend on which of a group's cells was hit, or it would favour one role. So it comes
    from the empty cells beside the group, from all its five cells together, and from how far any one cell
    stands from its twin.
    """
    cells = levels.take(roles.T, axis=1)  # (nodes, roles, groups)
    empty = cells[:, EMPTY]
    r, r_pilot = pilot.sums(cells[:, DATA].mean(axis=1) - empty, cells[:, PILOT].mean(axis=1) - empty)
    floor = _floor_beside(empty, bins)
    excess = _loud_excess(cells.sum(axis=1), bins)
    weights = 1 / _expected_variance(floor + excess / 2, np.maximum(median(r_pilot), 0))
    weights *= _is_tame(cells, floor, weights)
    return Groups(r, r_pilot, empty, floor, weights / weights.sum(axis=1, keepdims=True))


def _floor_beside(empty: Floats, bins: Floats) -> Floats:
    """The mean of the two neighbours' empty cells; for narrow cells, at least the median of all.

    Two narrow cells are often quiet by chance. Their group would get most of the weight, and noise in it
    would pass for a sender.
    """
    mirrored = np.concatenate([empty[:, 1:2], empty, empty[:, -2:-1]], axis=1)
    beside = (mirrored[:, :-2] + mirrored[:, 2:]) / 2
    return np.where(bins[:, None] < STEADY_BINS, np.maximum(beside, median(empty)), beside)


def _loud_excess(total: Floats, bins: Floats) -> Floats:
    """The part of each group's energy that counts as interference.

    The margin over the typical group grows as a cell's scatter does. Otherwise the weights would cut off the
    peaks of the stronger role, and so pull u towards the middle of the range.
    """
    margin = (_LOUD - 1) * np.sqrt(np.maximum(STEADY_BINS / bins, 1))
    return np.maximum(total - (1 + margin[:, None]) * median(total), 0)


def _expected_variance(disturbance: Floats, signal: Floats) -> Floats:
    """The variance of a signal S over a disturbance N, up to a factor: N (N + 2S), and some roughness."""
    return disturbance * (disturbance + 2 * signal) + _ROUGHNESS * signal**2 + TINY**2


def _is_tame(cells: Floats, floor: Floats, weights: Floats) -> Bools:
    """False where a cell stands out, from its twin or as the empty one from the floor."""
    data_apart, pilot_apart = (
        np.abs(twins[:, 0] - twins[:, 1]) for twins in (cells[:, DATA], cells[:, PILOT])
    )
    hit = np.maximum(np.maximum(data_apart, pilot_apart), cells[:, EMPTY] - floor) * np.sqrt(weights)
    # Not the median: where an echo or a CFO touches many groups, they must all show in σ.
    return hit <= _WILD * np.sort(hit, axis=1)[:, _UPPER_QUARTILE, None]
