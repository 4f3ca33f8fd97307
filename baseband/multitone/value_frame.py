"""The value frame: a `ValueCode` on a `Comb`, with one element in each lane and perhaps a lane for ACKs.

A **pattern** is a permutation that puts the code's tones on the comb. It changes from frame to frame, so that
no interferer and no notch meets the same tones of a value for good.
"""

from dataclasses import dataclass, replace

import numpy as np

from baseband.arrays import TINY, Bools, Floats, Ints, Samples, flat_places, hash64, median
from baseband.multitone import slots
from baseband.multitone.comb import TONES, ToneLevels, comb_of, permute
from baseband.multitone.value_code import GROUPS, NO_WORD, USED, Candidates, Decoding, ValueCode

_IDLE_OVER_ALL = 1.5  # the idle tones' median counts up to this many times that of all, as they are few
_LEAST_STRAY_TONES = 16  # that a value in another pattern adds; it shares the rest of its 26 with known ones
_CLEAR_OFFSET = 1.1  # times the tones' median deviation, which is three standard errors of their median


@dataclass(frozen=True)
class _Lanes:
    """The lanes of each node's capture. Arrays have a row for each lane of values, node after node."""

    tones: ToneLevels
    noise: Floats  # the median idle tone, (rows, 1)
    distortion: Floats  # a level under which a tone may be the strongest sender's distortion, (rows, 1)
    floor: Floats  # the lowest threshold, (rows, 1)


