"""Modems that carry words: ORed on fixed tones, ORed on coded tones, or alone in a packet."""

import math
from functools import lru_cache

import numpy as np

from baseband.arrays import Samples
from baseband.multitone import slots, tones
from baseband.packet.ofdm import PacketFormat
from baseband.received import Detection
from sdr_node.config.settings import FrameSettings
from sdr_node.modems.base import IdealAir, Modem, Outgoing, no_snr

_LEAST_PACKET_SNR_DB = -7.0  # at the default length
_PACKET_BITS = 32  # of a protocol with no grid


class ToneModem(Modem):
    def word_bits(self) -> int:
        return tones.SLOTS

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return tones.build(senders.symbols, senders.keys, self._setup.salt), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        reach_db = self._rules.receiver.dynamic_range_db
        return tones.detect(captures, reach_db, sent.symbols * sent.sending, self._setup.salt)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        return Detection(air.any_bits(sent.symbols), air.heard, no_snr(sent))


class SlotModem(Modem):
    """Only nodes with the same `code` hear each other. All nodes give the same number of `slots`."""

    symbol = np.dtype([("word", np.int64), ("code", np.uint64), ("slots", np.int64)])

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        symbols = senders.symbols
        return slots.build(symbols["word"], symbols["code"], int(symbols["slots"][0]), senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        count, reach_db = int(sent.symbols["slots"][0]), self._rules.receiver.dynamic_range_db
        return slots.detect(
            captures, sent.symbols["code"], count, reach_db, sent.symbols["word"] * sent.sending
        )

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        word = air.any_bits(sent.symbols["word"], sent.symbols["code"])
        return Detection(word, word > 0, no_snr(sent))


class PacketModem(Modem):
    packets = staticmethod(lru_cache(maxsize=4)(PacketFormat))

    @staticmethod
    def samples(frame: FrameSettings) -> int:
        return frame.packet_samples

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        """A codeword's bins add up in phase, so twice the samples reach 3 dB lower."""
        return _LEAST_PACKET_SNR_DB - 10 * math.log10(frame.packet_samples / FrameSettings().packet_samples)

    def word_bits(self) -> int:
        return self._setup.grid.bits if self._setup.grid else _PACKET_BITS

    def _format(self) -> PacketFormat:
        return self.packets(self._rules.frame.packet_samples, self.word_bits(), self._setup.salt)

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return self._format().build(senders.symbols), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        found = self._format().decode(captures)
        heard = found.heard & ~sent.sending  # a sender would decode its own leak
        return Detection(found.word * heard, heard, np.where(heard, found.snr_db, np.nan))

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        heard = (air.senders_heard == 1) & ~sent.sending
        return Detection(air.any_bits(sent.symbols) * heard, heard, no_snr(sent))
