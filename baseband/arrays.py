"""Array types, the transmit level, and the small numeric tools that every waveform shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Samples = NDArray[np.complexfloating[Any, Any]]

FRAME_RMS = 0.25
"""A full-power frame's RMS amplitude, where I and Q clip at ±1: room for peaks of 5.7 standard deviations."""

TINY = 1e-30
"""Keeps a ratio finite when a capture is all zeros."""

_PHASORS = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)


def fft(samples: Samples) -> Samples:
    """The unitary transform: a bin's mean power equals a sample's."""
    return np.fft.fft(samples, norm="ortho")


def ifft(spectrum: Samples) -> Samples:
    return np.fft.ifft(spectrum, norm="ortho")


def power(samples: Samples) -> Floats:
    magnitude = np.abs(samples)
    return np.square(magnitude, out=magnitude)


def energy(samples: Samples) -> Floats:
    """Σ|·|² along the last axis, which must be contiguous."""
    parts = samples.view(samples.real.dtype)
    return np.vecdot(parts, parts)


def decibels(ratio: ArrayLike) -> Floats:
    return 10 * np.log10(np.maximum(np.asarray(ratio, dtype=float), TINY))


def scramble(*words: ArrayLike) -> NDArray[np.uint64]:
    """Hash nonnegative integers to 64 bits, elementwise, with SplitMix64's finaliser.

    Nodes on different hosts must derive the same patterns, and numpy's distributions may change by version.
    """
    state = np.zeros(1, dtype=np.uint64)
    for word in words:
        state = state + np.asarray(word).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state = state ^ (state >> np.uint64(31))
    return state


def random_phasors(keys: Ints, count: int) -> Samples:
    """`count` unit phasors for each key, shape (keys, count). A key always gives the same ones."""
    words = np.stack([np.random.PCG64(int(key)).random_raw(-(-count // 8)) for key in keys])
    return _PHASORS.take(words.astype("<u8", copy=False).view(np.uint8)[:, :count], mode="wrap")
