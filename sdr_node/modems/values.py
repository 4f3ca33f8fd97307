"""The modem of value frames, in which all nodes send whole values at once and each decodes the highest."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, Samples, decibels, hash64, in_any_element
from baseband.multitone.comb import RECEIVERS
from baseband.multitone.value_code import NO_WORD, Decoding, ValueCode
from baseband.multitone.value_frame import ValueFrame
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import FrameSettings, Rules
from sdr_node.modems.base import (
    FrameFormat,
    IdealAir,
    Modem,
    Outgoing,
    no_snr,
    report_neighbours,
    report_words,
)
from sdr_node.telemetry import RoundTelemetry

PATTERNS = 5
"""The patterns of tones among which nodes with no common rounds hop. Odd, so that of two, one is ahead."""

_BITS = 1 << np.arange(60)  # the ideal channel carries words, and 420 tones are seven of these
_CLEARLY_ACTIVE = np.float32(2)  # times the lowest threshold


@cache
def symbol_type(lanes: int) -> np.dtype[np.void]:
    """What one node sends in a frame with so many lanes."""
    return np.dtype(
        [
            ("words", np.int64, (lanes,)),
            ("active", bool, (lanes,)),  # whether the lane is sent at all
            ("flag", bool, (lanes,)),  # the word is a complaint, and shows only its first `digits`
            ("digits", np.int64, (lanes,)),
            ("lowest", np.int64, (lanes,)),  # what is decoded is compared upwards from this word
            ("lingering", np.int64, (lanes,)),  # the modem fills in the word of the node's last frame
            ("pattern", np.int64),  # that puts the tones on the comb
            ("turn", np.int64),  # which part of a long vector the lanes hold
            ("acks", np.int64),  # a bit for each of the `ack_slots`, if the protocol has a proof
            ("ack_slots", np.int64),
            ("ack_code", np.uint64),  # only nodes with the same code hear each other's ACKs
        ]
    )


@dataclass(frozen=True, kw_only=True)
class LaneDecoding(Decoding):
    """What each node decoded in each lane. Arrays have shape (nodes, lanes).

    `word` and `prefix` are of the node's own turn, and `other` may be of any.
    """

    other_turn: Ints | None = None  # None if the vector has only one turn

    def unless(self, proved: Bools) -> Self:
        """The same with nothing heard by these nodes.

        A proof is final, even if a lost node's radio repeats more.
        """
        if not proved.any():
            return self
        final = proved[:, None]
        return replace(self, heard=self.heard & ~final, other=np.where(final, NO_WORD, self.other))

    def first_lane(self) -> Decoding:
        """The same with arrays of shape (nodes,), for a protocol of single values."""
        return Decoding(**{name: part[:, 0] for name, part in vars(self).items() if part is not None})


class ValueModem(Modem):
    """Carries one element in each lane of a frame. A single value has one lane.

    A long vector takes several frames in turn, and the first digits of a word on the air say which. So a
    node can read a sender that is at another turn.
    """

    patterns: ClassVar[int] = PATTERNS  # that the receiver tries
    has_ack_lane: ClassVar[bool] = False
    length_key, other_keys = "frame.tone_samples", ("frame.lanes", "receiver.dynamic_range_db")

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        assert setup.grid is not None
        self._turn_shift = 4 * -(-setup.grid.bits // 4)  # the turn begins at a whole digit
        bits = self._turn_shift + (setup.turns - 1).bit_length()
        self._code = ValueCode(bits, _code_salt(rules, setup), setup.lanes, self.patterns)
        self._frame = ValueFrame(self._code, rules.frame.tone_samples, self.has_ack_lane)
        self._last_sent: Ints = np.full((len(setup.index), setup.lanes), NO_WORD)

    @classmethod
    def frame_format(cls, rules: Rules, setup: Setup) -> FrameFormat:
        lanes = setup.lanes + cls.has_ack_lane
        return FrameFormat(lanes * rules.frame.tone_samples, setup.turns, lanes, has_lanes=setup.lanes > 1)

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        return RECEIVERS[frame.tone_samples].least_snr_db

    def as_symbols(self, given: NDArray[np.void]) -> NDArray[np.void]:
        return given

    def checked(self, symbols: NDArray[np.void], sending: Bools) -> NDArray[np.void]:
        """The symbols with what lingers. A node with its own pace changes its frame within a capture."""
        if self._setup.pace < 1:
            symbols["lingering"], self._last_sent = self._last_sent, self._values_sent(symbols, sending)
        return symbols

    def _words_on_air(self, symbols: NDArray[np.void]) -> Ints:
        """Each lane's word behind the number of its turn, (nodes, lanes)."""
        if self._setup.turns == 1:
            return symbols["words"]
        return symbols["words"] + (symbols["turn"][:, None] << self._turn_shift)

    def _values_sent(self, symbols: NDArray[np.void], sending: Bools) -> Ints:
        """The words of `_words_on_air`, with NO_WORD for each lane that is silent or complains."""
        has_a_value = symbols["active"] & ~symbols["flag"] & sending[:, None]
        return np.where(has_a_value, self._words_on_air(symbols), NO_WORD)

    def _lowest(self, symbols: NDArray[np.void]) -> Ints:
        """The word that `rank` takes as the lowest, in each lane.

        For `rank`, in each lane. The words of a node's own turn must rank highest.
        """
        if self._setup.turns == 1:
            return symbols["lowest"].ravel()
        return ((symbols["turn"] + 1) << self._turn_shift).repeat(self._setup.lanes)

    def _tones(self, symbols: NDArray[np.void]) -> Bools:
        words = self._words_on_air(symbols).ravel()
        active = self._code.tones(words, symbols["digits"].ravel(), symbols["flag"].ravel())
        return active & symbols["active"].reshape(-1, 1)

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        symbols = senders.symbols
        return self._frame.build(self._tones(symbols), symbols["pattern"], senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> Any:
        return self._read_lanes(captures, sent)[0]

    def _read_lanes(self, captures: Samples, sent: Outgoing) -> tuple[LaneDecoding, Floats | None]:
        """The values' lanes, and the levels of the ACK lane if there is one."""
        symbols = sent.symbols
        self_words = self._values_sent(symbols, sent.sending).reshape(-1, 1)
        if self._setup.pace < 1:
            self_words = np.hstack([self_words, symbols["lingering"].reshape(-1, 1)])
        sending, reach_db = symbols["active"] & sent.sending[:, None], self._rules.receiver.dynamic_range_db
        found, ack_levels = self._frame.receive(
            captures, symbols["pattern"], sending.ravel(), reach_db, self_words, self._lowest(symbols)
        )
        return self._by_lane(found, sent), ack_levels

    def ideal(self, air: IdealAir, sent: Outgoing) -> Any:
        """The reception on the paper's channel. It has no frequencies, and so no patterns."""
        active = self._tones(sent.symbols)
        level = ideal_levels(air, active.reshape(len(sent.sending), -1)).reshape(active.shape)
        return self._by_lane(self._code.decode(level, lowest=self._lowest(sent.symbols)), sent)

    def _by_lane(self, found: Decoding, sent: Outgoing) -> LaneDecoding:
        """From a row for each lane of each node, to a row for each node."""
        shape = len(sent.sending), self._setup.lanes
        lanes = LaneDecoding(
            **{k: part.reshape(shape) for k, part in vars(found).items() if part is not None}
        )
        return lanes if self._setup.turns == 1 else self._without_turns(lanes, sent.symbols["turn"][:, None])

    def _without_turns(self, found: LaneDecoding, present_turn: Ints) -> LaneDecoding:
        """The reverse of `_words_on_air`."""
        turn, word = np.divmod(found.word, 1 << self._turn_shift)
        other_turn, other = np.divmod(found.other, 1 << self._turn_shift)
        prefix_turn, prefix = np.divmod(found.prefix, 1 << self._turn_shift)
        return replace(
            found,
            word=word,
            heard=found.heard & (turn == present_turn),
            other=np.where(found.other == NO_WORD, NO_WORD, other),
            other_turn=other_turn,
            prefix=prefix * (prefix_turn == present_turn),
            known=found.known * (prefix_turn == present_turn),
        )

    def cfo(self, sent: Outgoing, received: LaneDecoding) -> Floats | None:
        """The mean over the lanes that were heard. It is 0 for a sender, whose own frame would pull it."""
        lanes_heard = np.maximum((received.other != NO_WORD).sum(axis=1), 1)
        return received.offset.sum(axis=1) / lanes_heard * ~sent.sending

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: LaneDecoding, sign: float) -> None:
        if self._setup.elements in (None, 1):
            report_words(telemetry, sent.symbols["words"], sent.sending, received)
        if received.others_snr_db is None:
            telemetry.heard, telemetry.snr_db = in_any_element(received.other != NO_WORD), no_snr(sent)
        else:
            report_neighbours(telemetry, _snr_of_frame_db(received.others_snr_db))


