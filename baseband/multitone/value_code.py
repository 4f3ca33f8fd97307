"""The value frame: a whole value, in a code that survives being ORed with a few others.

The tones form 26 groups of 16. A value activates one tone in each: first its base-16 digits, then symbols
hashed from it. Nodes with the same value activate the same tones, and so help each other. Four more tones are
a flag, and the rest stay idle.
"""

from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np

from baseband.arrays import TINY, Bools, Floats, Ints, Samples, flat_places, hash64, median
from baseband.multitone import slots
from baseband.multitone.prefix import OVER_FLOOR, read_prefix
from baseband.multitone.tones import SAMPLES
from baseband.received import Detection

GROUPS = 26  # as many as the 448 tones hold, with some left idle to measure the noise
MISSES = 2  # hashed symbols that a value may lack, as in the notch of an echo
RISK = 1e-9
"""A capture shows a value that nobody sent with at most this chance."""

FLAG_TONES = 4
_VALUE_TONES = 16 * GROUPS
USED = _VALUE_TONES + FLAG_TONES
NO_WORD = -1

_FLAG_NEEDS = 3  # of its tones, so that neither one interferer nor one notch decides
WORD_BITS = 48  # at most
_WORDS = 1 << WORD_BITS
_LADDER = 3.0 ** np.arange(10)  # higher thresholds pick strong senders out of a full frame
_OVER_NOISE = 3.5  # the lowest threshold; noise alone passes it in about one tone of a hundred
_IDLE_OVER_ALL = 1.5  # the idle tones' median counts up to this many times that of all, as they are few
_MOST_CANDIDATES = 1024  # bounds the work for one capture
_REMEMBERED_VALUES = 1024  # whose tones are kept, since the same few are on the air in frame after frame
_FEW_VALUES = 4  # more than these are hashed together
_HASHES = np.arange(2)  # of a value, each good for 16 symbols
_DIGIT_SHIFTS = np.arange(WORD_BITS - 4, -1, -4)  # of a word's digits, from the top
_FIRST_TONES = 16 * np.arange(GROUPS)  # of the groups
_LEAST_FILL = 1e-6  # keeps the odds of an empty group finite

ToneLevels = tuple[Floats, Floats, Floats]
"""As `slots.tone_levels` gives them."""


@dataclass(frozen=True, kw_only=True)
class Decoding(Detection):
    """What each node read from a value frame. `word` is the highest value, if one was `heard`."""

    overloaded: Bools  # more values are on the air than can be told apart
    flagged: Bools  # someone says that it is overloaded
    prefix: Ints  # a value that someone on the air reaches, by the top digits; 0 unless overloaded or flagged
    known: Ints  # how many of its digits do
    # The highest decoded value that is not the node's self-interference; NO_WORD if there is none
    other: Ints = field(metadata={"empty": NO_WORD})
    offset: Floats  # the carrier of that value's tones less the node's own, as a share of the sample rate


def rank(words: Ints, lowest: Ints | int = 0) -> Ints:
    """The order of words. They rise from `lowest`, and those below it come after all others.

    >>> rank(np.array([5, 9, 2]), lowest=5).argsort().tolist()
    [0, 1, 2]
    """
    return (words - lowest) % _WORDS


def chance_by_accident(fill: Floats) -> Floats:
    """The chance that random symbols meet an active tone in all but two groups, which are so full.

        Π f · (1 + Σ r + Σ_{i<j} r_i r_j)        r = (1 − f)/f

    >>> round(float(chance_by_accident(np.full(4, 0.5))), 4)
    0.6875
    """
    fill = np.maximum(fill, _LEAST_FILL)
    odds = (1 - fill) / fill
    total = odds.sum(axis=-1)
    return fill.prod(axis=-1) * (1 + total + (total**2 - (odds**2).sum(axis=-1)) / 2)


def _is_safe(counts: Ints, digits: int, most_risk: float = RISK) -> Bools:
    """Whether candidates × `chance_by_accident` stays within one threshold's share of `most_risk`.

    The last axis of `counts` has each group's active tones.
    """
    candidates = counts[..., :digits].prod(axis=-1, dtype=float)
    risk = candidates * chance_by_accident(counts[..., digits:] / 16)
    return (risk <= most_risk / len(_LADDER)) & (candidates <= _MOST_CANDIDATES)


@cache
def _always_safe_count(digits: int, most_risk: float = RISK) -> int:
    """The risk grows with every active tone, so a frame is safe if no group has more than this many.

    >>> _always_safe_count(digits=4)
    3
    """
    return max(count for count in range(16) if _is_safe(np.full(GROUPS, count), digits, most_risk))


