"""The modem that carries whole values, several at once."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, Samples, hash64
from baseband.multitone.value_code import NO_WORD, Decoding, ValueCode
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import FrameSettings, Rules
from sdr_node.modems.base import IdealAir, Modem, Outgoing

_BITS = 1 << np.arange(60)  # the ideal channel carries words, and 420 tones are seven of these
_LEAST_SNR_DB = -8.0
_CLEARLY_LIT = np.float32(2)  # times the lowest threshold


class ValueModem(Modem):
    """A symbol is a value or, with the `flag`, a complaint that shows the value's first `digits`.

    The node compares what it decodes from its `lowest` word upwards. The modem itself fills in `lingering`.
    """

    symbol = np.dtype(
        [
            ("word", np.int64),
            ("digits", np.int64),
            ("flag", bool),
            ("lowest", np.int64),
            ("lingering", np.int64),
        ]
    )

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        assert setup.grid is not None
        # All that gives a word its meaning goes into the salt. The number of nodes does not.
        meaning = np.array([setup.low + 0.0, setup.grid.resolution, setup.grid.steps, rules.sign])
        self._code = ValueCode(
            setup.grid.bits, int(hash64(setup.key ^ setup.salt, *meaning.view(np.uint64))[0])
        )
        self._last_sent: Ints = np.full(len(setup.index), NO_WORD)  # each node's value in the frame before

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        return _LEAST_SNR_DB

    def checked(self, symbols: NDArray[np.void], sending: Bools) -> NDArray[np.void]:
        """A node with a pace of its own changes its frame within a capture, which then holds the last too."""
        symbols["lingering"] = self._last_sent if self._setup.pace < 1 else NO_WORD
        self._last_sent = _value_sent(symbols, sending)
        return symbols

    def _tones(self, sent: Outgoing) -> Bools:
        return self._code.tones(sent.symbols["word"], sent.symbols["digits"], sent.symbols["flag"])

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return self._code.build(self._tones(senders), senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Decoding:
        leaking = np.array([_value_sent(sent.symbols, sent.sending), sent.symbols["lingering"]]).T
        reach_db = self._rules.receiver.dynamic_range_db
        return self._code.receive(captures, sent.sending, reach_db, leaking, sent.symbols["lowest"])

    def ideal(self, air: IdealAir, sent: Outgoing) -> Decoding:
        return self._code.decode(lit_on_the_ideal_air(air, self._tones(sent)), lowest=sent.symbols["lowest"])

    def cfo(self, sent: Outgoing, received: Decoding) -> Floats:
        return received.offset * ~sent.sending  # a sender's own leak would pull the estimate


def lit_on_the_ideal_air(air: IdealAir, tones: Bools) -> Floats:
    """The level of each tone at each node, from those that each node lights."""
    padded = np.pad(tones, ((0, 0), (0, spare))) if (spare := -tones.shape[1] % len(_BITS)) else tones
    words = padded.reshape(len(tones), -1, len(_BITS)) @ _BITS
    arrived = np.stack([air.any_bits(column) for column in words.T], axis=1)
    return _CLEARLY_LIT * (arrived[..., None] & _BITS > 0).reshape(padded.shape)[:, : tones.shape[1]]


def _value_sent(symbols: NDArray[np.void], sending: Bools) -> Ints:
    return np.where(sending & ~symbols["flag"], symbols["word"], NO_WORD)
