"""The modems that carry several elements in one frame."""

from dataclasses import dataclass, fields, replace
from functools import cache, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, Samples, decibels, hash64, in_any_element
from baseband.multitone.lanes import LaneCode, quietest_part
from baseband.multitone.value_code import NO_WORD, Decoding, ToneLevels
from baseband.packet.train import LongPacket
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_FRAME_SAMPLES, Rules
from sdr_node.modems.base import IdealAir, Modem, Outgoing, no_snr
from sdr_node.modems.digital import PacketModem, SlotModem
from sdr_node.modems.values import lit_on_the_ideal_air
from sdr_node.telemetry import RoundTelemetry


@dataclass(frozen=True, kw_only=True)
class LaneDecoding(Decoding):
    """Arrays have shape (nodes, lanes)."""

    # `word` and `prefix` are of the node's own turn. This is that of `other`, which may be any.
    other_turn: Ints

    def unless(self, passed: Bools) -> Self:
        """A pass is final, even if the radio of a lost node goes on repeating more."""
        final = passed[:, None]
        return replace(self, heard=self.heard & ~final, other=np.where(final, NO_WORD, self.other))


class LaneModem(Modem):
    """A symbol has what `ValueModem` takes for each lane, and whether that lane is `lit`.

    A long vector takes several frames in turn, and a word's first digits say which. So a node can read a
    sender that is at another turn. With `slots`, the frame is a roll call, repeated to the same length.
    """

    _code_kind = LaneCode

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        assert setup.grid is not None
        self.symbol = self.symbol_for(setup.lanes)  # type: ignore[misc]
        self._shift = 4 * -(-setup.grid.bits // 4)  # of the turn, which begins at a whole digit
        turn_bits = (rules.lane_turns - 1).bit_length()
        salt = int(hash64(setup.key ^ setup.salt, setup.lanes)[0])
        self._code = self._code_kind(self._shift + turn_bits, salt, setup.lanes)
        self._roll_call = SlotModem(rules, setup)

    @staticmethod
    @cache
    def symbol_for(lanes: int) -> np.dtype[np.void]:
        of_lanes = [("words", np.int64), ("digits", np.int64), ("flag", bool), ("lit", bool)]
        return np.dtype(
            [*((*own, (lanes,)) for own in of_lanes), ("turn", np.int64), *SlotModem.symbol.descr]
        )

    def _words(self, symbols: NDArray[np.void]) -> Ints:
        return (symbols["words"] + (symbols["turn"][:, None] << self._shift)).ravel()

    def _tones(self, symbols: NDArray[np.void]) -> Bools:
        tones = self._code.tones(self._words(symbols), symbols["digits"].ravel(), symbols["flag"].ravel())
        return tones & symbols["lit"].reshape(-1, 1)

    def _lowest(self, symbols: NDArray[np.void]) -> Ints:
        """So that the words of the node's own turn rank highest."""
        return ((symbols["turn"] + 1) << self._shift).repeat(self._setup.lanes)

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        if senders.symbols["slots"][0]:
            return np.tile(self._roll_call.modulate(senders)[0], self._setup.lanes), None
        return self._code.build(self._tones(senders.symbols), senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        if sent.symbols["slots"][0]:
            return self._roll_call.demodulate(quietest_part(captures), sent, own)
        return self._read_lanes(self._code.levels(captures), sent)

    def _read_lanes(self, levels: ToneLevels, sent: Outgoing) -> LaneDecoding:
        symbols = sent.symbols
        lit = (symbols["lit"] & sent.sending[:, None]).ravel()
        leaking = np.where(lit & ~symbols["flag"].ravel(), self._words(symbols), NO_WORD)[:, None]
        reach_db = self._rules.receiver.dynamic_range_db
        return self._by_lane(self._code.read(levels, lit, reach_db, leaking, self._lowest(symbols)), sent)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        if sent.symbols["slots"][0]:
            return self._roll_call.ideal(air, sent)
        return self._ideal_lanes(air, sent)

    def _ideal_lanes(self, air: IdealAir, sent: Outgoing) -> LaneDecoding:
        tones = self._tones(sent.symbols)
        level = lit_on_the_ideal_air(air, tones.reshape(len(sent.sending), -1)).reshape(tones.shape)
        return self._by_lane(self._code.decode(level, lowest=self._lowest(sent.symbols)), sent)

    def _by_lane(self, found: Decoding, sent: Outgoing) -> LaneDecoding:
        named = ((own.name, getattr(found, own.name)) for own in fields(found))
        parts = {name: own.reshape(len(sent.sending), -1) for name, own in named if own is not None}
        turn, parts["word"] = np.divmod(parts["word"], 1 << self._shift)
        other_turn, other = np.divmod(parts["other"], 1 << self._shift)
        turn_of_prefix, prefix = np.divmod(parts["prefix"], 1 << self._shift)
        own_turn = sent.symbols["turn"][:, None]
        parts["heard"] = parts["heard"] & (turn == own_turn)
        parts["other"] = np.where(parts["other"] == NO_WORD, NO_WORD, other)
        is_own = turn_of_prefix == own_turn
        return LaneDecoding(
            **parts | {"prefix": prefix * is_own, "known": parts["known"] * is_own}, other_turn=other_turn
        )

    def cfo(self, sent: Outgoing, received: Detection) -> Floats | None:
        if not isinstance(received, LaneDecoding):
            return None
        lanes_heard = np.maximum((received.other != NO_WORD).sum(axis=1), 1)
        return received.offset.sum(axis=1) / lanes_heard * ~sent.sending

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Detection, sign: float) -> None:
        if not isinstance(received, LaneDecoding):
            return self._roll_call.report(telemetry, sent, received, sign)
        if received.others_snr_db is None:
            telemetry.heard, telemetry.snr_db = in_any_element(received.other != NO_WORD), no_snr(sent)
            return
        # A lane's own figure is as if all lanes were as strong.
        snr_db = decibels(np.nan_to_num(10 ** (received.others_snr_db / 10)).mean(axis=1))
        telemetry.heard = in_any_element(~np.isnan(received.others_snr_db))
        telemetry.snr_db = np.where(telemetry.heard, snr_db, np.nan)


@lru_cache(maxsize=4)
def _long_packets(short_samples: int, bits: int, elements: int, salt: int) -> LongPacket:
    return LongPacket(PacketModem.packets(short_samples, bits), elements, MAX_FRAME_SAMPLES, salt)


class LongPacketModem(Modem):
    """A symbol has a word for each element."""

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        self.symbol = np.dtype([("words", np.int64, (rules.elements,))])  # type: ignore[misc]

    @property
    def _packets(self) -> LongPacket:
        rules, grid = self._rules, self._setup.grid
        assert grid is not None
        return _long_packets(rules.frame.packet_samples, grid.bits, rules.elements, self._setup.salt)

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return self._packets.build(senders.symbols["words"]), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        found = self._packets.decode(captures)
        snr_db = np.where(sent.sending, np.nan, found.snr_db)  # a sender would decode its own leak
        return replace(found, heard=found.heard & ~sent.sending[:, None], snr_db=snr_db)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        words = np.stack([air.any_bits(column) for column in sent.symbols["words"].T], axis=1)
        heard = (air.senders_heard == 1) & ~sent.sending
        return Detection(words, np.broadcast_to(heard[:, None], words.shape), no_snr(sent))

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Detection, sign: float) -> None:
        telemetry.heard = in_any_element(received.heard)
