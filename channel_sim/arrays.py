"""Array types, random streams, and fast generators of noise and carriers."""

from enum import IntEnum
from functools import cache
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
    MOTION = 8

    def rng(self, seed: int, trial: int, index: int = 0) -> np.random.Generator:
        """This stream's generator for one trial. `index` numbers its nodes, paths or interferers."""
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, int(self), index)))

    def key(self, seed: int, trial: int, index: int = 0) -> int:
        """This stream's key for `KeyedDraws`."""
        sequence = np.random.SeedSequence(seed, spawn_key=(trial, int(self), index, 0))
        return int(sequence.generate_state(1, np.uint64)[0])


def amplitude(level_db: float | None) -> float:
    """The amplitude ratio 10^(dB/20) of a level. An impairment that is switched off, None, has 0."""
    return 0.0 if level_db is None else 10 ** (level_db / 20)


def phasors(angle: Floats) -> Samples:
    """exp(j·angle) in single precision, several times faster than numpy's complex exponential."""
    angle = angle.astype(np.float32, copy=False)
    out = np.empty(angle.shape, dtype=np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def _phasors_of_cycles(cycles: Floats) -> Samples:
    """exp(j2π·cycles). Whole cycles go first, in double precision; `% 1` takes ten times as long."""
    return phasors(2 * np.pi * (cycles - np.floor(cycles)))


class Carriers:
    """Complex sinusoids a·exp(j2π(f·n + φ)), for n from 0 to `samples` − 1.

    f in cycles per sample, φ in cycles and the level a each have shape (carriers,). For speed, a sinusoid
    is the outer product of a coarse and a fine table.
    """

    def __init__(self, cycles_per_sample: Floats, start_cycles: Floats, level: Floats, samples: int) -> None:
        step, fine = cycles_per_sample[:, None], 256
        self._samples = samples
        self._fine = _phasors_of_cycles(step * np.arange(fine))
        coarse = _phasors_of_cycles(start_cycles[:, None] + step * np.arange(0, samples, fine))
        self._coarse = coarse * level.astype(np.float32)[:, None]

    def rows(self, numbers: slice, gains: Floats | float = 1.0) -> Samples:
        """These carriers, each times its gain, as (carriers, samples)."""
        coarse = self._coarse[numbers] * np.asarray(gains, dtype=np.float32).reshape(-1, 1)
        return (coarse[:, :, None] * self._fine[numbers, None]).reshape(len(coarse), -1)[:, : self._samples]


@cache
def _gaussian_points() -> Samples:
    """2¹⁶ equally likely points of mean power 1: every quantile of the radius, a golden angle apart."""
    place = np.arange(1 << 16)
    radius = np.sqrt(-np.log((place + 0.5) / len(place)))
    return (radius * np.exp(1j * np.pi * (3 - 5**0.5) * place)).astype(np.complex64)


def noise_rows(rngs: list[np.random.Generator], count: int) -> Samples:
    """White circular Gaussian noise of power 1, a row from each stream, drawn from a table.

    The radius ends at 3.4, which true Gaussian noise passes once in 130,000 samples.
    """
    draws = np.array([rng.bit_generator.random_raw(-(-count // 4)) for rng in rngs]).view(np.uint16)
    return _gaussian_points().take(draws[:, :count], mode="wrap")


def noise(rng: np.random.Generator, count: int) -> Samples:
    """White circular Gaussian noise of power 1, as (count,)."""
    return noise_rows([rng], count)[0]
