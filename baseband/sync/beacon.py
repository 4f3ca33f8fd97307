"""The calibration beacon: a comb of tones that can be found far off frequency."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from baseband.arrays import (
    FRAME_RMS,
    TINY,
    Bools,
    Floats,
    Ints,
    Samples,
    fft,
    ifft,
    median,
    power,
    random_phasors,
)
from baseband.multitone.tones import SAMPLES, WINDOW

REACH = 0.3
"""The largest offset that is searched, as a share of the sample rate."""

# A Golomb ruler: a shifted or mirrored copy meets at most two teeth, so neither an IQ image nor a lone
# carrier can pass for the beacon.
_TEETH = 23 * np.array([0, 1, 4, 9, 15, 22, 32, 34]) - 400
_SHIFTS = np.arange(-int(REACH * SAMPLES), int(REACH * SAMPLES) + 1)
_FIRST_PLACES = SAMPLES // 2 + _TEETH + _SHIFTS[0]  # of each tooth, in a spectrum in rising frequency
_LOBE = np.arange(-3, 4)  # the bins of the window's main lobe
_PEAK = len(_LOBE) // 2
_THRESHOLD = 6.0  # times the noise in a bin, which enough of the eight teeth must pass
_TEETH_NEEDED = 5  # more than the two that a shifted copy meets, with room for notches
_LEAD = 6.0  # of the best shift's score over any other's: e⁶ in the product of its teeth
_LEAST_CURVATURE = 0.1  # keeps the parabola through a flat lobe finite
_CERTAIN_SHARE = 0.04  # of the bins may reach half the weakest tooth; all eight then meet one by 0.04⁸
_EVERY_THIRD = slice(None, None, 3)  # the window ties neighbouring bins together anyway


@dataclass(frozen=True)
class Sighting:
    """A search for the beacon. Every array has shape (nodes,)."""

    found: Bools
    offset: Floats  # the beacon's carrier less the node's own, as a share of the sample rate
    power: Floats  # of the beacon, with full scale as 1; 0 where not `found`
    noise: Floats  # in the sampled band, likewise
    certain: Bools  # all teeth are there, and so few bins reach the weakest that chance cannot explain it


def build(keys: Ints) -> Samples:
    """Eight tones of equal power and random phase, (nodes, 4096)."""
    spectrum = np.zeros((len(keys), SAMPLES), dtype=np.complex64)
    spectrum[:, _TEETH] = FRAME_RMS * (SAMPLES / len(_TEETH)) ** 0.5 * random_phasors(keys, len(_TEETH))
    return ifft(spectrum)


def median_noise(bins: Floats) -> Floats:
    """Mean noise per bin, median / ln 2, from (nodes, bins) powers. A few tones do not move it.

    >>> median_noise(np.full((1, 9), np.log(2))).round(6).tolist()
    [1.0]
    """
    return median(bins[:, _EVERY_THIRD])[:, 0].astype(float) / np.log(2) + TINY


def find(captures: Samples) -> Sighting:
    """The shift s that maximises Σ log(|Y(tooth + s)|² + noise), refined between the bins.

    >>> shifted = build(np.array([1])) * np.exp(2j * np.pi * 0.0123 * np.arange(SAMPLES))
    >>> find(shifted.astype(np.complex64)).offset.round(4).tolist()
    [0.0123]
    """
    bins = power(fft(captures * WINDOW))
    noise = median_noise(bins)
    shift, unrivalled = _best_shift(bins, noise)
    rows = np.arange(len(captures))[:, None, None]
    lobes = bins[rows, (shift[:, None, None] + _TEETH[:, None] + _LOBE) % SAMPLES] - noise[:, None, None]
    peaks = lobes[..., _PEAK]
    found = unrivalled & (np.sum(peaks > _THRESHOLD * noise[:, None], axis=1) >= _TEETH_NEEDED)
    certain = found & (np.mean(bins > peaks.min(axis=1)[:, None] / 2, axis=1) < _CERTAIN_SHARE)
    level = found * np.maximum(lobes.sum(axis=2), TINY).sum(axis=1) / SAMPLES
    return Sighting(found, (shift + _between_bins(lobes, noise)) / SAMPLES, level, noise, certain)


def _best_shift(bins: Floats, noise: Floats) -> tuple[Ints, Bools]:
    """The shift at which the beacon fits best, and whether no other comes near it.

    A fast chirp is a comb of lines, which fits many shifts about as well.
    """
    # A sum of logarithms rewards a shift at which all teeth are there, however strong one stray tone is.
    levels = np.fft.fftshift(np.log(bins + noise[:, None].astype(bins.dtype)), axes=1)
    scores = reduce(np.add, (levels[:, first : first + len(_SHIFTS)] for first in _FIRST_PLACES))
    shift = _SHIFTS[scores.argmax(axis=1)]
    rival = np.where(np.abs(_SHIFTS - shift[:, None]) > 2 * len(_LOBE), scores, -np.inf).max(axis=1)
    return shift, scores.max(axis=1) > rival + _LEAD


def _between_bins(lobes: Floats, noise: Floats) -> Floats:
    """The beacon's offset from the nearest bin, in bins.

    The window's main lobe is close to a Gaussian, whose logarithm is a parabola. The offset is the median of
    the teeth's vertices.
    """
    below, peak, above = np.log(
        np.maximum(lobes[..., _PEAK - 1 : _PEAK + 2], noise[:, None, None])
    ).transpose(2, 0, 1)
    curvature = np.maximum(4 * peak - 2 * (above + below), _LEAST_CURVATURE)
    return np.median(np.clip((above - below) / curvature, -1, 1), axis=1)
