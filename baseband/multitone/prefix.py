"""What a value frame shows when it is too full to decode: the top digits of a value that someone reaches."""

import numpy as np

from baseband.arrays import Bools, Floats, Ints, median

OVER_FLOOR = 1.8
"""A lone tone counts this far above the lowest threshold, since it has no checksum behind it."""

_SMEAR = 10 ** (-27 / 10)  # a frame that changes within a capture spreads this much of its tones
_THRONG_TONES = 10  # active in a group of 16, on average; that takes some 15 different values
_ALONE, _IN_A_THRONG = 0.999, 0.7  # the share of a place's power that dominates it: a throng has stragglers


def read_prefix(
    groups: Floats, digits: int, sending: Bools | bool, idle_level: Floats | float = 0.0
) -> tuple[Ints, Ints]:
    """The prefix, filled up with zeros, and how many of its digits are known. `groups` is (nodes, 26, 16).

    The highest digit in the first place is someone's. So is that in the next, as long as all share the
    digits before it. Below the first place that no digit dominates, nobody can tell whose they are.

    A digit must exceed the `idle_level`, that of the strongest tone which no value uses. An interferer
    reaches those tones too, and its false digits would make the holder of the maximum back off.

    >>> groups = np.zeros((1, 26, 16))
    >>> groups[0, [0, 1, 1, 2], [7, 2, 9, 15]] = 100
    >>> [hex(part[0]) for part in read_prefix(groups, 3, False)]
    ['0x790', '0x2']
    """
    smear = _SMEAR * median(groups.max(axis=2))[..., None]
    shown = groups[:, :digits] > np.maximum(np.maximum(OVER_FLOOR, smear), np.reshape(idle_level, (-1, 1, 1)))
    highest, power = 15 - shown[..., ::-1].argmax(axis=2), groups[:, :digits] * shown
    # For a sender it would be its self-interference that dominates.
    throng = ((groups > 1).sum(axis=2).mean(axis=1) > _THRONG_TONES) & ~np.asarray(sending)
    share = np.where(throng, _IN_A_THRONG, _ALONE)[:, None]
    dominates = np.take_along_axis(power, highest[..., None], 2)[..., 0] > share * power.sum(axis=2)
    place, shared = np.arange(digits), np.cumprod(dominates, axis=1).sum(axis=1)
    known = shared + (shown.any(axis=2) & (place == shared[:, None])).any(axis=1)
    return ((highest * (place < known[:, None])) << 4 * place[::-1]).sum(axis=1), known
