"""Fading: each link's complex gain h over time. This module makes it, and the medium applies it."""

from collections.abc import Callable

import numpy as np

from channel_sim.arrays import Floats, Ints, Samples, phasors
from channel_sim.config import ChannelConfig
from channel_sim.models.fading_model import Links
from channel_sim.models.keyed_random import KeyedDraws, carried_over
from channel_sim.models.topology import Topology

Model = Callable[[], Callable[[Links, float, np.random.Generator], Samples]]
"""Makes an instance of a user's `FadingModel`, and gives its `gains`."""

_SINUSOIDS = 32
_MEAN_AMPLITUDE, _LEAST_AMPLITUDE = np.float32(np.pi**0.5 / 2), np.float32(1e-30)  # of a Gaussian gain
_HOLD_ERROR = 1e-4  # the power of the error from holding a gain for a block, against the link's own


def _gaussian(links: int, rng: np.random.Generator | KeyedDraws) -> Samples:
    """Circular Gaussian gains of mean power 1, as (links,)."""
    return rng.standard_normal(2 * links, dtype=np.float32).view(np.complex64) * 0.5**0.5


def _with_rayleigh_power(gains: Samples) -> Samples:
    """Gaussian gains, rescaled so that ξ = |h|² itself is Rayleigh with mean 1, as in the paper."""
    return gains / np.sqrt(np.maximum(np.abs(gains), _LEAST_AMPLITUDE) * _MEAN_AMPLITUDE)


class Fading:
    """Complex gains h of mean power 1, for `links` independent paths.

        h(t) = √(K/(1 + K))·exp(jθ) + √(1/(1 + K))·g(t)

    K is `rician_k` for the `direct` path under `rician`, and else 0. θ is uniform, and stays. Without
    Doppler, g is a circular Gaussian of power 1, drawn anew for each frame, or only once under `static`.
    Under `none`, h is exp(jθ). With a Doppler shift f in Hz, g follows Clarke's model,

        g(t) = Σₘ exp(j2π(f·cos(αₘ)·t + φₘ)) / √M,

    with M = 32 evenly spread, random angles of arrival αₘ. Its autocorrelation is J₀(2π f τ).
    """

    def __init__(self, config: ChannelConfig, links: int, rng: np.random.Generator, direct: bool = True):
        self._kind, self._links, self.rng = config.fading, links, rng
        self._doppler_hz = None if config.fading in ("none", "static") else config.doppler_hz
        self._k = config.rician_k if config.fading == "rician" and direct else 0.0
        self._scattered = np.float32((1 + self._k) ** -0.5)
        self._lasting = self._first = self._draw_lasting(links, rng)

    def _draw_lasting(self, links: int, rng: np.random.Generator | KeyedDraws) -> dict[str, np.ndarray]:
        """What a link keeps from frame to frame. Each array has a row for each link."""
        angle = rng.uniform(0, 2 * np.pi, links)  # also if it is not needed, so that later draws stay put
        if self._kind == "none":
            return {"steady": phasors(rng.uniform(0, 2 * np.pi, links))}
        if self._kind == "static":
            return {"steady": _gaussian(links, rng)}
        lasting: dict[str, np.ndarray] = {}
        if self._k:
            lasting["sight"] = (self._k / (1 + self._k)) ** 0.5 * phasors(angle)
        if self._doppler_hz is not None:
            shape = (links, _SINUSOIDS)
            arrival = np.pi * (np.arange(_SINUSOIDS) + rng.random(shape)) / _SINUSOIDS
            lasting |= {"shifts_hz": self._doppler_hz * np.cos(arrival), "start_cycles": rng.random(shape)}
        return lasting

    def relink(self, first_ids: Ints, ids: Ints, key: int) -> None:
        """Go on with the links `ids`. Each has the same fading whenever it is there, whatever others do."""
        self._links = len(ids)
        if self._first:
            places, new_ids = carried_over(first_ids, ids)
            new = self._draw_lasting(len(new_ids), KeyedDraws(key, new_ids))
            self._lasting = {name: np.concatenate([self._first[name], new[name]])[places] for name in new}

    def hold_samples(self, sample_rate_hz: float) -> int | None:
        """For how many samples a gain may be held, a power of two; None for a whole frame.

        Holding for a time T leaves an error of power (2π f T)²/24.
        """
        if not self._doppler_hz:
            return None
        longest = (24 * _HOLD_ERROR) ** 0.5 / (2 * np.pi * self._doppler_hz) * sample_rate_hz
        return 1 << max(0, int(np.log2(longest)))

    def gains(self, times_s: Floats) -> Samples:
        """The gains at `times_s`, as (times, links).

        Without Doppler, each call is a fresh draw that holds for all its times.
        """
        gains = self._plain_gains(times_s)
        return _with_rayleigh_power(gains) if self._kind == "rayleigh-power" else gains

    def _plain_gains(self, times_s: Floats) -> Samples:
        """The h(t) of the class's equation, as (times, links)."""
        lasting, shape = self._lasting, (len(times_s), self._links)
        if "steady" in lasting:
            return np.broadcast_to(lasting["steady"], shape)
        sight = lasting.get("sight", np.complex64(0))
        if self._doppler_hz is None:
            return np.broadcast_to(sight + self._scattered * _gaussian(self._links, self.rng), shape)
        shifts_hz = lasting["shifts_hz"]
        # The phase at the first time needs double precision; the short steps from there do not.
        start = (2 * np.pi * ((lasting["start_cycles"] + shifts_hz * times_s[0]) % 1)).astype(np.float32)
        speed = (2 * np.pi * shifts_hz).astype(np.float32)
        angle = start + speed * (times_s - times_s[0]).astype(np.float32)[:, None, None]
        mean = np.full(_SINUSOIDS, self._scattered * _SINUSOIDS**-0.5, dtype=np.float32)
        return sight + (np.cos(angle) @ mean + 1j * (np.sin(angle) @ mean))


class PathFading:
    """The fading of one path of every link in a network that may change: one of ours, or a user's model."""

    def __init__(
        self,
        config: ChannelConfig,
        links: Topology,
        rng: np.random.Generator,
        key: int,
        model: Model | None,
        direct: bool = True,
    ) -> None:
        """Draw the fading of `links`. `key` seeds the links that come later."""
        self.rng, self._key, self._is_reciprocal = rng, key, config.reciprocal
        self._first = self._links = links
        self._source = Fading(config, len(links.senders), rng, direct) if model is None else model()

    def relink(self, links: Topology) -> None:
        self._links = links
        if isinstance(self._source, Fading):
            self._source.relink(self._first.ids, links.ids, self._key)

    def hold_samples(self, sample_rate_hz: float) -> int | None:
        return self._source.hold_samples(sample_rate_hz) if isinstance(self._source, Fading) else None

    def gains(self, times_s: Floats, is_silent: bool = False) -> Samples:
        """The gains at `times_s`, as (times, links).

        A user's model may remember calls, so a diagnosis in silence makes none.
        """
        links = self._links
        if isinstance(self._source, Fading):
            gains = self._source.gains(times_s)
        elif is_silent or not len(links.senders):
            gains = np.zeros((len(times_s), len(links.senders)), dtype=np.complex64)
        else:
            shown = Links(links.senders.copy(), links.receivers.copy(), links.nodes)
            gains = self._source(shown, float(times_s[0]), self.rng)[None]
        return gains[:, links.first_directions] if self._is_reciprocal else gains
