"""The slot frame: a word of slots that the air combines by logical OR, on tones that a code scatters.

A code permutes the tones: some to each slot, and the rest stay idle. To anything that does not know the
code, a slot's tones are like the idle ones. So the idle tones show how high interference, distortion and
the frames of other codes reach, and a threshold taken from them bounds the chance that an idle slot is
read as active, whatever disturbs the band.
"""

from functools import cache, lru_cache
from math import comb

import numpy as np

from baseband import arrays
from baseband.arrays import FRAME_RMS, PHASORS, TINY, Bools, Floats, Ints, Samples, fft, power
from baseband.multitone.tones import SAMPLES, WINDOW, read_word
from baseband.received import Detection

MAX_SLOTS = 52  # a word then fits a float
TONES = 448
RISK = 1e-9  # of one look at a capture

_ACTIVE_TONES = 6 * MAX_SLOTS  # a slot of fewer than six tones cannot meet RISK
_MOST_TONES = 8  # of a slot; more would each get too little power
_MOST_MISSES = 2  # of a slot's tones, as in the notch of an echo
_HIGHEST_IDLE = 0.25  # the threshold is one of this top share of the idle tones, and so clear of the noise
_LEAST_RANK = 4  # of that idle tone, so that three interfering tones cannot set it
_SPACING = 8  # bins from tone to tone, which is more than the window's main lobe is wide
_REACH = np.arange(-2, 3)[:, None]  # the bins that are read round a tone: the carriers may differ by two
_IMAGE = 10 ** (-22 / 10)  # this share of a tone's mirror is discounted, as it may be its IQ image
_BLOCKS = _SPACING  # a frame repeats this often, so only a burst makes their powers differ
_BURST = 1.6  # times the quietest block's power; noise alone stays under 1.3
OVER_NOISE = 2.0  # times the median idle tone, at least, should the idle tones all be alike

_TONE_NUMBERS = np.arange(TONES, dtype=np.uint64)
_BLOCK_SAMPLES = SAMPLES // _BLOCKS
_TIME = (np.arange(SAMPLES) + 0.5) / SAMPLES
_FROM_BLOCK = _BLOCKS * _TIME - 0.5 - np.arange(_BLOCKS)[:, None]
_BLOCK_WINDOWS = np.cos(np.pi / 2 * np.clip(_FROM_BLOCK, -1, 1)) ** 2 * np.sin(np.pi * _TIME) ** 0.5


@lru_cache(maxsize=64)
def _order(code: int) -> Ints:
    return np.argsort(arrays.hash64(code, _TONE_NUMBERS))


def permute(codes: Ints) -> Ints:
    """Each code's order of the tones, (nodes, 448)."""
    return np.array([_order(code) for code in codes.tolist()])


