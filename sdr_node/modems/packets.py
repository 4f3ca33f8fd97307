"""The modems for nodes that take turns: a packet is read only if its sender is alone on the air."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Samples, in_any_element
from baseband.packet.ofdm import PacketFormat
from baseband.packet.train import PacketTrain, plan_train, train_samples
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_FRAME_SAMPLES, FrameSettings, Rules
from sdr_node.modems.base import FrameFormat, IdealAir, Modem, Outgoing, no_snr, report_words
from sdr_node.telemetry import RoundTelemetry

_LEAST_SNR_DB = -7.0  # at the default length
_BITS_WITH_NO_GRID = 32


def _bits(setup: Setup) -> int:
    return setup.grid.bits if setup.grid else _BITS_WITH_NO_GRID


@lru_cache(maxsize=4)
def _packets(short_samples: int, bits: int, words: int, salt: int) -> PacketFormat | PacketTrain:
    short = PacketFormat(short_samples, bits, salt)
    return short if words == 1 else PacketTrain(short, words, MAX_FRAME_SAMPLES, salt)


class PacketModem(Modem):
    """The modem "packet" of users' protocols, which carries one word. Receptions have the symbols' shape."""

    length_key, other_keys = "frame.packet_samples", ()

    @staticmethod
    def words_in_a_packet(setup: Setup) -> int:
        return 1

    @classmethod
    def frame_format(cls, rules: Rules, setup: Setup) -> FrameFormat:
        short, words = rules.frame.packet_samples, cls.words_in_a_packet(setup)
        times, _, symbols = plan_train(short, _bits(setup), words, MAX_FRAME_SAMPLES)
        return FrameFormat(train_samples(times * short, symbols), cfo_sensitivity=times)

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        """The least SNR. A codeword's bins add up in phase, so twice the samples reach 3 dB lower."""
        return _LEAST_SNR_DB - 10 * math.log10(frame.packet_samples / FrameSettings().packet_samples)

    def word_bits(self) -> int | None:
        return _bits(self._setup)

    @cached_property
    def _format(self) -> PacketFormat | PacketTrain:
        setup = self._setup
        return _packets(
            self._rules.frame.packet_samples, _bits(setup), self.words_in_a_packet(setup), setup.salt
        )

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return self._format.build(senders.symbols.reshape(len(senders.keys), -1)), None

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> Detection:
        found, shape = self._format.decode(captures), sent.symbols.shape
        heard = found.heard & ~sent.sending[:, None]  # a sender would decode its self-interference
        snr_db = np.where(sent.sending, np.nan, found.snr_db)
        return Detection((found.word * heard).reshape(shape), heard.reshape(shape), snr_db)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        columns, shape = sent.symbols.reshape(len(sent.keys), -1).T, sent.symbols.shape
        heard = np.array([(air.senders_heard == 1) & ~sent.sending] * len(columns))
        words = np.array([air.any_bits(column) for column in columns]) * heard
        return Detection(words.T.reshape(shape), heard.T.reshape(shape), no_snr(sent))

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Detection, sign: float) -> None:
        report_words(telemetry, sent.symbols, sent.sending, received)
        telemetry.heard = in_any_element(received.heard)


class VectorPacketModem(PacketModem):
    """The modem of `tdma`, whose packet holds a whole vector. Symbols have shape (nodes, elements)."""

    @staticmethod
    def words_in_a_packet(setup: Setup) -> int:
        return setup.elements or 1

    def word_bits(self) -> None:
        """None, since the words are places on the grid, and so need no check."""

    def as_symbols(self, given: Any) -> NDArray[Any]:
        return np.array(given)
