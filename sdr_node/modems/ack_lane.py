"""The modem of `async` with a proof. Each frame has the values' lanes, and one for the seats."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Samples
from baseband.multitone import slots, tones
from baseband.multitone.lanes import ACK_LANES, SeatedCode
from baseband.received import Detection
from sdr_node.config.settings import FrameSettings
from sdr_node.modems.base import IdealAir, Outgoing
from sdr_node.modems.values import ValueModem, lit_on_the_ideal_air
from sdr_node.modems.vectors import LaneDecoding, LaneModem
from sdr_node.telemetry import RoundTelemetry


@dataclass(frozen=True, kw_only=True)
class SeatedDecoding(LaneDecoding):
    # (nodes, 448), for `slots.read_lane`. Which tones are seats depends on the state after this frame.
    seat_levels: Floats


class SeatedModem(LaneModem):
    """A symbol's `word`, `code` and `slots` are those of its seats."""

    _code_kind = SeatedCode
    _code: SeatedCode

    @staticmethod
    def samples(frame: FrameSettings) -> int:
        """For a single value."""
        return (1 + ACK_LANES) * tones.SAMPLES

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        return ValueModem.least_snr_db(frame)

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        symbols = senders.symbols
        return self._code.build_with_seats(self._tones(symbols), _seat_tones(symbols), senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> SeatedDecoding:
        values, seats = self._code.levels_with_seats(captures, self._rules.receiver.dynamic_range_db)
        return SeatedDecoding(**vars(self._read_lanes(values, sent)), seat_levels=seats)

    def ideal(self, air: IdealAir, sent: Outgoing) -> SeatedDecoding:
        seats = lit_on_the_ideal_air(air, _seat_tones(sent.symbols))
        return SeatedDecoding(**vars(self._ideal_lanes(air, sent)), seat_levels=seats)

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Detection, sign: float) -> None:
        super().report(telemetry, sent, received, sign)
        if self._rules.elements is None:
            telemetry.sent_word = np.where(sent.sending, sent.symbols["words"][:, 0], np.nan)
            telemetry.heard_word = np.where(received.heard, received.word, np.nan)[:, 0]


def _seat_tones(symbols: NDArray[np.void]) -> Bools:
    return slots.lane_tones(symbols["word"], symbols["code"], int(symbols["slots"][0]))