def _code_salt(rules: Rules, setup: Setup) -> int:
    """The salt of the value code. It holds all that gives a word its meaning, but not the nodes' number."""
    assert setup.grid is not None
    if rules.proof or (setup.elements or 1) > 1:  # their key holds the grid already
        return int(hash64(setup.key ^ setup.salt, setup.lanes)[0])
    meaning = np.array([setup.low + 0.0, setup.grid.resolution, setup.grid.steps, rules.sign])
    return int(hash64(setup.key ^ setup.salt, *meaning.view(np.uint64))[0])


def _snr_of_frame_db(lanes_db: Floats) -> Floats:
    """The mean over the lanes, each of whose SNRs is as if all were as strong. NaN if none was heard."""
    if lanes_db.shape[1] == 1:
        return lanes_db[:, 0]
    snr_db = decibels(np.nan_to_num(10 ** (lanes_db / 10)).mean(axis=1))
    return np.where(in_any_element(~np.isnan(lanes_db)), snr_db, np.nan)


def ideal_levels(air: IdealAir, active: Bools) -> Floats:
    """The level of each tone at each node on the paper's channel, from those that each node sends."""
    padded = np.pad(active, ((0, 0), (0, spare))) if (spare := -active.shape[1] % len(_BITS)) else active
    words = padded.reshape(len(active), -1, len(_BITS)) @ _BITS
    arrived = np.stack([air.any_bits(column) for column in words.T], axis=1)
    return _CLEARLY_ACTIVE * (arrived[..., None] & _BITS > 0).reshape(padded.shape)[:, : active.shape[1]]
