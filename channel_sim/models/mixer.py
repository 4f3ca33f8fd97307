"""Superposition: every receiver's sum of every sender, through the links' fading and echoes."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from channel_sim.arrays import Bools, Floats, Ints, Samples, Stream
from channel_sim.config import ChannelConfig
from channel_sim.models.fading import Model, PathFading
from channel_sim.models.topology import Topology

_DENSE_FROM = 0.04  # share of all possible links above which one matrix product beats a sparse one
Spread = Callable[[Any, Any], Iterable[Any]]
"""Like `map`."""

_PIECE = 2048  # samples that one thread mixes at a time
_GROUP = 8192  # samples for which one thread computes Doppler gains at a time
_GAINS_AT_ONCE = 1 << 14  # bounds the memory for coefficients when Doppler makes many blocks


class Mixer:
    """Applies the links to all senders' samples s, so that receiver i gets

        yᵢ[n] = Σⱼ Σₚ √(Gᵢⱼ·wₚ)·hᵢⱼₚ·sⱼ[n − dₚ] + cᵢ·sᵢ[n].

    G is a link's mean power gain. Path p has the fading h, a delay of d samples and the share w of the
    power. c is the radio's `self_interference`, (nodes,), which does not fade.
    """

    def __init__(
        self,
        topology: Topology,
        config: ChannelConfig,
        self_interference: Samples,
        seed: int,
        trial: int,
        model: Model | None = None,
    ):
        self._nodes, self._self_interference = topology.nodes, self_interference
        self._delays = [0, *(echo.delay_samples for echo in config.multipath)]
        self.history = max(self._delays)
        shares = 10 ** (np.array([0.0, *(echo.gain_db for echo in config.multipath)]) / 10)
        self._shares, paths = shares / shares.sum(), range(len(shares))
        draws = [
            (Stream.FADING.rng(seed, trial, path), Stream.FADING.key(seed, trial, path)) for path in paths
        ]
        self._paths = [PathFading(config, topology, *draws[path], model, direct=path == 0) for path in paths]
        self.generators = [path.rng for path in self._paths]
        self._laid_out: Topology | None = topology  # None while that is being changed, should it break off
        self._lay_out(topology)
        self.relink(topology)

    def relink(self, topology: Topology) -> None:
        """Go on with these links and mean gains."""
        if self._laid_out is None or not topology.has_the_links_of(self._laid_out):
            self._laid_out = None
            self._lay_out(topology)
            for path in self._paths:
                path.relink(topology)
        self._laid_out = topology
        self._strength = np.sqrt(np.outer(self._shares, 10 ** (topology.gains_db / 10)), dtype="f4")

    def _lay_out(self, topology: Topology) -> None:
        """Index the links, followed by one from each radio to itself, for `_matrix`."""
        nodes = self._nodes
        self.senders = np.concatenate([topology.senders, np.arange(nodes)])
        self.receivers = np.concatenate([topology.receivers, np.arange(nodes)])
        self._dense = len(self.senders) > _DENSE_FROM * nodes**2
        self._order = np.argsort(self.receivers, kind="stable")
        self._columns = self.senders[self._order]
        self._row_starts = np.searchsorted(self.receivers[self._order], np.arange(nodes + 1))

    def _matrix(self, gains: Samples) -> Samples | csr_array:
        """One gain for each of `senders` as a matrix, (receivers, senders)."""
        if not self._dense:
            return csr_array((gains[self._order], self._columns, self._row_starts), (self._nodes,) * 2)
        matrix = np.zeros((self._nodes,) * 2, dtype=np.complex64)
        matrix[self.receivers, self.senders] = gains
        return matrix

    def mix(
        self,
        sent: Samples,
        out: Samples,
        start_s: float,
        sample_rate_hz: float,
        tuned: Bools,
        spread: Spread,
        is_silent: bool = False,
    ) -> None:
        """Fill `out`, (nodes, samples), from `sent`, which has `history` earlier samples in front.

        `tuned` has an entry for each of `senders`: False where the receiver is on another frequency.
        """
        samples = out.shape[1]
        hold = min(samples, self._paths[0].hold_samples(sample_rate_hz) or samples)
        starts = np.arange(0, samples, hold)
        at_once = min(max(1, _GAINS_AT_ONCE // len(self.senders)), max(1, _GROUP // hold))
        groups = [starts[first : first + at_once] for first in range(0, len(starts), at_once)]

        def mix_group(spread: Spread, group: Ints) -> None:
            times_s = start_s + (group + hold / 2) / sample_rate_hz
            gains = [self._gains(path, times_s, is_silent) * tuned for path in range(len(self._delays))]
            if is_silent:  # the fading has gone on all the same
                return
            pieces = []
            for block, start in enumerate(group.tolist()):
                matrices, end = [self._matrix(path[block]) for path in gains], min(start + hold, samples)
                pieces += [(matrices, at, min(at + _PIECE, end)) for at in range(start, end, _PIECE)]
            list(spread(partial(self._mix_piece, sent, out), pieces))

        if is_silent:
            out[:] = 0
        if len(groups) == 1:
            mix_group(spread, groups[0])
        else:  # Doppler, whose gains depend on the time alone
            list(spread(partial(mix_group, map), groups))

    def _mix_piece(self, sent: Samples, out: Samples, piece: tuple[list[Any], int, int]) -> None:
        """Mix a stretch of samples over which the gains, a matrix for each path, are held."""
        matrices, start, end = piece
        target = out[:, start:end]
        for delay, matrix in zip(self._delays, matrices, strict=True):
            source = sent[:, start + self.history - delay : end + self.history - delay]
            if delay:
                target += matrix @ source
            elif self._dense:
                np.matmul(matrix, source, out=target)
            else:
                target[:] = matrix @ source

    def _gains(self, path: int, times_s: Floats, is_silent: bool = False) -> Samples:
        """One path's amplitude gains with the self-interference behind them, as (times, links + nodes)."""
        to_itself = np.broadcast_to(self._self_interference * (path == 0), (len(times_s), self._nodes))
        return np.concatenate(
            [self._paths[path].gains(times_s, is_silent) * self._strength[path], to_itself], axis=1
        )
