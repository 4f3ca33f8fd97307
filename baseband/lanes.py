"""Several value frames in one. A frame L times as long has L times the tones, and every L-th is a lane.

Each tone keeps the energy that it has in a value frame. In return, carriers must agree L times as well.
"""

from functools import cache

import numpy as np

from baseband import arrays, slots, tones
from baseband.arrays import Bools, Floats, Ints, Samples
from baseband.codewords import USED, WORD_BITS, ValueCode


class LaneCode(ValueCode):
    """Its arrays have a row for each lane of each node, node after node. Only samples have one for each node.

    Each lane has hashes of its own. So a value that a carrier error has moved to another lane is not read.

    >>> code = LaneCode(bits=16, salt=1, lanes=2)
    >>> lit = code.tones(np.array([7, 900, 8, 30]), np.full(4, 4), np.zeros(4, bool))
    >>> frames = code.build(lit, np.arange(2))
    >>> code.receive(frames[:1] + frames[1:], np.zeros(2, bool)).word.tolist()
    [8, 900]
    """

    def __init__(self, bits: int, salt: int, lanes: int) -> None:
        super().__init__(bits, salt, lanes)
        self._lanes = lanes
        # Each lane's tones, counted from the lowest frequency: (lanes, 448).
        self._dealt = lanes * self._order + np.arange(lanes)[:, None]

    def _with_lane(self, values: Ints, rows: Ints) -> Ints:
        return values + (rows % self._lanes << WORD_BITS)

    def build(self, lit: Bools, keys: Ints) -> Samples:
        order = self._dealt[:, :USED].reshape(1, -1)
        return slots.light(order, lit.reshape(len(keys), -1).astype(float), keys, self._lanes)

    def _levels(self, captures: Samples) -> tuple[Floats, Floats, Floats]:
        found = slots.tone_levels(captures, self._dealt.reshape(1, -1), _window(self._lanes))
        level, plain, tilt = (part.reshape(-1, slots.TONES) for part in found)
        return level, plain, tilt

    def _strongest(self, level: Floats) -> Floats:
        """Of any lane, since its distortion falls on all."""
        return super()._strongest(level).reshape(-1, self._lanes).max(axis=1).repeat(self._lanes)[:, None]


@cache
def _window(lanes: int) -> Samples:
    return tones.window(lanes * tones.SAMPLES)


def quietest_part(captures: Samples) -> Samples:
    """Of a capture that holds a short frame several times over, the part that bursts have hit least."""
    parts = captures.reshape(len(captures), -1, tones.SAMPLES)
    return parts[np.arange(len(parts)), arrays.power(parts).sum(axis=2).argmin(axis=1)]
