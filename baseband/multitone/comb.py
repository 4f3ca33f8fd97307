"""The comb of 448 tones that value frames and ACKs are sent on, and the receiver of each frame length.

The tones lie 1/512 of the sample rate apart, so a frame is one block of 512 samples, sent 1, 2, 4 or 8 times.
A frame with L lanes is L times as long and has L times the tones, of which every L-th is a lane. Each tone
keeps its energy then. In return, carriers must agree L times as well.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from baseband.arrays import (
    FRAME_RMS,
    PHASORS,
    TINY,
    Floats,
    Ints,
    Samples,
    decibels,
    fft,
    flat_places,
    hash64,
    power,
)

TONES = 448  # of one lane
BLOCK_SAMPLES = 512
_FIRST_TONE = 2  # spacings from the carrier, to stay clear of DC
_IMAGE = 10 ** (-22 / 10)  # this share of a tone's mirror is discounted, as it may be its IQ image
_TONE_NUMBERS = np.arange(TONES, dtype=np.uint64)
_SMALL_OFFSET_BINS = 1e-3  # at which the slope of a window's response is taken

RECTANGULAR, HANN, BLACKMAN_HARRIS = (1.0,), (0.5, -0.5), (0.35875, -0.48829, 0.14128, -0.01168)
"""Windows, as the weights of their cosines."""


@dataclass(frozen=True)
class Receiver:
    """How the tones are read from a frame of one length. Its window has a null on every other tone."""

    window: tuple[float, ...]
    reach: int  # bins that are read on each side of a tone's own
    over_noise: float  # times the median idle tone; noise alone passes that in about one tone of a hundred
    median_noise: float  # of a tone, as a share of its mean
    spill: float  # this share of a tone's two neighbours is discounted, as a CFO spills that much over
    least_snr_db: float  # at which half of a lone sender's values are decoded


RECEIVERS = {
    512: Receiver(RECTANGULAR, 0, 6.6, math.log(2), 10 ** (-26 / 10), -4.0),
    1024: Receiver(HANN, 0, 6.6, math.log(2), 10 ** (-32 / 10), -5.0),
    2048: Receiver(BLACKMAN_HARRIS, 0, 6.6, math.log(2), 0.0, -7.0),
    4096: Receiver(BLACKMAN_HARRIS, 2, 3.5, 1.0, 0.0, -8.0),
}
"""By the samples of one lane. One bin's noise is exponential, and spreads wider than a sum of five."""


@dataclass(frozen=True)
class ToneLevels:
    """The tones of each node's capture in rising frequency, (nodes, tones), and the spectrum behind them."""

    plain: Floats  # the power round each tone
    clean: Floats  # less what may be the image of its mirror, or the spill of its neighbours
    spectrum: Samples


@lru_cache(maxsize=512)
def _order(code: int) -> Ints:
    return np.argsort(hash64(code, _TONE_NUMBERS))


def permute(codes: Ints) -> Ints:
    """Each code's order of a lane's tones, (codes, 448)."""
    listed = codes.tolist()
    if len(set(listed)) == 1:
        return np.broadcast_to(_order(listed[0]), (len(listed), TONES))
    return np.array([_order(code) for code in listed])


