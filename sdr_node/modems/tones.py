"""The modem "tones" of users' protocols, whose words the air combines by bitwise OR."""

from baseband.arrays import Samples
from baseband.multitone import tones
from baseband.received import Detection
from sdr_node.modems.base import IdealAir, Modem, Outgoing, no_snr


class ToneModem(Modem):
    """Sends each bit of a word on fixed tones."""

    def word_bits(self) -> int:
        return tones.SLOTS

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return tones.build(senders.symbols, senders.keys, self._setup.salt), None

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> Detection:
        reach_db = self._rules.receiver.dynamic_range_db
        return tones.detect(captures, reach_db, sent.symbols * sent.sending, self._setup.salt)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        return Detection(air.any_bits(sent.symbols), air.heard, no_snr(sent))
