"""The value frame: a whole value, in a code that survives being ORed with a few others.

The tones form 26 groups of 16. A value lights one tone in each: first its base-16 digits, then symbols
hashed from it. Nodes with the same value light the same tones, and so help each other. Four more tones are
a flag, and the rest stay dark.
"""

from dataclasses import dataclass

import numpy as np

from baseband import slots
from baseband.arrays import TINY, Bools, Floats, Ints, Samples, median, scramble
from baseband.received import Detection

GROUPS, MISSES = 26, 2
RISK = 1e-9
"""A capture shows a value that nobody sent with at most this chance."""

USED = 16 * GROUPS + 4

_LADDER = 3.0 ** np.arange(10)  # higher thresholds pick strong senders out of a full frame
_OVER_NOISE = 3.5
_DIGIT_OVER_FLOOR = 1.5  # a digit has no checksum behind it
_SMEAR = 10 ** (-27 / 10)  # a frame that changes within a capture spreads this much of its tones
_MOST_CANDIDATES = 1024


@dataclass(frozen=True)
class Decoding(Detection):
    """`word` is the highest value that was decoded, if one was `heard`. Arrays have shape (nodes,)."""

    crowded: Bools  # more values are on the air than can be told apart
    flagged: Bools  # someone says that it is crowded
    prefix: Ints  # a value that someone on the air reaches, as far as the top digits show
    known: Ints  # how many of its digits do
    offset: Floats  # the decoded tones' carrier less the node's own, as a share of the sample rate


def chance_by_accident(fill: Floats) -> Floats:
    """That random symbols meet a lit tone in all but two groups, whose shares of lit tones are `fill`.

        Π f · (1 + Σ r + Σ_{i<j} r_i r_j)        r = (1 − f)/f

    >>> round(float(chance_by_accident(np.full(4, 0.5))), 4)
    0.6875
    """
    fill = np.maximum(fill, 1e-6)
    odds = (1 - fill) / fill
    total = odds.sum(axis=-1)
    return fill.prod(axis=-1) * (1 + total + (total**2 - (odds**2).sum(axis=-1)) / 2)


class ValueCode:
    """Another `salt` gives other tones and other hashes, so experiments cannot read each other.

    >>> code = ValueCode(bits=16, salt=1)
    >>> lit = code.tones(np.array([40_000, 1234]), np.array([4, 4]), np.zeros(2, bool))
    >>> frames = code.build(lit, np.arange(2))
    >>> code.receive(frames[:1] + frames[1:], np.array([False])).word.tolist()
    [40000]
    """

    def __init__(self, bits: int, salt: int) -> None:
        self.digits, self._salt = -(-bits // 4), np.uint64(salt)
        self._shifts = 4 * np.arange(self.digits)[::-1]
        self._order = slots.deal(np.array([self._salt]))

    def _checks(self, values: Ints) -> Ints:
        hashed = scramble(self._salt, values[:, None], np.arange(2)).astype("<u8").view(np.uint8)
        return np.concatenate([hashed & 15, hashed >> 4], axis=1)[:, : GROUPS - self.digits]

    def _places(self, values: Ints) -> Ints:
        symbols = np.concatenate([values[:, None] >> self._shifts & 15, self._checks(values)], axis=1)
        return 16 * np.arange(GROUPS) + symbols

    def tones(self, values: Ints, digits: Ints, flag: Bools) -> Bools:
        """Which tones are lit, (nodes, 420): a whole value, or with the `flag` only its first `digits`."""
        lit = np.zeros((len(values), USED), dtype=bool)
        np.put_along_axis(
            lit, self._places(values), ~flag[:, None] | (np.arange(GROUPS) < digits[:, None]), 1
        )
        lit[:, -4:] = flag[:, None]
        return lit

    def build(self, lit: Bools, keys: Ints) -> Samples:
        return slots.light(self._order, lit.astype(float), keys)

    def receive(self, captures: Samples, sending: Bools, dynamic_range_db: float = 42.0) -> Decoding:
        level, plain, tilt = slots.tone_levels(captures, self._order)
        noise = np.minimum(median(plain[:, USED:]), 1.5 * median(plain)) + TINY
        strong = np.sort(level, axis=1)[:, -GROUPS // 2, None]
        floor = np.maximum(_OVER_NOISE * noise, strong * 10 ** (-dynamic_range_db / 10))
        found = self.decode(level[:, :USED] / floor, sending)
        places = self._places(found.word)
        power, moment = (np.take_along_axis(part, places, axis=1) for part in (plain, tilt))
        snr_db = slots.snr_db(power.sum(axis=1) - GROUPS * noise[:, 0], noise[:, 0])
        offset = median(moment / (power + TINY))[:, 0] / captures.shape[1]
        measured = {"snr_db": np.where(found.heard, snr_db, np.nan), "offset": found.heard * offset}
        return Decoding(**vars(found) | measured)

    def decode(self, level: Floats, sending: Bools | bool = False) -> Decoding:
        """`level`, (nodes, 420), is 1 at the lowest threshold.

        Every combination of lit digits is a candidate, and passes if its hashed symbols are lit too. A
        threshold is used only if candidates × `chance_by_accident` stays within its share of RISK.
        """
        nodes, digits = len(level), self.digits
        groups = level[:, :-4].reshape(nodes, GROUPS, 16)
        counts = (groups[:, None] > _LADDER[:, None, None]).sum(axis=3)
        candidates = counts[..., :digits].prod(axis=2, dtype=float)
        risk = candidates * chance_by_accident(counts[..., digits:] / 16)
        usable = (risk <= RISK / len(_LADDER)) & (candidates <= _MOST_CANDIDATES)
        lit = groups > np.where(usable.any(axis=1), _LADDER[usable.argmax(axis=1)], np.inf)[:, None, None]
        rows, values = np.arange(nodes), np.zeros(nodes, dtype=np.int64)
        for group in range(digits):
            which, digit = np.nonzero(lit[rows, group])
            rows, values = rows[which], 16 * values[which] + digit
        met = lit[rows[:, None], np.arange(digits, GROUPS), self._checks(values)].sum(axis=1)
        passed, best = met >= GROUPS - digits - MISSES, np.full(nodes, -1)
        np.maximum.at(best, rows[passed], values[passed])

        # Below the first place where the highest digit does not dominate, nobody can tell whose they are.
        smear = _SMEAR * median(groups.max(axis=2))[..., None]
        shown = groups[:, :digits] > np.maximum(_DIGIT_OVER_FLOOR, smear)
        highest, power = 15 - shown[..., ::-1].argmax(axis=2), groups[:, :digits] * shown
        throng = (counts[:, 0].mean(axis=1) > 10) & ~np.asarray(sending)  # a sender's own leak would dominate
        share = np.where(throng, 0.7, 0.999)[:, None]  # a throng always has stragglers
        dominates = np.take_along_axis(power, highest[..., None], 2)[..., 0] > share * power.sum(axis=2)
        known = np.cumprod(dominates, axis=1).sum(axis=1)
        known += (shown.any(axis=2) & (np.arange(digits) == known[:, None])).any(axis=1)
        highest *= np.arange(digits) < known[:, None]
        flagged = (level[:, -4:] > _DIGIT_OVER_FLOOR).sum(axis=1) >= 3
        prefix, nothing = (highest << self._shifts).sum(axis=1), np.zeros(nodes)
        return Decoding(
            np.maximum(best, 0), best >= 0, nothing + np.nan, ~usable[:, 0], flagged, prefix, known, nothing
        )
