"""Several value frames in one. A frame L times as long has L times the tones, and every L-th is a lane.

Each tone keeps the energy that it has in a value frame. In return, carriers must agree L times as well.
"""

from functools import cache

import numpy as np

from baseband import arrays
from baseband.arrays import Bools, Floats, Ints, Samples
from baseband.multitone import slots, tones
from baseband.multitone.value_code import GROUPS, USED, WORD_BITS, ToneLevels, ValueCode

ACK_LANES = 1


class LaneCode(ValueCode):
    """A value code in each lane of a frame. Arrays but samples have a row for each lane of each node.

    Each lane has hashes of its own. So a value that a CFO has moved to another lane is not read.

    >>> code = LaneCode(bits=16, salt=1, lanes=2)
    >>> active = code.tones(np.array([7, 900, 8, 30]), np.full(4, 4), np.zeros(4, bool))
    >>> frames = code.build(active, np.arange(2))
    >>> code.receive(frames[:1] + frames[1:], np.zeros(2, bool)).word.tolist()
    [8, 900]
    """

    spare_lanes = 0  # that carry no values

    def __init__(self, bits: int, salt: int, lanes: int) -> None:
        super().__init__(bits, salt, lanes)
        self._lanes, self._all_lanes = lanes, lanes + self.spare_lanes
        self.samples = self._all_lanes * tones.SAMPLES
        # Each lane's tones, counted from the lowest frequency: (lanes, 448).
        self._permuted = self._all_lanes * self._order + np.arange(lanes)[:, None]

    def _with_lane(self, values: Ints, rows: Ints) -> Ints:
        return values if self._lanes == 1 else values + (rows % self._lanes << WORD_BITS)

    def build(self, active: Bools, keys: Ints) -> Samples:
        order = self._permuted[:, :USED].reshape(1, -1)
        return slots.synthesise(order, active.reshape(len(keys), -1).astype(float), keys, self._all_lanes)

    def levels(self, captures: Samples) -> ToneLevels:
        found = slots.tone_levels(captures, self._permuted.reshape(1, -1), _window(self._all_lanes))
        level, plain, tilt = (part.reshape(-1, slots.TONES) for part in found)
        return level, plain, tilt

    def _strongest(self, level: Floats) -> Floats:
        """The strongest sender of any lane, since its distortion falls on all."""
        by_lane = super()._strongest(level)
        if self._lanes == 1:
            return by_lane
        return by_lane.reshape(-1, self._lanes).max(axis=1).repeat(self._lanes)[:, None]


class AckLaneCode(LaneCode):
    """A lane code with one more lane, for the slots of ACKs. That gets at most the power of one value.

    >>> code = AckLaneCode(bits=16, salt=1, lanes=1)
    >>> words, codes = np.array([0b0100, 0b1000]), np.array([5, 5])
    >>> active = code.tones(np.array([900, 900]), np.full(2, 4), np.zeros(2, bool))
    >>> frames = code.build_with_acks(active, slots.lane_tones(words, codes, 4), np.arange(2))
    >>> _, acks = code.levels_with_acks(frames[:1] + frames[1:], dynamic_range_db=42)
    >>> bin(slots.read_lane(acks, codes[:1], 4)[0])
    '0b1100'
    """

    spare_lanes = ACK_LANES

    def _with_acks(self, permuted: Ints) -> Ints:
        return np.append(permuted, self._all_lanes * np.arange(slots.TONES) + self._lanes)[None]

    def build_with_acks(self, active: Bools, acks: Bools, keys: Ints) -> Samples:
        shares = acks * GROUPS / np.maximum(acks.sum(axis=1, keepdims=True), GROUPS)
        powers = np.hstack([active.reshape(len(keys), -1), shares])
        return slots.synthesise(self._with_acks(self._permuted[:, :USED]), powers, keys, self._all_lanes)

    def levels_with_acks(self, captures: Samples, dynamic_range_db: float) -> tuple[ToneLevels, Floats]:
        """The levels of the values' lanes, and of the ACKs' lane, in which 1 is the least that counts."""
        found = slots.tone_levels(captures, self._with_acks(self._permuted), _window(self._all_lanes))
        level, plain, tilt = (part[:, : -slots.TONES].reshape(-1, slots.TONES) for part in found)
        distortion = self._strongest(level) * 10 ** (-dynamic_range_db / 10)
        floor = np.maximum(slots.OVER_NOISE * self._noise(plain), distortion)[:: self._lanes]
        return (level, plain, tilt), found[0][:, -slots.TONES :] / floor


@cache
def _window(lanes: int) -> Samples:
    return tones.window(lanes * tones.SAMPLES)


def quietest_part(captures: Samples) -> Samples:
    """The part that bursts have hit least, of a capture that holds a short frame several times over."""
    if captures.shape[1] == tones.SAMPLES:
        return captures
    parts = captures.reshape(len(captures), -1, tones.SAMPLES)
    return parts[np.arange(len(parts)), arrays.power(parts).sum(axis=2).argmin(axis=1)]
