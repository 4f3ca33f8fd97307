"""The modem of `exact`, whose frames carry either values or ACKs."""

from typing import Any

import numpy as np

from baseband.arrays import Floats, Samples
from baseband.multitone import slots
from baseband.multitone.comb import RECEIVERS, quietest_part
from baseband.received import Detection
from sdr_node.modems.base import IdealAir, Outgoing, no_snr, report_neighbours, report_words
from sdr_node.modems.values import ValueModem
from sdr_node.telemetry import RoundTelemetry


def _ack_slots(sent: Outgoing) -> int:
    """The number of slots in an ACK round, which all nodes agree on. It is 0 for a value frame."""
    return int(sent.symbols["ack_slots"][0])


class AckRoundModem(ValueModem):
    """Sends a value frame or, in an ACK round, a slot frame of the same length."""

    patterns = 1  # the round's number tells the receiver which

    @property
    def _ack_samples(self) -> int:
        """A slot frame that is longer than the longest receiver's is repeated."""
        return min(self._frame.samples, max(RECEIVERS))

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        if not (count := _ack_slots(senders)):
            return super().modulate(senders)
        symbols = senders.symbols
        frames = slots.build(symbols["acks"], symbols["ack_code"], count, senders.keys, self._ack_samples)
        return np.tile(frames, self._frame.samples // self._ack_samples), None

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> Detection:
        if not (count := _ack_slots(sent)):
            return super().demodulate(captures, sent, sent_samples)
        acks_sent, reach_db = sent.symbols["acks"] * sent.sending, self._rules.receiver.dynamic_range_db
        part = quietest_part(captures, self._ack_samples)
        return slots.detect(part, sent.symbols["ack_code"], count, reach_db, acks_sent)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        if not _ack_slots(sent):
            return super().ideal(air, sent)
        word = air.any_bits(sent.symbols["acks"], sent.symbols["ack_code"])
        return Detection(word, word > 0, no_snr(sent))

    def cfo(self, sent: Outgoing, received: Any) -> Floats | None:
        """The CFO, which only a value frame shows."""
        return None if _ack_slots(sent) else super().cfo(sent, received)

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Any, sign: float) -> None:
        if not _ack_slots(sent):
            return super().report(telemetry, sent, received, sign)
        report_words(telemetry, sent.symbols["acks"], sent.sending, received)
        report_neighbours(telemetry, received.others_snr_db)
