"""Channel coefficients. This module makes them; the medium applies them."""

import numpy as np

from channel_sim.arrays import Floats, Samples, phasors
from channel_sim.config import ChannelConfig

_SINUSOIDS = 32
_HOLD_ERROR = 1e-4  # the power of the error from holding a gain for a block, against the link's own


class Fading:
    """Complex gains h of mean power 1 for `links` independent paths.

    With Doppler, each path is a sum of sinusoids that arrive from evenly spread, random angles. That is
    Clarke's model, with autocorrelation J₀(2π f τ). Only a `direct` path has a line-of-sight part.
    """

    def __init__(self, config: ChannelConfig, links: int, rng: np.random.Generator, direct: bool = True):
        self._links, self._rng = links, rng
        self._steady: Samples | None = None
        self._doppler_hz = config.doppler_hz if config.fading in ("rayleigh", "rician") else None
        k = config.rician_k if config.fading == "rician" and direct else 0.0
        self._scattered = np.float32((1 + k) ** -0.5)
        self._sight = (k / (1 + k)) ** 0.5 * phasors(rng.uniform(0, 2 * np.pi, links))
        if config.fading == "none":
            self._steady = phasors(rng.uniform(0, 2 * np.pi, links))
        elif config.fading == "static":
            self._steady = self._gaussian()
        elif self._doppler_hz is not None:
            shape = (links, _SINUSOIDS)
            arrival = np.pi * (np.arange(_SINUSOIDS) + rng.random(shape)) / _SINUSOIDS
            self._shifts_hz = self._doppler_hz * np.cos(arrival)
            self._start_cycles = rng.random(shape)

    def _gaussian(self) -> Samples:
        return self._rng.standard_normal(2 * self._links, dtype=np.float32).view(np.complex64) * 0.5**0.5

    def hold_samples(self, sample_rate_hz: float) -> int | None:
        """For how many samples a gain may be held, a power of two; None for a whole frame.

        Holding for a time T leaves an error of power (2π f T)²/24.
        """
        if not self._doppler_hz:
            return None
        longest = (24 * _HOLD_ERROR) ** 0.5 / (2 * np.pi * self._doppler_hz) * sample_rate_hz
        return 1 << max(0, int(np.log2(longest)))

    def gains(self, times_s: Floats) -> Samples:
        """Shape (times, links). Without Doppler, each call is a fresh draw that holds for all its times."""
        if self._steady is not None:
            return np.broadcast_to(self._steady, (len(times_s), self._links))
        if self._doppler_hz is None:
            return np.broadcast_to(
                self._sight + self._scattered * self._gaussian(), (len(times_s), self._links)
            )
        # The phase at the first time needs double precision; the short steps from there do not.
        start = (2 * np.pi * ((self._start_cycles + self._shifts_hz * times_s[0]) % 1)).astype(np.float32)
        speed = (2 * np.pi * self._shifts_hz).astype(np.float32)
        angle = start + speed * (times_s - times_s[0]).astype(np.float32)[:, None, None]
        mean = np.full(_SINUSOIDS, self._scattered * _SINUSOIDS**-0.5, dtype=np.float32)
        return self._sight + (np.cos(angle) @ mean + 1j * (np.sin(angle) @ mean))