class Comb:
    """Synthesises and measures frames with so many `lanes` of `tone_samples` samples each.

    >>> comb = Comb(1024)
    >>> frames = comb.synthesise(np.array([[7, 300]]), np.array([[1.0, 1.0]]), keys=np.array([1]))
    >>> frames.shape, np.flatnonzero(comb.measure(frames).clean[0] > 1).tolist()
    ((1, 1024), [7, 300])
    """

    def __init__(self, tone_samples: int, lanes: int = 1) -> None:
        self.receiver, self.samples = RECEIVERS[tone_samples], lanes * tone_samples
        self._tone_samples, self._blocks = tone_samples, tone_samples // BLOCK_SAMPLES
        side = _FIRST_TONE * lanes + np.arange(lanes * TONES // 2)
        self._block_bins = np.concatenate(
            [lanes * BLOCK_SAMPLES - side[::-1], side]
        )  # the reverse are mirrors
        self._bins = self._blocks * self._block_bins
        self._reach = np.arange(-self.receiver.reach, self.receiver.reach + 1)
        time = np.arange(self.samples) / self.samples
        shape = np.cos(2 * np.pi * np.outer(time, range(len(self.receiver.window)))) @ self.receiver.window
        self._window = (shape / np.sqrt(np.mean(shape**2))).astype(np.float32)
        lone_tone = fft(self._window.astype(complex))
        self._share_read = power(lone_tone[self._reach]).sum() / self.samples  # of a tone's power
        self._tilt_per_bin = 1.0
        offset_tone = fft(self._window * np.exp(2j * np.pi * _SMALL_OFFSET_BINS * time))
        self._tilt_per_bin = (
            self._offsets_at(offset_tone[None], np.zeros((1, 1), int)).item() / _SMALL_OFFSET_BINS
        )

    def synthesise(self, tones: Ints, shares: Floats, keys: Ints) -> Samples:
        """Frames of shape (nodes, samples), whose `tones` divide full power by their `shares`."""
        amplitude = FRAME_RMS * np.sqrt(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1))
        phases = PHASORS[hash64(keys[:, None], np.arange(shares.shape[1], dtype=np.uint64)) >> 56]
        spectrum = np.zeros((len(shares), self.samples // self._blocks), dtype=np.complex64)
        spectrum.put(
            flat_places(spectrum, self._block_bins.take(tones)), spectrum.shape[1] * amplitude * phases
        )
        block = np.fft.ifft(spectrum)  # which divides by the number of samples
        return np.concatenate([block] * self._blocks, axis=1)

    def measure(self, captures: Samples) -> ToneLevels:
        """The level of every tone, in captures of shape (nodes, samples) that begin anywhere in the frame."""
        spectrum = fft(captures * self._window, may_split=False)
        plain = power(spectrum.take(self._bins + self._reach[:, None], axis=1)).sum(axis=1)
        clean = plain - _IMAGE * plain[:, ::-1]
        if spill := self.receiver.spill:
            clean[:, 1:] -= spill * plain[:, :-1]
            clean[:, :-1] -= spill * plain[:, 1:]
        return ToneLevels(plain, clean, spectrum)

    def offsets(self, spectrum: Samples, tones: Ints) -> Floats:
        """How far each node's `tones` lie above their places, as a share of the sample rate."""
        return self._offsets_at(spectrum, self._bins.take(tones)) / self.samples

    def _offsets_at(self, spectrum: Samples, bins: Ints) -> Floats:
        """The offset in bins. It is the centre of the power where several bins are read, and otherwise

        δ ∝ Re((X(k + 1) − X(k − 1)) / X(k))
        """
        rows = np.arange(len(spectrum))[:, None]
        if self.receiver.reach:
            levels = power(spectrum[rows[..., None], bins[..., None] + self._reach])
            return levels @ self._reach / (levels.sum(axis=2) + TINY)
        centre, difference = spectrum[rows, bins], spectrum[rows, bins + 1] - spectrum[rows, bins - 1]
        return (difference * centre.conj()).real / (power(centre) + TINY) / self._tilt_per_bin

    def band_noise(self, median_idle: Floats) -> Floats:
        """The power that the active tones of one lane would have together, at an SNR of 0 dB."""
        bin_noise = median_idle.astype(float) / self.receiver.median_noise / len(self._reach)
        return bin_noise * self._tone_samples * self._share_read

    def snr_db(self, signal: Floats, median_idle: Floats) -> Floats:
        """The SNR in the sampled band, from the power of a lane's active tones and the median idle tone."""
        return decibels(signal / (self.band_noise(median_idle) + TINY))


@cache
def comb_of(tone_samples: int, lanes: int = 1) -> Comb:
    """The comb of this size, which is made only once."""
    return Comb(tone_samples, lanes)


def quietest_part(captures: Samples, samples: int) -> Samples:
    """The part of so many `samples` that bursts have hit least. The frame must repeat that often."""
    if captures.shape[1] == samples:
        return captures
    parts = captures.reshape(len(captures), -1, samples)
    return parts[np.arange(len(parts)), power(parts).sum(axis=2).argmin(axis=1)]
