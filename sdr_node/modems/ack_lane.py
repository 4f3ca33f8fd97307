"""The modem of `async` with a proof. Each frame has the values' lanes, and one more for ACKs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Samples
from baseband.multitone import slots
from baseband.multitone.lanes import AckLaneCode
from sdr_node.modems.base import IdealAir, Outgoing
from sdr_node.modems.values import LaneDecoding, ValueModem, ideal_levels


@dataclass(frozen=True, kw_only=True)
class AckLaneDecoding(LaneDecoding):
    """The values' lanes, and the ACKs' lane as it came. Its code follows from the state after this frame."""

    ack_levels: Floats  # (nodes, 448), for `slots.read_lane`


class AckLaneModem(ValueModem):
    """Sends a node's values and its ACKs in one frame."""

    _code_kind = AckLaneCode
    _code: AckLaneCode

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        symbols = senders.symbols
        return self._code.build_with_acks(self._tones(symbols), _ack_tones(symbols), senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> AckLaneDecoding:
        values, acks = self._code.levels_with_acks(captures, self._rules.receiver.dynamic_range_db)
        return AckLaneDecoding(**vars(self._read_lanes(values, sent)), ack_levels=acks)

    def ideal(self, air: IdealAir, sent: Outgoing) -> AckLaneDecoding:
        acks = ideal_levels(air, _ack_tones(sent.symbols))
        return AckLaneDecoding(**vars(super().ideal(air, sent)), ack_levels=acks)


def _ack_tones(symbols: NDArray[np.void]) -> Bools:
    return slots.lane_tones(symbols["acks"], symbols["ack_code"], int(symbols["ack_slots"][0]))
