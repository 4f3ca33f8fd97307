"""The modem of `async` with a proof. Each frame has the values' lanes, and one more for ACKs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, Samples, hash64
from baseband.multitone import slots
from sdr_node.modems.base import IdealAir, Outgoing
from sdr_node.modems.values import PATTERNS, LaneDecoding, ValueModem, ideal_levels


@dataclass(frozen=True, kw_only=True)
class AckLaneDecoding(LaneDecoding):
    """The values' lanes, and the ACKs' lane as it came. Its code follows from the state after this frame."""

    ack_levels: Floats  # (nodes, 448)

    def acks_under(self, codes: Ints, ack_slots: int) -> Ints:
        """The slots that were sent with each node's code, in any pattern."""
        patterns = 1 if self.patterns_ahead is None else PATTERNS  # the ideal channel has only one
        return slots.read_lane(self.ack_levels, hash64(codes[:, None], np.arange(patterns)), ack_slots)


class AckLaneModem(ValueModem):
    """Sends a node's values and its ACKs in one frame."""

    has_ack_lane = True

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        symbols, patterns = senders.symbols, senders.symbols["pattern"]
        return self._frame.build(
            self._tones(symbols), patterns, senders.keys, _ack_tones(symbols, patterns)
        ), None

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> AckLaneDecoding:
        values, ack_levels = self._read_lanes(captures, sent)
        assert ack_levels is not None
        return AckLaneDecoding(**vars(values), ack_levels=ack_levels)

    def ideal(self, air: IdealAir, sent: Outgoing) -> AckLaneDecoding:
        acks = ideal_levels(air, _ack_tones(sent.symbols, patterns=0))
        return AckLaneDecoding(**vars(super().ideal(air, sent)), ack_levels=acks)


def _ack_tones(symbols: NDArray[np.void], patterns: Ints | int) -> Bools:
    codes = hash64(symbols["ack_code"], patterns)
    return slots.lane_tones(symbols["acks"], codes, int(symbols["ack_slots"][0]))
