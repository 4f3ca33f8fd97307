"""Array types, random streams, and fast generators of noise and carriers."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Samples = NDArray[np.complexfloating[Any, Any]]


class Stream(IntEnum):
    """A stream for each kind of randomness, so that changing one setting leaves the other draws alone."""

    VALUES = 1
    TOPOLOGY = 2
    SPREAD = 3
    FADING = 4
    RADIOS = 5
    NODE = 6
    INTERFERENCE = 7

    def rng(self, seed: int, trial: int, index: int = 0) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, int(self), index)))


def amplitude(level_db: float | None) -> float:
    """An impairment that is switched off, None, has amplitude 0."""
    return 0.0 if level_db is None else 10 ** (level_db / 20)


def phasors(angle: Floats) -> Samples:
    """exp(j·angle) in single precision, several times faster than numpy's complex exponential."""
    angle = angle.astype(np.float32, copy=False)
    out = np.empty(angle.shape, dtype=np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def carriers(cycles_per_sample: Floats, start_cycles: Floats, samples: int) -> Samples:
    """Shape (rows, samples), as the outer product of a coarse and a fine table."""
    fine = 256
    step = cycles_per_sample[:, None]
    inner = phasors(2 * np.pi * (step * np.arange(fine) % 1))
    outer = phasors(2 * np.pi * ((start_cycles[:, None] + step * np.arange(0, samples, fine)) % 1))
    return (outer[:, :, None] * inner[:, None, :]).reshape(len(step), -1)[:, :samples]


def add_noise(samples: Samples, rng: np.random.Generator, rms: float) -> None:
    """Add circular Gaussian noise to one row in place, by Box and Muller's method.

    One 64-bit draw gives a sample's radius and angle. The radius ends at 4.8 times the RMS, which true
    Gaussian noise passes once in 10¹⁰ samples.
    """
    count = len(samples)
    bits = rng.bit_generator.random_raw(count).view(np.uint32)
    radius = bits[:count].astype(np.float32)
    radius += np.float32(0.5)
    radius *= np.float32(2.0**-32)
    np.log(radius, out=radius)
    radius *= np.float32(-(rms**2))
    np.sqrt(radius, out=radius)
    angle = bits[count:].view(np.int32).astype(np.float32)
    angle *= np.float32(np.pi * 2.0**-31)
    samples.real += radius * np.cos(angle)
    samples.imag += radius * np.sin(angle)
