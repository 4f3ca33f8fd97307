"""Pools the rounds in which a node hears the same thing, as if they were one longer frame."""

import numpy as np

from baseband.arrays import Floats
from baseband.legacy.fixed_frame.energy import PAIRS, pair_scatter
from baseband.received import Reception

_SAME_SIGMAS = 4.0  # a u this far from the pool, or a σ off by `_SAME_FACTOR`, starts a new pool
_SAME_FACTOR = 2.0
_LEAST_SIGMA = 0.003  # of the range: a bias that is the same in every subband shows in no scatter


class Pool:
    """A running mean of u, over at most about `rounds` rounds, for each of `nodes` nodes.

    No u has an expectation above the true maximum, so neither has a mean of them. Its σ comes from the
    scatter of the pairs' pooled residuals. Noise shrinks in those, but a steady tone or echo does not.
    """

    def __init__(self, nodes: int, span: float, rounds: int) -> None:
        self._least_variance, self._rounds = (_LEAST_SIGMA * span) ** 2, rounds
        self._count, self._mean, self._variance = np.zeros((3, nodes))
        self._residuals = np.zeros((nodes, PAIRS))

    def add(self, received: Reception) -> tuple[Floats, Floats]:
        """The pooled u and its σ; NaN where nothing was heard."""
        if received.residuals is None:
            return received.average, received.std_error
        variance = received.std_error**2
        same = (
            (
                (received.average - self._mean) ** 2
                < _SAME_SIGMAS**2 * (variance + self._variance / self._count.clip(1))
            )
            & (variance < _SAME_FACTOR**2 * self._variance)
            & (self._variance < _SAME_FACTOR**2 * variance)
        )
        self._count = np.where(same, np.minimum(self._count + 1, self._rounds), 1)
        share = 1 / self._count
        self._mean = np.where(same, self._mean + share * (received.average - self._mean), received.average)
        self._variance = np.where(same, self._variance + share * (variance - self._variance), variance)
        moved = self._residuals + share[:, None] * (received.residuals - self._residuals)
        self._residuals = np.where(same[:, None], moved, received.residuals)
        scatter = pair_scatter(self._residuals)
        return self._mean, np.sqrt(
            np.maximum(np.maximum(scatter, self._variance * share), self._least_variance)
        )
