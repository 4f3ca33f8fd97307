"""The slot frame: a word of slots that the air combines by logical OR, on tones that a code scatters.

A code permutes the tones: some to each slot, and the rest stay idle. To anything that does not know the
code, a slot's tones are like the idle ones. So the idle tones show how high interference, distortion and
the frames of other codes reach, and a threshold taken from them bounds the chance that an idle slot is
read as active, whatever disturbs the band.
"""

from functools import cache
from math import comb

import numpy as np

from baseband.arrays import TINY, Bools, Floats, Ints, Samples, flat_places, median, power
from baseband.multitone.comb import BLOCK_SAMPLES, TONES, comb_of, permute, quietest_part
from baseband.multitone.tones import read_word
from baseband.received import Detection

MAX_SLOTS = 52  # a word then fits a float
RISK = 1e-9  # of one look at a capture
OVER_NOISE = 2.0  # times the median idle tone, at least, should the idle tones all be alike

_ACTIVE_TONES = 6 * MAX_SLOTS  # a slot of fewer than six tones cannot meet RISK
_MOST_TONES = 8  # of a slot; more would each get too little power
_MOST_MISSES = 2  # of a slot's tones, as in the notch of an echo
_HIGHEST_IDLE = 0.25  # the threshold is one of this top share of the idle tones, and so clear of the noise
_LEAST_RANK = 4  # of that idle tone, so that three interfering tones cannot set it
_BURST = 1.6  # times the quietest block's power; noise alone stays under 1.3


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
def plan_slots(slots: int, codes: int = 1) -> tuple[int, int, int]:
    """A slot's tones, how many must stand out, and the rank of the idle tone that they must exceed.

    It allows as many missing tones as `RISK` does, while a few interferers still cannot set the threshold.
    A receiver that tries several `codes` shares RISK among them.

    >>> plan_slots(16)
    (8, 7, 9)
    """
    tones = min(_MOST_TONES, _ACTIVE_TONES // slots)
    idle = TONES - tones * slots
    ranks = range(1, int(_HIGHEST_IDLE * idle))
    for needed in range(tones - _MOST_MISSES, tones + 1):
        rank = sum(false_alarm(tones, needed, idle, rank) <= RISK / codes for rank in ranks)
        if rank >= _LEAST_RANK:
            break
    return tones, needed, rank


def build(words: Ints, codes: Ints, slots: int, keys: Ints, samples: int) -> Samples:
    """Frames of shape (nodes, samples). The active slots share the power of a full frame."""
    active = _active_tones(words, slots).astype(float)
    return comb_of(samples).synthesise(permute(codes)[:, : active.shape[1]], active, keys)


def _active_tones(words: Ints, slots: int) -> Ints:
    """1 for each active tone, in the order of the slots."""
    return np.repeat((words[:, None] >> np.arange(slots)) & 1, plan_slots(slots)[0], axis=1)


def lane_tones(words: Ints, codes: Ints, slots: int) -> Bools:
    """Which tones are active, (nodes, 448), for slots that have one lane of a longer frame."""
    by_slot, active = _active_tones(words, slots), np.zeros((len(words), TONES), dtype=bool)
    np.put_along_axis(active, permute(codes)[:, : by_slot.shape[1]], by_slot, axis=1)
    return active


def read_lane(levels: Floats, codes: Ints, slots: int) -> Ints:
    """The slots that such a lane shows under any of each node's codes, which have shape (nodes, any).

    `levels` are 1 at the least that counts.
    """
    nodes, tried = codes.shape
    permuted = levels.take(flat_places(levels, permute(codes.ravel()).reshape(nodes, -1)))
    _, deciding, bar = _ranked(permuted.reshape(-1, TONES), slots, tried)
    active = (deciding > np.maximum(bar, 1)[:, None]).reshape(nodes, tried, slots).any(axis=1)
    return active @ (1 << np.arange(slots))


def _ranked(permuted: Floats, slots: int, codes: int = 1) -> tuple[Floats, Floats, Floats]:
    """The rank rule: a slot is active if its deciding tone is over the bar, which is a high idle tone.

    Returns each slot's levels in rising order, (nodes, slots, tones), its deciding one, and the bar.
    """
    tones, needed, rank = plan_slots(slots, codes)
    level = np.sort(permuted[:, : slots * tones].reshape(-1, slots, tones), axis=2)
    return level, level[..., -needed], np.sort(permuted[:, slots * tones :], axis=1)[:, -rank]


def detect(
    captures: Samples, codes: Ints, slots: int, dynamic_range_db: float = 42.0, sent_word: Ints | int = 0
) -> Detection:
    """Find the slots that were sent with each node's code: the OR of all words, with its `sent_word`.

    Slots more than `dynamic_range_db` below the strongest are ignored. A capture with a burst in it gets a
    second look, at the block that the burst has hit least.

    >>> frames = build(np.array([0b0011, 0b1000, 0b0100]), np.array([5, 5, 6]), 4, np.arange(3), 1024)
    >>> bin(detect(frames[None, 0] + frames[1] + frames[2] / 9, np.array([5]), 4).word[0])
    '0b1011'
    """
    order = permute(codes)
    active, signal, noise = _read_slots(captures, order, slots, dynamic_range_db)
    if len(hit := np.flatnonzero(_has_a_burst(captures))):
        part = quietest_part(captures[hit], BLOCK_SAMPLES)
        more, signal[hit], noise[hit] = _read_slots(part, order[hit], slots, dynamic_range_db)
        active[hit] |= more
    return read_word(active, signal, noise, sent_word)


def _has_a_burst(captures: Samples) -> Bools:
    """The blocks of a frame are all alike, so only a burst makes their powers differ."""
    blocks = power(captures).reshape(len(captures), -1, BLOCK_SAMPLES).sum(axis=2)
    return blocks.max(axis=1) > _BURST * blocks.min(axis=1)


def _read_slots(
    captures: Samples, order: Ints, slots: int, dynamic_range_db: float
) -> tuple[Bools, Floats, Floats]:
    """Which slots are active and their power over the noise, (nodes, slots), and the band's noise."""
    tones, frame = plan_slots(slots)[0], comb_of(captures.shape[1])
    levels = frame.measure(captures)
    places = flat_places(levels.plain, order)
    noise = median(levels.plain.take(places[:, slots * tones :]))[:, 0]
    level, deciding, bar = _ranked(levels.clean.take(places), slots)
    floor = np.maximum(bar, OVER_NOISE * noise) + TINY
    floor = np.maximum(floor, level[..., tones // 2].max(axis=1) * 10 ** (-dynamic_range_db / 10))
    return deciding > floor[:, None], level.sum(axis=2) - tones * noise[:, None], frame.band_noise(noise)
