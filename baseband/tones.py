"""The tone frame: a word of slots that the air combines by logical OR.

A slot is four tones scattered over the band, and their mirrors, so that its IQ image falls on itself.
It counts as lit when three of its four pairs stand out. A steady interferer or a product of distortion
hits one pair, and so lights nothing.
"""

import numpy as np

from baseband import arrays
from baseband.arrays import FRAME_RMS, TINY, Ints, Samples, fft, ifft, power
from baseband.received import Detection

SAMPLES = 4096
SLOTS = 43

_PAIRS = 4
_THRESHOLD = 3.5  # times the noise in a pair; noise alone passes it in about one pair of a thousand
_REACH = np.arange(-2, 3)  # bins read round each tone: the carriers may differ by two bins

_POSITIONS = 24 + 8 * np.argsort(arrays.scramble(np.arange(216)))
_BINS = np.stack([_POSITIONS, SAMPLES - _POSITIONS], axis=1)  # the slots' pairs first, then unused ones
_SLOT_BINS = _BINS[: SLOTS * _PAIRS].reshape(SLOTS, 2 * _PAIRS)
_CELLS = (_BINS[..., None] + _REACH).reshape(len(_BINS), -1)

_ANGLE = 2 * np.pi * np.arange(SAMPLES) / SAMPLES
_BLACKMAN_HARRIS = np.cos(np.outer(_ANGLE, range(4))) @ [0.35875, -0.48829, 0.14128, -0.01168]
WINDOW = (_BLACKMAN_HARRIS / np.sqrt(np.mean(_BLACKMAN_HARRIS**2))).astype(np.complex64)
"""Side lobes at −92 dB keep a strong tone out of the next one's bins. Scaled to leave power unchanged."""


def build(words: Ints, keys: Ints) -> Samples:
    """Frames of shape (nodes, SAMPLES). The lit slots share the power of a full frame."""
    lit = (words[:, None] >> np.arange(SLOTS)) & 1
    tones = 2 * _PAIRS * np.maximum(lit.sum(axis=1, keepdims=True), 1)
    amplitude = lit * FRAME_RMS * np.sqrt(SAMPLES / tones)
    spectrum = np.zeros((len(words), SAMPLES), dtype=np.complex64)
    phasors = arrays.random_phasors(keys, _SLOT_BINS.size).reshape(-1, *_SLOT_BINS.shape)
    spectrum[:, _SLOT_BINS] = amplitude[..., None] * phasors
    return ifft(spectrum)


def detect(captures: Samples, dynamic_range_db: float = 42.0) -> Detection:
    """Find the lit slots, the node's own among them.

    Slots more than `dynamic_range_db` below the strongest are ignored: they may be its distortion.
    Frames add, and word = OR of the words sent.

    >>> frames = build(np.array([0b001, 0b100]), np.arange(2))
    >>> bin(detect(frames[:1] + frames[1:]).word[0])
    '0b101'
    """
    pairs = power(fft(captures * WINDOW)).take(_CELLS, axis=1).sum(axis=2)
    noise = np.median(pairs[:, SLOTS * _PAIRS :], axis=1) + TINY
    slots = np.sort(pairs[:, : SLOTS * _PAIRS].reshape(-1, SLOTS, _PAIRS), axis=2)
    strongest = slots[..., -2].max(axis=1)
    floor = np.maximum(_THRESHOLD * noise, strongest * 10 ** (-dynamic_range_db / 10))
    lit = slots[..., 1] > floor[:, None]
    signal = np.sum(lit * (slots.sum(axis=2) - _PAIRS * noise[:, None]), axis=1)
    heard = lit.any(axis=1)
    snr_db = arrays.decibels(signal / (noise.astype(float) / _CELLS.shape[1] * SAMPLES))
    return Detection(lit @ (1 << np.arange(SLOTS)), heard, np.where(heard, snr_db, np.nan))