class ValueFrame:
    """Builds and reads frames of a `code`. Samples and patterns have a row for each node, and not each lane.

    If the code has several `patterns`, they are numbered from 0, and the receiver tries them all. With one,
    any number names a pattern, and the receiver must know which the senders use.

    >>> frame = ValueFrame(ValueCode(bits=16, salt=1, lanes=2, patterns=5), tone_samples=1024)
    >>> active = frame.code.tones(np.array([7, 900, 8, 30]), np.full(4, 4), np.zeros(4, bool))
    >>> frames = frame.build(active, patterns=np.array([0, 3]), keys=np.arange(2))
    >>> frame.receive(frames[:1] + frames[1:], patterns=np.array([0]))[0].word.tolist()
    [8, 900]
    """

    def __init__(self, code: ValueCode, tone_samples: int, has_ack_lane: bool = False) -> None:
        self.code, self._all_lanes = code, code.lanes + has_ack_lane
        self._comb = comb_of(tone_samples, self._all_lanes)
        self.samples = self._comb.samples
        self._ack_lane = self._all_lanes * np.arange(TONES) + code.lanes if has_ack_lane else None

    def _tones_of(self, patterns: Ints) -> Ints:
        """The comb's tones in the order of the code, (nodes, lanes, 448)."""
        order = permute(hash64(self.code.salt, patterns))
        return self._all_lanes * order[:, None] + np.arange(self.code.lanes)[:, None]

    def build(self, active: Bools, patterns: Ints, keys: Ints, acks: Bools | None = None) -> Samples:
        """Frames from `ValueCode.tones` and `slots.lane_tones`. The ACKs get at most one value's power."""
        tones = self._tones_of(patterns)[..., :USED].reshape(len(keys), -1)
        shares = active.reshape(len(keys), -1).astype(float)
        if acks is not None and self._ack_lane is not None:
            tones = np.hstack([tones, np.broadcast_to(self._ack_lane, acks.shape)])
            shares = np.hstack([shares, acks * GROUPS / np.maximum(acks.sum(axis=1, keepdims=True), GROUPS)])
        return self._comb.synthesise(tones, shares, keys)

    def receive(
        self,
        captures: Samples,
        patterns: Ints,
        sending: Bools | bool = False,
        dynamic_range_db: float = 42.0,
        self_words: Ints | None = None,
        lowest: Ints | int = 0,
    ) -> tuple[Decoding, Floats | None]:
        """Each lane as `ValueCode.decode` gives it, and the levels of any ACK lane for `slots.read_lane`.

        An overload, its prefix and a flag are read only in the node's own pattern.
        """
        tones = self._comb.measure(captures)
        places = self._places(tones, patterns)
        clean = tones.clean.take(places)
        lanes = self._lanes(tones, clean, tones.plain.take(places), dynamic_range_db)
        level = clean[:, :USED] / lanes.floor
        found, hops = self._in_any_pattern(lanes, self.code.candidates(level), clean, patterns)
        idle_level = clean[:, USED:].max(axis=1) / lanes.floor[:, 0]
        decoded = self.code.decode(level, sending, self_words, lowest, found, idle_level)
        if hops is not None:
            decoded, places = self._with_patterns(decoded, found, hops, places, tones, patterns)
        return self._measured(decoded, lanes, places), self._ack_levels(lanes)

    def _places(self, tones: ToneLevels, patterns: Ints) -> Ints:
        """Where the code's tones lie in the flattened levels, (rows, 448)."""
        return flat_places(tones.plain, self._tones_of(patterns).reshape(len(patterns), -1)).reshape(
            -1, TONES
        )

    def _lanes(self, tones: ToneLevels, clean: Floats, plain: Floats, dynamic_range_db: float) -> _Lanes:
        """The thresholds. The strongest sender of any lane counts, since its distortion falls on all."""
        noise = np.minimum(median(plain[:, USED:]), _IDLE_OVER_ALL * median(plain)) + TINY
        strongest = np.sort(clean, axis=1)[:, -GROUPS // 2, None]
        if (lanes := self.code.lanes) > 1:
            strongest = strongest.reshape(-1, lanes).max(axis=1).repeat(lanes)[:, None]
        distortion = strongest * 10 ** (-dynamic_range_db / 10)
        return _Lanes(
            tones, noise, distortion, np.maximum(self._comb.receiver.over_noise * noise, distortion)
        )

    def _in_any_pattern(
        self, lanes: _Lanes, found: Candidates, clean: Floats, patterns: Ints
    ) -> tuple[Candidates, Ints | None]:
        """The candidates with those of the other patterns, and by how many hops each is ahead of the node.

        The others are tried only where there are more active tones than the node's own pattern explains.
        """
        if (count := self.code.patterns) == 1:
            return found, None
        explained = GROUPS * np.bincount(found.rows, minlength=len(clean))
        suspects = np.flatnonzero((clean > lanes.floor).sum(axis=1) >= explained + _LEAST_STRAY_TONES)
        if not len(suspects):
            return found, None
        hops = np.arange(1, count)
        places = np.vstack([self._places(lanes.tones, (patterns + hop) % count)[suspects] for hop in hops])
        rows, hops = np.tile(suspects, len(hops)), hops.repeat(len(suspects))
        more = self.code.candidates(lanes.tones.clean.take(places[:, :USED]) / lanes.floor[rows], rows)
        together = replace(
            found, rows=np.append(found.rows, rows[more.rows]), values=np.append(found.values, more.values)
        )
        return together, np.append(np.zeros_like(found.rows), hops[more.rows])

    def _with_patterns(
        self,
        decoded: Decoding,
        found: Candidates,
        hops: Ints,
        places: Ints,
        tones: ToneLevels,
        patterns: Ints,
    ) -> tuple[Decoding, Ints]:
        """The decoding with `patterns_ahead`, and the places of the tones in the pattern of each `other`."""
        count, ahead = self.code.patterns, np.zeros(len(places), dtype=np.int64)
        np.maximum.at(ahead, found.rows, hops * (hops <= count // 2))  # the rest count as behind
        is_other = found.values == decoded.other[found.rows]
        for hop in np.unique(hops[is_other & (hops > 0)]).tolist():
            rows = found.rows[is_other & (hops == hop)]
            places[rows] = self._places(tones, (patterns + hop) % count)[rows]
        return replace(decoded, patterns_ahead=ahead), places

    def _measured(self, decoded: Decoding, lanes: _Lanes, places: Ints) -> Decoding:
        """The decoding with the SNR and the offset of each `other`. One that may be noise counts as 0."""
        heard, snr_db, offset = decoded.other != NO_WORD, decoded.snr_db, decoded.offset
        if heard.any():
            used = places.take(flat_places(places, self.code.places(np.maximum(decoded.other, 0))))
            # Medians, since the node's self-interference shares a few of these tones.
            signal = GROUPS * (median(lanes.tones.plain.take(used)) - lanes.noise)
            snr_db = np.where(heard, self._comb.snr_db(signal, lanes.noise)[:, 0], np.nan)
            nodes, width = lanes.tones.plain.shape
            offsets = self._comb.offsets(lanes.tones.spectrum, used.reshape(nodes, -1) % width).reshape(
                used.shape
            )
            middle = median(offsets)
            offset = (
                heard * (middle * (np.abs(middle) > _CLEAR_OFFSET * median(np.abs(offsets - middle))))[:, 0]
            )
        ahead = (
            np.zeros(len(heard), dtype=np.int64) if decoded.patterns_ahead is None else decoded.patterns_ahead
        )
        return replace(decoded, snr_db=snr_db, others_snr_db=snr_db, offset=offset, patterns_ahead=ahead)

    def _ack_levels(self, lanes: _Lanes) -> Floats | None:
        """The ACK lane's tones, (nodes, 448), where 1 is the least that counts."""
        if self._ack_lane is None:
            return None
        floor = np.maximum(slots.OVER_NOISE * lanes.noise, lanes.distortion)[:: self.code.lanes]
        return lanes.tones.clean.take(self._ack_lane, axis=1) / floor
