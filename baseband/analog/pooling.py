"""Pools the rounds in which a node hears the same thing, as if they were one longer frame."""

import numpy as np

from baseband.analog.pilots import SHUFFLED, Pilot
from baseband.arrays import Bools, Floats
from baseband.received import Reception

_OTHER_LINK = 4.0  # times sharper or vaguer than the last u: it comes from other senders
_OTHER_LINK_SIGMAS = 1.75  # and so differs from the pool at this distance already
_MARGINAL_SHARE = 1 / 3  # of σ. The default guard then covers a bias of 1.5 σ, as where few frames are heard
_NO_NOISE = 1e-12  # keeps the weight of a u without noise finite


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

    def __init__(
        self, nodes: int, span: float, rounds: int, pilot: Pilot = SHUFFLED, samples: int = 16384
    ) -> None:
        """`span` is the width of the range, and `samples` the length of a frame."""
        self._span, self._least_sigma, self._same_sigmas = span, pilot.least_sigma(samples), pilot.same_sigmas
        self._fade = (rounds - 1) / (rounds + 1)  # λ
        self._mean = np.zeros(nodes)  # ū
        self._weight = np.zeros(nodes)  # Σ w; 0 while the pool is empty
        self._variance = np.zeros(nodes)  # σ̄², in shares of the range
        self._latest = np.zeros(nodes)  # σ² of the last u that was taken in, likewise

    def add(self, received: Reception) -> tuple[Floats, Floats]:
        """The pooled u and its σ. They mean nothing where nothing was heard."""
        variance = (received.std_error / self._span) ** 2
        if not (variance > 0).any() and not self._weight.any():
            return received.average, received.std_error  # without noise there is nothing to gain
        step = received.average - self._mean
        same = self._is_the_same(step, variance)
        # A near neighbour that lags must not wipe out what a far one that leads has added up to.
        taken = received.heard & (same | (step > 0) | (self._weight == 0))
        self._take_in(taken, same, step, variance)
        error = self._span * np.sqrt(np.maximum(self._variance, self._least_sigma**2))
        return self._mean, error + _selection_error(received)

    def _is_the_same(self, step: Floats, variance: Floats) -> Bools:
        same_link = (variance < _OTHER_LINK**2 * self._latest) & (self._latest < _OTHER_LINK**2 * variance)
        reach = np.where(same_link, self._same_sigmas, _OTHER_LINK_SIGMAS)
        return (step / self._span) ** 2 < reach**2 * (variance + self._variance)

    def _take_in(self, taken: Bools, same: Bools, step: Floats, variance: Floats) -> None:
        """Add u to the pools of the nodes in `taken`.

        A u that is not the `same` as the pool starts a new one.
        """
        weight = 1 / (variance + _NO_NOISE)
        total = weight + same * self._fade * self._weight
        share = weight / total
        pooled = (1 - share) ** 2 * self._variance + share**2 * variance
        self._mean = np.where(taken, self._mean + share * step, self._mean)
        self._variance = np.where(taken, pooled, self._variance)
        self._weight = np.where(taken, total, self._weight)
        self._latest = np.where(taken, variance, self._latest)


def _selection_error(received: Reception) -> Floats | float:
    """What no mean removes: a marginal sender is heard only when noise lifts r′, and with it r."""
    if received.is_marginal is None:
        return 0.0
    return np.where(received.is_marginal, _MARGINAL_SHARE * received.std_error, 0)