@cache
def _bins(lanes: int) -> Ints:
    """Of the tones in a frame `lanes` times as long, in rising frequency. The reverse are the mirrors."""
    side = _SPACING * (2 * lanes + np.arange(lanes * TONES // 2))  # clear of DC
    return np.concatenate([lanes * SAMPLES - side[::-1], side])


def synthesise(order: Ints, active: Floats, keys: Ints, lanes: int = 1) -> Samples:
    """Frames of shape (nodes, lanes · 4096). The first tones of `order` share full power as `active` says.

    Only every eighth bin has a tone, so a frame is one block, eight times over.
    """
    amplitude = FRAME_RMS * np.sqrt(active / np.maximum(active.sum(axis=1, keepdims=True), 1))
    phases = PHASORS[arrays.hash64(keys[:, None], np.arange(active.shape[1], dtype=np.uint64)) >> 56]
    spectrum = np.zeros((len(active), lanes * _BLOCK_SAMPLES), dtype=np.complex64)
    bins = _bins(lanes).take(order[:, : active.shape[1]]) // _SPACING
    spectrum.put(arrays.flat_places(spectrum, bins), spectrum.shape[1] * amplitude * phases)
    block = np.fft.ifft(spectrum)  # which divides by the number of samples
    return np.concatenate([block] * _BLOCKS, axis=1)


@cache
def _read_bins(lanes: int) -> Ints:
    return _bins(lanes) + _REACH


def tone_levels(captures: Samples, order: Ints, window: Samples = WINDOW) -> tuple[Floats, Floats, Floats]:
    """The power round each tone as `order` has them, (nodes, tones): less a possible IQ image, plain, and
    weighted by each bin's distance from the tone."""
    read = _read_bins(captures.shape[1] // SAMPLES)
    bins = power(fft(captures * window, may_split=False).take(read, axis=1))
    plain, moment = bins.sum(axis=1), bins[:, 3] - bins[:, 1] + 2 * (bins[:, 4] - bins[:, 0])
    permuted = arrays.flat_places(plain, order)
    return (plain - _IMAGE * plain[:, ::-1]).take(permuted), plain.take(permuted), moment.take(permuted)


def snr_db(signal: Floats, tone_noise: Floats) -> Floats:
    """The SNR in the sampled band, from the active tones' power and one tone's noise: 5 S / (4096 n).

    >>> snr_db(np.array([8192.0]), np.array([1.0])).round(3).tolist()
    [10.0]
    """
    return arrays.decibels(signal / (tone_noise.astype(float) * SAMPLES / len(_REACH) + TINY))


def false_alarm(tones: int, needed: int, idle: int, rank: int) -> float:
    """The chance that `needed` of an idle slot's `tones` exceed the `rank`-th highest of `idle` tones.

    All orders of the tones are equally likely, so it is hypergeometric. With m = needed + rank − 1:

        Σ C(tones, i) C(idle, m − i) / C(tones + idle, m)    over i ≥ needed

    >>> round(1 / false_alarm(tones=2, needed=2, idle=3, rank=1))
    10
    """
    top = needed + rank - 1
    ways = sum(comb(tones, i) * comb(idle, top - i) for i in range(needed, min(tones, top) + 1))
    return ways / comb(tones + idle, top)


@cache
def plan_slots(slots: int) -> tuple[int, int, int]:
    """A slot's tones, how many must stand out, and the rank of the idle tone that they must exceed.

    It allows as many missing tones as `RISK` does, while a few interferers still cannot set the threshold.

    >>> plan_slots(16)
    (8, 7, 9)
    """
    tones = min(_MOST_TONES, _ACTIVE_TONES // slots)
    idle = TONES - tones * slots
    ranks = range(1, int(_HIGHEST_IDLE * idle))
    for needed in range(tones - _MOST_MISSES, tones + 1):
        rank = sum(false_alarm(tones, needed, idle, rank) <= RISK for rank in ranks)
        if rank >= _LEAST_RANK:
            break
    return tones, needed, rank


def build(words: Ints, codes: Ints, slots: int, keys: Ints) -> Samples:
    """Frames of shape (nodes, 4096). The active slots share the power of a full frame."""
    return synthesise(permute(codes), _permuted_tones(words, slots).astype(float), keys)


def _permuted_tones(words: Ints, slots: int) -> Ints:
    """1 for each active tone, in the order in which they are permuted."""
    return np.repeat((words[:, None] >> np.arange(slots)) & 1, plan_slots(slots)[0], axis=1)


def lane_tones(words: Ints, codes: Ints, slots: int) -> Bools:
    """Which tones are active, (nodes, 448), for slots that have one lane of a longer frame."""
    permuted, active = _permuted_tones(words, slots), np.zeros((len(words), TONES), dtype=bool)
    np.put_along_axis(active, permute(codes)[:, : permuted.shape[1]], permuted, axis=1)
    return active


def read_lane(levels: Floats, codes: Ints, slots: int) -> Ints:
    """The word that such a lane shows under each node's code. `levels` are 1 at the least that counts."""
    _, deciding, bar = _ranked(np.take_along_axis(levels, permute(codes), axis=1), slots)
    return (deciding > np.maximum(bar, 1)[:, None]) @ (1 << np.arange(slots))


def _ranked(permuted: Floats, slots: int) -> tuple[Floats, Floats, Floats]:
    """The rank rule: a slot is active if its deciding tone is over the bar, which is a high idle tone.

    Returns each slot's levels in rising order, (nodes, slots, tones), its deciding one, and the bar.
    """
    tones, needed, rank = plan_slots(slots)
    level = np.sort(permuted[:, : slots * tones].reshape(-1, slots, tones), axis=2)
    return level, level[..., -needed], np.sort(permuted[:, slots * tones :], axis=1)[:, -rank]


def detect(
    captures: Samples, codes: Ints, slots: int, dynamic_range_db: float = 42.0, sent_word: Ints | int = 0
) -> Detection:
    """Find the slots that were sent with each node's code: the OR of all words, with its `sent_word`.

    Slots more than `dynamic_range_db` below the strongest are ignored. A capture with a burst in it gets a
    second look, through a window on the time that the burst has spared.

    >>> frames = build(np.array([0b0011, 0b1000, 0b0100]), np.array([5, 5, 6]), 4, np.arange(3))
    >>> bin(detect(frames[None, 0] + frames[1] + frames[2] / 9, np.array([5]), 4).word[0])
    '0b1011'
    """
    order = permute(codes)
    active, signal, noise = _read_slots(captures, order, WINDOW, slots, dynamic_range_db)
    spared = _spared_by_bursts(captures)
    if len(hit := np.flatnonzero(spared.min(axis=1) < 1 / _BURST)):
        window = (spared[hit] ** 2 @ _BLOCK_WINDOWS).astype(np.complex64)
        more, signal[hit], noise[hit] = _read_slots(
            captures[hit], order[hit], window, slots, dynamic_range_db
        )
        active[hit] |= more
    return read_word(active, signal, noise.astype(float) * SAMPLES / len(_REACH), sent_word)


def _spared_by_bursts(captures: Samples) -> Floats:
    """The quietest block's power over each block's, (nodes, 8). It is small where a burst has hit."""
    blocks = power(captures).reshape(len(captures), _BLOCKS, _BLOCK_SAMPLES).mean(axis=2) + TINY
    return blocks.min(axis=1, keepdims=True) / blocks


def _read_slots(
    captures: Samples, order: Ints, window: Samples, slots: int, dynamic_range_db: float
) -> tuple[Bools, Floats, Floats]:
    """Which slots are active and their power over the noise, (nodes, slots), and one tone's noise."""
    tones = plan_slots(slots)[0]
    clean, plain, _ = tone_levels(captures, order, window)
    noise = arrays.median(plain[:, slots * tones :])[:, 0]
    level, deciding, bar = _ranked(clean, slots)
    floor = np.maximum(bar, OVER_NOISE * noise) + TINY
    floor = np.maximum(floor, level[..., tones // 2].max(axis=1) * 10 ** (-dynamic_range_db / 10))
    return deciding > floor[:, None], level.sum(axis=2) - tones * noise[:, None], noise
