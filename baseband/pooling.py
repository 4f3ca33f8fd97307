"""Pools the rounds in which a node hears the same thing, as if they were one longer frame."""

import numpy as np

from baseband.arrays import Floats
from baseband.received import Reception

_SAME_SIGMAS = 3.5  # a u this far above the pool starts a new one, and one this far below is left out
_OTHER_LINK = 4.0  # times sharper or vaguer than the pool: such a u counts as another at half that distance
_LEAST_SIGMA = 0.001  # of the range: covers a bias that is too small to show in any scatter


class Pool:
    """A running mean of u, over about the last `rounds` rounds, for each of `nodes` nodes.

        ū = Σ w u / Σ w        σ̄² = Σ w² σ² / (Σ w)²        w = λ^age / σ²,  λ = (rounds − 1)/(rounds + 1)

    No u has an expectation above the true maximum, so neither has a mean of them. Their errors are
    independent, because each round draws the cells' roles anew.

    >>> pool, one = Pool(nodes=1, span=1.0, rounds=1000), np.ones(1)
    >>> for u in (0.4, 0.6, 0.4, 0.6):
    ...     mean, sigma = pool.add(Reception(u * one, 0.1 * one, one > 0, one, one, one))
    >>> mean.round(2).tolist(), sigma.round(2).tolist()
    ([0.5], [0.05])
    """

    def __init__(self, nodes: int, span: float, rounds: int) -> None:
        self._span, self._fade = span, (rounds - 1) / (rounds + 1)
        self._mean = np.zeros(nodes)
        self._weight, self._variance, self._latest = np.zeros((3, nodes))  # in shares of the range

    def add(self, received: Reception) -> tuple[Floats, Floats]:
        """The pooled u and its σ. They mean nothing where nothing was heard."""
        heard, variance = received.heard, (received.std_error / self._span) ** 2
        if not (variance > 0).any() and not self._weight.any():
            return received.average, received.std_error  # without noise there is nothing to gain
        step = received.average - self._mean
        weight = 1 / (variance + 1e-12)
        # A near neighbour that lags must not wipe out what a far one that leads has added up to.
        alike = (variance < _OTHER_LINK**2 * self._latest) & (self._latest < _OTHER_LINK**2 * variance)
        reach = np.where(alike, _SAME_SIGMAS, _SAME_SIGMAS / 2)
        same = (step / self._span) ** 2 < reach**2 * (variance + self._variance)
        heard = heard & (same | (step > 0) | (self._weight == 0))
        self._latest = np.where(heard, variance, self._latest)
        total = weight + same * self._fade * self._weight
        share = weight / total
        self._mean = np.where(heard, self._mean + share * step, self._mean)
        pooled = (1 - share) ** 2 * self._variance + share**2 * variance
        self._variance = np.where(heard, pooled, self._variance)
        self._weight = np.where(heard, total, self._weight)
        return self._mean, self._span * np.sqrt(np.maximum(self._variance, _LEAST_SIGMA**2))
