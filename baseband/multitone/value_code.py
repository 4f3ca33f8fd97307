"""The value code: a whole value, in a code that survives being ORed with a few others.

The tones form 26 groups of 16. A value activates one tone in each: first its base-16 digits, then symbols
hashed from it. Nodes with the same value activate the same tones, and so help each other. Four more tones are
a flag, and the rest stay idle.
"""

from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np

from baseband.arrays import Bools, Floats, Ints, flat_places, hash64
from baseband.multitone.prefix import OVER_FLOOR, read_prefix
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
# Higher thresholds pick strong senders out of a full frame.
_LADDER = np.float32(3) ** np.arange(10, dtype=np.float32)
_MOST_CANDIDATES = 1024  # bounds the work for one capture
_REMEMBERED_VALUES = 1024  # whose tones are kept, since the same few are on the air in frame after frame
_FEW_VALUES = 4  # more than these are hashed together
_HASHES = np.arange(2)  # of a value, each good for 16 symbols
_DIGIT_SHIFTS = np.arange(WORD_BITS - 4, -1, -4)  # of a word's digits, from the top
_FIRST_TONES = 16 * np.arange(GROUPS)  # of the groups
_LEAST_FILL = 1e-6  # keeps the odds of an empty group finite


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
    patterns_ahead: Ints | None = None  # the furthest that a decoded sender's pattern is ahead of the node's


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


def _count_in_groups(active: Bools) -> Ints:
    """How many of each group's 16 tones are active. `sum` is five times as slow along so short an axis."""
    ones = np.bitwise_count(np.ascontiguousarray(active).view(np.uint64))
    return ones[..., 0] + ones[..., 1]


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


@dataclass(frozen=True)
class Candidates:
    """The values that have passed their checksums, each with the row in which it has."""

    rows: Ints
    values: Ints
    overloaded: Bools  # for each row: the lowest threshold was not safe


class ValueCode:
    """Which tones a value activates, and which values some tones show. It knows nothing of frequencies.

    Arrays have a row for each of the `lanes` of each node, node after node. Each lane has hashes of its own,
    so a value that a CFO has moved to another lane is not read. Nor is one with another `salt`. All lanes,
    and all `patterns` that a receiver tries, share RISK.

    >>> code = ValueCode(bits=16, salt=1)
    >>> active = code.tones(np.array([40_000, 1234]), np.array([4, 4]), np.zeros(2, bool))
    >>> code.decode(2.0 * active.any(axis=0, keepdims=True)).word.tolist()
    [40000]
    """

    def __init__(self, bits: int, salt: int, lanes: int = 1, patterns: int = 1) -> None:
        self.digits, self.salt, self.lanes, self.patterns = -(-bits // 4), salt, lanes, patterns
        self._risk = RISK / (lanes * patterns)

    def places(self, values: Ints, rows: Ints | None = None) -> Ints:
        """Each value's tones, (values, 26). A full frame's many are hashed together and not remembered."""
        if self.lanes > 1:  # bits above WORD_BITS are hashed, and are in no digit
            values = values + ((np.arange(len(values)) if rows is None else rows) % self.lanes << WORD_BITS)
        if len(values) > _FEW_VALUES:
            return _places_of_many(values, self.digits, self.salt)
        known = [_places_of(value, self.digits, self.salt) for value in values.tolist()]
        return np.array(known, dtype=np.int64).reshape(-1, GROUPS)

    def tones(self, values: Ints, digits: Ints, flag: Bools) -> Bools:
        """Which tones are active, (rows, 420): a whole value, or with the `flag` only its first `digits`."""
        active = np.zeros((len(values), USED), dtype=bool)
        shown = np.arange(GROUPS) < np.where(flag, digits, GROUPS)[:, None]
        active.put(flat_places(active, self.places(values)), shown)
        active[:, -FLAG_TONES:] = flag[:, None]
        return active

    def candidates(self, level: Floats, rows: Ints | None = None) -> Candidates:
        """All values that the tones' levels show. `rows` says which row each is, if some are missing."""
        active, overloaded = self._safely_active(level[:, :-FLAG_TONES].reshape(len(level), GROUPS, 16))
        return Candidates(*self._values_that_pass(active, rows), overloaded)

    def decode(
        self,
        level: Floats,
        sending: Bools | bool = False,
        self_words: Ints | None = None,
        lowest: Ints | int = 0,
        found: Candidates | None = None,
        idle_level: Floats | float = 0.0,
    ) -> Decoding:
        """What the tones' levels show, (rows, 420), which are 1 at the lowest threshold. Nothing is measured.

        `self_words`, (rows, any), lists the values that a row's self-interference may hold. `rank` explains
        `lowest`, and `read_prefix` the `idle_level`. Pass the candidates that were `found` if there are more
        than those of `level`.
        """
        count, found = len(level), found or self.candidates(level)
        best = other = _highest(count, found.rows, found.values, lowest)
        if self_words is not None:
            foreign = (found.values[:, None] != self_words[found.rows]).all(axis=1)
            if not foreign.all():
                other = _highest(count, found.rows[foreign], found.values[foreign], lowest)
        flagged = (level[:, -FLAG_TONES:] > OVER_FLOOR).sum(axis=1) >= _FLAG_NEEDS
        groups = level[:, :-FLAG_TONES].reshape(count, GROUPS, 16)
        prefix, known = self._prefix(groups, sending, idle_level, needed=found.overloaded | flagged)
        return Decoding(
            word=np.maximum(best, 0),
            heard=best != NO_WORD,
            snr_db=np.full(count, np.nan),
            overloaded=found.overloaded,
            flagged=flagged,
            prefix=prefix,
            known=known,
            other=other,
            offset=np.zeros(count),
        )

    def _prefix(
        self, groups: Floats, sending: Bools | bool, idle_level: Floats | float, needed: Bools
    ) -> tuple[Ints, Ints]:
        """Most frames can be decoded whole, and nobody looks at their top digits."""
        if not needed.any():
            return np.zeros(len(groups), dtype=np.int64), np.zeros(len(groups), dtype=np.int64)
        prefix, known = read_prefix(groups, self.digits, sending, idle_level)
        return prefix * needed, known * needed

    def _safely_active(self, groups: Floats) -> tuple[Bools, Bools]:
        """The tones above the lowest threshold that is safe, and who is overloaded: needs a higher one."""
        active = groups > _LADDER[0]
        if _count_in_groups(active).max() <= _always_safe_count(self.digits, self._risk):
            return active, np.zeros(len(groups), dtype=bool)
        safe = _is_safe(_count_in_groups(groups[:, None] > _LADDER[:, None, None]), self.digits, self._risk)
        threshold = np.where(safe.any(axis=1), _LADDER[safe.argmax(axis=1)], np.inf)
        return groups > threshold[:, None, None], ~safe[:, 0]

    def _values_that_pass(self, active: Bools, as_rows: Ints | None) -> tuple[Ints, Ints]:
        """Rows and values. Each combination of active digits passes if its hashed symbols are active too."""
        rows, values = np.arange(len(active)), np.zeros(len(active), dtype=np.int64)
        for place in range(self.digits):
            which, digit = active[:, place].take(rows, axis=0).nonzero()
            rows, values = rows[which], 16 * values[which] + digit
        hashed = self.places(values, rows if as_rows is None else as_rows[rows])[:, self.digits :]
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
