"""Levels of a capture: clipping, the noise floor, and signs that someone else uses the band."""

from dataclasses import dataclass

import numpy as np

from baseband.arrays import TINY, Floats, Samples, decibels, energy, fft, power
from baseband.multitone.tones import window
from baseband.sync.beacon import median_noise

_RAIL = 0.99  # a converter's highest count lies a step under full scale
_PLUTO_STEP = 2.0**-11  # one count of 12 bits
_ROUND_DC = 1 / 256  # of the band on each side, which is left to the radio's own DC offset


def clipped_share(captures: Samples) -> Floats:
    """The share of each capture's I and Q values that sit at the converter's limit, |·| ≥ 0.99.

    >>> clipped_share(np.array([[1 + 0j, 0.5j]], np.complex64)).tolist()
    [0.25]
    """
    parts = captures.view(np.float32)
    if parts.max() < _RAIL and parts.min() > -_RAIL:
        return np.zeros(len(captures))
    return np.mean(np.abs(parts) >= _RAIL, axis=1)


@dataclass(frozen=True)
class Quiet:
    """The band while the bench is silent. Every array has shape (nodes,)."""

    noise_dbfs: Floats
    level_dbfs: Floats  # all that is in the band, but for DC
    step_dbfs: Floats  # the noise that the converter's steps add to any signal
    peak_db: Floats  # the strongest bin over the floor; noise alone gives about 9 dB
    peak_offset: Floats  # that bin's frequency, as a share of the sample rate


def measure_quiet(captures: Samples) -> Quiet:
    """Measure the noise and the strongest spur in captures of silence."""
    samples = captures.shape[1]
    bins, near_dc = power(fft(captures * window(samples))), round(_ROUND_DC * samples)
    # Noise under one count comes out as a constant and a few flips, beside which anything would stand out.
    gaps = np.diff(np.sort(captures.real, axis=1), axis=1)
    step = np.where(gaps > 0, gaps, np.inf).min(axis=1)
    rounding = np.maximum(np.nan_to_num(step, posinf=0), _PLUTO_STEP).astype(float) ** 2 / 6
    noise = np.maximum(median_noise(bins), rounding)
    away = bins[:, near_dc:-near_dc]
    offset = np.fft.fftfreq(samples)[near_dc + away.argmax(axis=1)]
    level = decibels(away.mean(axis=1))
    return Quiet(
        decibels(noise), level, decibels(rounding), decibels((away.max(axis=1) + TINY) / noise), offset
    )


class Silence:
    """Each node's mean and variance over its captures of a silent band. Arrays have shape (nodes,).

    >>> silence = Silence(1)
    >>> silence.add(slice(0, 1), np.array([[1, 3]], np.complex64))
    >>> silence.dc_offset.tolist(), silence.noise_power.tolist()
    ([(2+0j)], [1.0])
    """

    def __init__(self, nodes: int) -> None:
        self._captures = np.zeros(nodes)
        self.dc_offset, self.noise_power = np.zeros(nodes, dtype=complex), np.zeros(nodes)

    def add(self, rows: slice, captures: Samples) -> None:
        self._captures[rows] += 1
        exact = captures.astype(complex)
        mean = exact.mean(axis=1)
        exact -= mean[:, None]
        variance = energy(exact) / captures.shape[1]
        self.dc_offset[rows] += (mean - self.dc_offset[rows]) / self._captures[rows]
        self.noise_power[rows] += (variance - self.noise_power[rows]) / self._captures[rows]


def spectrum_dbfs(capture: Samples, points: int = 512) -> Floats:
    """One capture's power density in rising frequency. White noise reads its total power.

    It is 10 log₁₀ of the mean |X(k)|² over each point's bins, after a Hann window. It takes the first
    2ᵐ samples, so that any length has whole points.

    >>> int(spectrum_dbfs(np.exp(2j * np.pi * 0.3 * np.arange(64)), points=8).argmax())
    6
    """
    capture = capture[: 1 << len(capture).bit_length() - 1]
    bins = power(fft((capture * np.hanning(len(capture)) * (8 / 3) ** 0.5).astype(np.complex64)))
    return decibels(np.fft.fftshift(bins).reshape(min(points, len(capture)), -1).mean(axis=1))
