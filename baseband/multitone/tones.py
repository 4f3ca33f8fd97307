"""The tone frame: a word of slots that the air combines by logical OR.

A slot is four tones scattered over the band, and their mirrors, so that its IQ image falls on itself.
It counts as active when three of its four pairs stand out. A steady interferer or a product of distortion
hits one pair, and so activates nothing.
"""

from functools import cache, lru_cache

import numpy as np

from baseband import arrays
from baseband.arrays import FRAME_RMS, TINY, Bools, Floats, Ints, Samples, fft, ifft, power
from baseband.received import Detection

SAMPLES = 4096
SLOTS = 43

_PAIRS = 4  # of a slot: one may be hit or lost, and 43 slots still leave pairs to measure the noise
_THRESHOLD = 3.5  # times the noise in a pair; noise alone passes it in about one pair of a thousand
_REACH = np.arange(-2, 3)  # bins read round each tone: the carriers may differ by two bins
_ALL_PAIRS = 216


@cache
def window(samples: int) -> Samples:
    """Side lobes at −92 dB keep a strong tone out of the next one's bins. Scaled to leave power unchanged."""
    angle = 2 * np.pi * np.arange(samples) / samples
    blackman_harris = np.cos(np.outer(angle, range(4))) @ [0.35875, -0.48829, 0.14128, -0.01168]
    return (blackman_harris / np.sqrt(np.mean(blackman_harris**2))).astype(np.complex64)


WINDOW = window(SAMPLES)


@lru_cache(maxsize=4)
def _bins(salt: int) -> Ints:
    """Each pair's tone and its mirror, (216, 2): the slots' pairs first, then unused ones.

    They are clear of DC, further apart than the window's main lobe is wide, and in no order that distortion
    follows. Another `salt` gives another order.
    """
    positions = 24 + 8 * np.argsort(arrays.hash64(np.arange(_ALL_PAIRS) ^ salt))
    return np.stack([positions, SAMPLES - positions], axis=1)


def build(words: Ints, keys: Ints, salt: int = 0) -> Samples:
    """Frames of shape (nodes, SAMPLES). The active slots share the power of a full frame."""
    slot_bins = _bins(salt)[: SLOTS * _PAIRS].reshape(SLOTS, 2 * _PAIRS)
    active = (words[:, None] >> np.arange(SLOTS)) & 1
    tones = 2 * _PAIRS * np.maximum(active.sum(axis=1, keepdims=True), 1)
    amplitude = active * FRAME_RMS * np.sqrt(SAMPLES / tones)
    spectrum = np.zeros((len(words), SAMPLES), dtype=np.complex64)
    phasors = arrays.random_phasors(keys, slot_bins.size).reshape(-1, *slot_bins.shape)
    spectrum[:, slot_bins] = amplitude[..., None] * phasors
    return ifft(spectrum)


def detect(
    captures: Samples, dynamic_range_db: float = 42.0, sent_word: Ints | int = 0, salt: int = 0
) -> Detection:
    """Find the active slots, those of the node's `sent_word` among them.

    Slots more than `dynamic_range_db` below the strongest are ignored: they may be its distortion.
    Frames add, and word = OR of the words sent.

    >>> frames = build(np.array([0b001, 0b100]), np.arange(2))
    >>> bin(detect(frames[:1] + frames[1:]).word[0])
    '0b101'
    """
    cells = (_bins(salt)[..., None] + _REACH).reshape(_ALL_PAIRS, -1)
    pairs = power(fft(captures * WINDOW)).take(cells, axis=1).sum(axis=2)
    noise = np.median(pairs[:, SLOTS * _PAIRS :], axis=1) + TINY
    slots = np.sort(pairs[:, : SLOTS * _PAIRS].reshape(-1, SLOTS, _PAIRS), axis=2)
    strongest = slots[..., -2].max(axis=1)
    floor = np.maximum(_THRESHOLD * noise, strongest * 10 ** (-dynamic_range_db / 10))
    signal = slots.sum(axis=2) - _PAIRS * noise[:, None]
    return read_word(
        slots[..., 1] > floor[:, None], signal, noise.astype(float) / cells.shape[1] * SAMPLES, sent_word
    )


def read_word(active: Bools, signal: Floats, noise: Floats, sent_word: Ints | int) -> Detection:
    """The word and its SNRs. `active` and `signal` are (nodes, slots), and `noise` is the sampled band's.

    A slot that the node sent itself says nothing of its neighbours.

    >>> read_word(np.array([[True, True]]), np.array([[900.0, 100.0]]), np.ones(1), sent_word=0b01)
    Detection(word=array([3]), heard=array([ True]), snr_db=array([30.]), others_snr_db=array([20.]))
    """
    bits = 1 << np.arange(active.shape[1])

    def snr_db(counted: Bools) -> Floats:
        if not counted.any():
            return np.full(len(counted), np.nan)
        return np.where(
            counted.any(axis=1), arrays.decibels(np.sum(counted * signal, axis=1) / (noise + TINY)), np.nan
        )

    word, others = active @ bits, active & (np.reshape(sent_word, (-1, 1)) & bits == 0)
    return Detection(word, word > 0, snr_db(active), snr_db(others))
