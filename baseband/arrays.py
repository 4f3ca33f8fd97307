"""Array types, the transmit level, and the small numeric tools that every waveform shares."""

from functools import lru_cache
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

_FFT_ROWS = 64  # that one long transform is split into
_LEAST_TO_SPLIT = 4096  # samples; for fewer, two passes cost more than they save
_MANY_ROWS = 4  # from which scipy's transform is the faster
_64_BITS = 2**64 - 1
_GOLDEN, _FIRST_FACTOR, _SECOND_FACTOR = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
# numpy would convert a Python integer anew for every operation.
_AS_ARRAYS = [np.array(n, dtype=np.uint64) for n in (_GOLDEN, _FIRST_FACTOR, _SECOND_FACTOR, 30, 27, 31)]
PHASORS = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)


@lru_cache(maxsize=16)
def _twiddles(length: int, sign: int) -> Samples:
    turns = np.outer(np.arange(_FFT_ROWS), np.arange(length // _FFT_ROWS)) / length
    return np.exp(sign * 2j * np.pi * turns).astype(np.complex64)


def _transform(values: Samples, sign: int, may_split: bool = True) -> Samples:
    """The orthonormal FFT along the last axis, or its inverse if `sign` is positive.

    numpy vectorises across rows and plans anew for each call, so one long row is slow. Cooley and Tukey's
    split into two passes of many short rows takes about half the time.
    """
    one_pass = np.fft.fft if sign < 0 else np.fft.ifft
    length = values.shape[-1]
    if values.size >= _MANY_ROWS * length:
        import scipy.fft  # faster on many rows. A node process has one, and so starts without it.

        return (scipy.fft.fft if sign < 0 else scipy.fft.ifft)(values, norm="ortho")
    if not may_split or length < _LEAST_TO_SPLIT or length % _FFT_ROWS:
        return one_pass(values, norm="ortho")
    half = one_pass(values.reshape(-1, _FFT_ROWS, length // _FFT_ROWS), axis=1, norm="ortho")
    half *= _twiddles(length, sign)
    out = np.empty((len(half), length // _FFT_ROWS, _FFT_ROWS), dtype=half.dtype)
    one_pass(half, norm="ortho", out=out.transpose(0, 2, 1))
    return out.reshape(values.shape)


def fft(samples: Samples, may_split: bool = True) -> Samples:
    """X(k) = Σ x(n) exp(−j2πkn/N) / √N along the last axis, so a bin's mean power equals a sample's.

    `may_split` changes only the speed and the rounding. A node that has just waited for its radio has cold
    caches, and then transforms 4,096 samples sooner in one pass.

    >>> abs(fft(np.ones(4, np.complex64))).tolist()
    [2.0, 0.0, 0.0, 0.0]
    """
    return _transform(samples, -1, may_split)


def ifft(spectrum: Samples) -> Samples:
    """x(n) = Σ X(k) exp(j2πkn/N) / √N.

    >>> ifft(np.array([2, 0, 0, 0], np.complex64)).real.tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    return _transform(spectrum, 1)


def power(samples: Samples) -> Floats:
    """|x|², elementwise.

    >>> power(np.array([3 + 4j])).tolist()
    [25.0]
    """
    magnitude = np.abs(samples)
    return np.square(magnitude, out=magnitude)


def energy(samples: Samples) -> Floats:
    """Σ|·|² along the last axis, which must be contiguous.

    >>> float(energy(np.array([3 + 4j, 1j])))
    26.0
    """
    parts = samples.view(samples.real.dtype)
    return np.vecdot(parts, parts)


def median(values: Floats) -> Floats:
    """The median along the last axis, which stays as one entry.

    On short rows it is ten times as fast as numpy's.
    """
    ordered, count = np.sort(values, axis=-1), values.shape[-1]
    return (ordered[..., (count - 1) // 2, None] + ordered[..., count // 2, None]) / 2


def flat_places(table: NDArray[Any], columns: Ints) -> Ints:
    """Where each row's `columns` lie in the flattened table. `take` and `put` are quicker than two indices.

    >>> flat_places(np.zeros((2, 10)), np.array([[3], [4]])).tolist()
    [[3], [14]]
    """
    if len(table) == 1:
        return columns
    return columns + np.arange(0, table.size, table.shape[1])[:, None]


def in_any_element(flags: Bools) -> Bools:
    """Whether each node has any flag set, from flags of shape (nodes,) or (nodes, elements)."""
    if flags.size == len(flags):  # a tenth of the time of `any`
        return flags.ravel()
    return np.asarray(flags.any(axis=1))


def decibels(ratio: ArrayLike) -> Floats:
    """10 log₁₀ of a ratio of powers; −300 for zero.

    >>> decibels([100, 0]).tolist()
    [20.0, -300.0]
    """
    return 10 * np.log10(np.maximum(np.asarray(ratio, dtype=float), TINY))


def _mix_one(state: int) -> int:
    """SplitMix64's step. A node process mostly hashes single numbers, where numpy is ten times as slow."""
    state = (state + _GOLDEN) & _64_BITS
    state = ((state ^ (state >> 30)) * _FIRST_FACTOR) & _64_BITS
    state = ((state ^ (state >> 27)) * _SECOND_FACTOR) & _64_BITS
    return state ^ (state >> 31)


def _mix_many(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The same step for an array, which wraps at 64 bits by itself."""
    golden, first_factor, second_factor, by_30, by_27, by_31 = _AS_ARRAYS
    state = state + golden
    state = (state ^ (state >> by_30)) * first_factor
    state = (state ^ (state >> by_27)) * second_factor
    return state ^ (state >> by_31)


def hash64(*words: ArrayLike) -> NDArray[np.uint64]:
    """Hash nonnegative integers to 64 bits, elementwise, with SplitMix64's finaliser.

    Nodes on different hosts must derive the same patterns, and numpy's distributions may change by version.

    >>> hex(hash64(0)[0]), hash64(np.array([[1]]), np.arange(3)).shape
    ('0xe220a8397b1dcdaf', (1, 3))
    """
    state: Any = 0
    dimensions = 1
    for word in words:
        if not isinstance(word, int):
            array = np.asarray(word)
            dimensions = max(dimensions, array.ndim)
            word = int(array.item()) if array.size == 1 else array.astype(np.uint64)
        state = state + (word & _64_BITS if isinstance(word, int) else word)
        state = _mix_one(state) if isinstance(state, int) else _mix_many(state)
    return np.array(state, dtype=np.uint64, ndmin=dimensions)


def clip(values: NDArray[Any], low: Any, high: Any) -> NDArray[Any]:
    """`np.clip` without its checks, which take five times as long as the work on a node's few numbers."""
    return np.minimum(np.maximum(values, low), high)


def random_phasors(keys: Ints, count: int) -> Samples:
    """`count` unit phasors for each key, shape (keys, count). A key always gives the same ones."""
    words = np.stack([np.random.PCG64(int(key)).random_raw(-(-count // 8)) for key in keys])
    return PHASORS.take(words.astype("<u8", copy=False).view(np.uint8)[:, :count], mode="wrap")


def keep_memory_mapped() -> None:
    """Make glibc keep freed memory for the next round.

    glibc hands large blocks back to the kernel, and every round would fault them in again. Freeing one larger
    block raises that threshold for the whole process.
    """
    np.empty(24 << 20, dtype=np.uint8)
