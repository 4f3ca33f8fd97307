"""The paper's channel: real positive fading coefficients, perfect timing, no noise."""

import numpy as np

from channel_sim.arrays import Bools, Floats, Ints, Stream
from channel_sim.config import ChannelConfig
from channel_sim.models.fading import Model, PathFading
from channel_sim.models.topology import Topology


class Superposition:
    """One use of the channel: the links whose senders are on the air, with their coefficients ξ = |h|²."""

    def __init__(self, nodes: int, senders: Ints, receivers: Ints, coefficients: Floats) -> None:
        self._nodes, self._senders, self._receivers = nodes, senders, receivers
        self._coefficients = coefficients
        self._starts = np.flatnonzero(np.diff(receivers, prepend=-1))
        self.senders_heard: Ints = np.bincount(receivers, minlength=nodes)
        self.heard: Bools = self.senders_heard > 0

    def _reduce(self, how: np.ufunc, per_link: np.ndarray) -> np.ndarray:
        """Reduce an array of shape (links,) over each receiver's links, to (nodes,). 0 for no link."""
        out = np.zeros(self._nodes, dtype=per_link.dtype)
        out[self.heard] = how.reduceat(per_link, self._starts)
        return out

    def total(self, signals: Floats) -> Floats:
        """Σ ξ·signal at each receiver. `signals` and the result have shape (nodes,)."""
        return self._reduce(np.add, self._coefficients * signals[self._senders])

    def mean(self, signals: Floats, negligible: float = 0.0) -> Floats:
        """Σ ξ·signal / Σ ξ at each receiver; NaN where nothing arrives.

        It is summed as a distance below the largest signal. Rounding then cannot push it above that one,
        and equal signals come out unchanged to the last bit, as they do in exact arithmetic. A
        `negligible` distance counts as none.
        """
        arriving = signals[self._senders]
        top, bottom = self._reduce(np.maximum, arriving), self._reduce(np.minimum, arriving)
        below = self._reduce(np.add, self._coefficients * (top[self._receivers] - arriving))
        weight = np.where(self.heard, self._reduce(np.add, self._coefficients), np.nan)
        distance = below / weight
        return np.maximum(top - distance * (distance > negligible), bottom)

    def any_bits(self, words: Ints, codes: Ints | None = None) -> Ints:
        """The OR of the words that arrive with the receiver's own code: without noise, any energy is seen."""
        understood = codes is None or codes[self._senders] == codes[self._receivers]
        return self._reduce(np.bitwise_or, words[self._senders] * understood)


class IdealChannel:
    """The paper's multiple-access channel, in which receiver i gets

        rᵢ = Σⱼ ξᵢⱼ·sⱼ,   with ξᵢⱼ = Gᵢⱼ·|hᵢⱼ|².

    The sum is over the neighbours j that send. G is a link's mean power gain, and h its fading.
    """

    def __init__(
        self,
        topology: Topology,
        config: ChannelConfig,
        frame_s: float,
        seed: int,
        trial: int = 0,
        model: Model | None = None,
    ) -> None:
        self._topology, self._frame_s = topology, frame_s
        rng, key = Stream.FADING.rng(seed, trial), Stream.FADING.key(seed, trial)
        self._fading = PathFading(config, topology, rng, key, model)
        self._faded = config.fading != "none"
        self._mean = 10 ** (topology.gains_db / 10)
        self._frames, self._silent_s = 0, 0.0
        self._is_relinking = False  # stays set if that breaks off

    def use_frames(self, frame_s: float) -> None:
        """Let a frame take this long from now on. The time so far stays as it is."""
        self._silent_s += self._frames * (self._frame_s - frame_s)
        self._frame_s = frame_s

    def relink(self, topology: Topology) -> None:
        """Go on with these links and mean gains."""
        if self._is_relinking or not topology.has_the_links_of(self._topology):
            self._is_relinking = True
            self._fading.relink(topology)
        self._topology, self._mean = topology, 10 ** (topology.gains_db / 10)
        self._is_relinking = False

    def bookmark(self) -> None:
        """Do nothing, since nobody listens to this channel between trials."""

    def rewind(self) -> None:
        """Do nothing, since there is nothing to undo."""

    def pass_time(self, seconds: float) -> None:
        self._silent_s += seconds

    def use(self, sending: Bools) -> Superposition:
        """Draw one frame's coefficients for the nodes that are `sending`, (nodes,)."""
        coefficients = self._mean
        if self._faded:
            gains = self._fading.gains(np.array([self._frames * self._frame_s + self._silent_s]))[0]
            coefficients = self._mean * np.abs(gains).astype(float) ** 2
        self._frames += 1
        links = self._topology
        live = sending[links.senders] & (coefficients > 0)
        return Superposition(links.nodes, links.senders[live], links.receivers[live], coefficients[live])