def _places_of_many(values: Ints, digits: int, salt: int) -> Ints:
    """The tone that each value activates in each group, (values, 26): its digits, then hashed symbols."""
    plain = values[:, None] >> _DIGIT_SHIFTS[-digits:]
    hashed = hash64(salt, values[:, None], _HASHES).astype("<u8", copy=False).view(np.uint8)
    symbols = np.concatenate([plain, hashed, hashed >> 4], axis=1)[:, :GROUPS] & 15
    return _FIRST_TONES + symbols


@lru_cache(maxsize=_REMEMBERED_VALUES)
def _places_of(value: int, digits: int, salt: int) -> Ints:
    return _places_of_many(np.array([value]), digits, salt)[0]


class ValueCode:
    """Builds and decodes value frames.

    Another `salt` gives other tones and other hashes, so experiments cannot read each other.

    >>> code = ValueCode(bits=16, salt=1)
    >>> active = code.tones(np.array([40_000, 1234]), np.array([4, 4]), np.zeros(2, bool))
    >>> frames = code.build(active, np.arange(2))
    >>> code.receive(frames[:1] + frames[1:], np.array([False])).word.tolist()
    [40000]
    """

    samples = SAMPLES  # of a frame

    def __init__(self, bits: int, salt: int, lanes: int = 1) -> None:
        """So many `lanes` share RISK."""
        self.digits, self._salt, self._risk = -(-bits // 4), salt, RISK / lanes
        self._order = slots.permute(np.array([salt], dtype=np.uint64))

    def _with_lane(self, values: Ints, rows: Ints) -> Ints:
        """What is hashed for the values of these rows. Its bits above WORD_BITS activate no digit."""
        return values

    def _places(self, values: Ints, rows: Ints | None = None) -> Ints:
        """Each value's tones, (values, 26). A full frame's many are hashed together and not remembered."""
        values = self._with_lane(values, np.arange(len(values)) if rows is None else rows)
        if len(values) > _FEW_VALUES:
            return _places_of_many(values, self.digits, self._salt)
        known = [_places_of(value, self.digits, self._salt) for value in values.tolist()]
        return np.array(known, dtype=np.int64).reshape(-1, GROUPS)

    def tones(self, values: Ints, digits: Ints, flag: Bools) -> Bools:
        """Which tones are active, (nodes, 420): a whole value, or with the `flag` only its first `digits`."""
        active = np.zeros((len(values), USED), dtype=bool)
        shown = np.arange(GROUPS) < np.where(flag, digits, GROUPS)[:, None]
        active.put(flat_places(active, self._places(values)), shown)
        active[:, -FLAG_TONES:] = flag[:, None]
        return active

    def build(self, active: Bools, keys: Ints) -> Samples:
        return slots.synthesise(self._order, active.astype(float), keys)

    def receive(
        self,
        captures: Samples,
        sending: Bools,
        dynamic_range_db: float = 42.0,
        self_words: Ints | None = None,
        lowest: Ints | int = 0,
    ) -> Decoding:
        """Decode each node's capture. `rank` explains `lowest`.

        `self_words`, (nodes, any), lists the values that a node's self-interference may hold.
        """
        return self.read(self.levels(captures), sending, dynamic_range_db, self_words, lowest)

    def read(
        self,
        levels: ToneLevels,
        sending: Bools,
        dynamic_range_db: float,
        self_words: Ints | None,
        lowest: Ints | int,
    ) -> Decoding:
        """The second half of `receive`, from the tones' levels on."""
        (level, plain, tilt), noise = levels, self._noise(levels[1])
        floor = np.maximum(_OVER_NOISE * noise, self._strongest(level) * 10 ** (-dynamic_range_db / 10))
        found = self._read(level[:, :USED] / floor, sending, self_words, lowest)
        snr_db, offset_bins = self._measure(found["other"], plain, tilt, noise)
        return Decoding(**found, snr_db=snr_db, others_snr_db=snr_db, offset=offset_bins / self.samples)

    def levels(self, captures: Samples) -> ToneLevels:
        return slots.tone_levels(captures, self._order)

    def _noise(self, plain: Floats) -> Floats:
        """The noise of one tone, (nodes, 1)."""
        return np.minimum(median(plain[:, USED:]), _IDLE_OVER_ALL * median(plain)) + TINY

    def _strongest(self, level: Floats) -> Floats:
        """A typical tone of the strongest sender."""
        return np.sort(level, axis=1)[:, -GROUPS // 2, None]

    def _measure(self, values: Ints, plain: Floats, tilt: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The SNR of each node's value and its tones' offset in bins; NaN and 0 where it is NO_WORD."""
        heard = values != NO_WORD
        if not heard.any():
            return np.full(len(values), np.nan), np.zeros(len(values), dtype=tilt.dtype)
        places = flat_places(plain, self._places(np.maximum(values, 0)))
        power, moment = plain.take(places), tilt.take(places)
        # Medians, since the node's self-interference shares a few of these tones.
        snr_db = np.where(heard, slots.snr_db(GROUPS * (median(power) - noise)[:, 0], noise[:, 0]), np.nan)
        return snr_db, heard * median(moment / (power + TINY))[:, 0]

    def decode(
        self,
        level: Floats,
        sending: Bools | bool = False,
        self_words: Ints | None = None,
        lowest: Ints | int = 0,
    ) -> Decoding:
        """Decode the tones' levels, (nodes, 420), which are 1 at the lowest threshold."""
        found = self._read(level, sending, self_words, lowest)
        return Decoding(**found, snr_db=np.full(len(level), np.nan), offset=np.zeros(len(level)))

    def _read(
        self, level: Floats, sending: Bools | bool, self_words: Ints | None, lowest: Ints | int
    ) -> dict[str, Any]:
        """The fields of a `Decoding` that follow from which tones are active."""
        nodes, groups = len(level), level[:, :-FLAG_TONES].reshape(len(level), GROUPS, 16)
        active, overloaded = self._safely_active(groups)
        rows, values = self._values_that_pass(active)
        best = other = _highest(nodes, rows, values, lowest)
        if self_words is not None:
            foreign = (values[:, None] != self_words[rows]).all(axis=1)
            other = best if foreign.all() else _highest(nodes, rows[foreign], values[foreign], lowest)
        flagged = (level[:, -FLAG_TONES:] > OVER_FLOOR).sum(axis=1) >= _FLAG_NEEDS
        prefix, known = self._prefix(groups, sending, needed=overloaded | flagged)
        found = {"word": np.maximum(best, 0), "heard": best != NO_WORD, "other": other}
        return found | {"overloaded": overloaded, "flagged": flagged, "prefix": prefix, "known": known}

    def _prefix(self, groups: Floats, sending: Bools | bool, needed: Bools) -> tuple[Ints, Ints]:
        """Most frames can be decoded whole, and nobody looks at their top digits."""
        if not needed.any():
            return np.zeros(len(groups), dtype=np.int64), np.zeros(len(groups), dtype=np.int64)
        prefix, known = read_prefix(groups, self.digits, sending)
        return prefix * needed, known * needed

    def _safely_active(self, groups: Floats) -> tuple[Bools, Bools]:
        """The tones above the lowest threshold that is safe, and who is overloaded: needs a higher one."""
        active = groups > _LADDER[0]
        if active.sum(axis=2).max() <= _always_safe_count(self.digits, self._risk):
            return active, np.zeros(len(groups), dtype=bool)
        safe = _is_safe((groups[:, None] > _LADDER[:, None, None]).sum(axis=3), self.digits, self._risk)
        threshold = np.where(safe.any(axis=1), _LADDER[safe.argmax(axis=1)], np.inf)
        return groups > threshold[:, None, None], ~safe[:, 0]

    def _values_that_pass(self, active: Bools) -> tuple[Ints, Ints]:
        """Rows and values. Each combination of active digits passes if its hashed symbols are active too."""
        rows, values = np.arange(len(active)), np.zeros(len(active), dtype=np.int64)
        for place in range(self.digits):
            which, digit = active[:, place].take(rows, axis=0).nonzero()
            rows, values = rows[which], 16 * values[which] + digit
        hashed = self._places(values, rows)[:, self.digits :]
        row_starts = _VALUE_TONES * rows[:, None]  # in the flattened `active`, which is what `take` reads
        met = active.take(row_starts + hashed).sum(axis=1)
        passed = met >= GROUPS - self.digits - MISSES
        return rows[passed], values[passed]


def _highest(nodes: int, rows: Ints, values: Ints, lowest: Ints | int) -> Ints:
    """The highest of each node's values; NO_WORD where it has none."""
    if not len(rows):
        return np.full(nodes, NO_WORD)
    if rows.tolist() == list(range(nodes)):  # each has just one, as in most frames
        return values
    best, lowest = np.full(nodes, NO_WORD), np.zeros(nodes, dtype=np.int64) + lowest
    np.maximum.at(best, rows, rank(values, lowest[rows]))
    return np.where(best == NO_WORD, NO_WORD, (best + lowest) % _WORDS)
