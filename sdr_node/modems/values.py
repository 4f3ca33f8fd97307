"""The modem that carries whole values, several at once."""

import numpy as np

from baseband.arrays import Bools, Samples, scramble
from baseband.codewords import USED, Decoding, ValueCode
from sdr_node.modems.base import IdealAir, Modem, Outgoing
from sdr_node.settings import Rules
from sdr_node.setup import Setup

_BITS = 1 << np.arange(60)  # 420 tones are seven words of these


class ValueModem(Modem):
    """A symbol is a value or, with the `flag`, a complaint that shows the value's first `digits`."""

    symbol = np.dtype([("word", np.int64), ("digits", np.int64), ("flag", bool)])

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        assert setup.grid is not None
        # All that gives a word its meaning goes into the salt. The number of nodes does not.
        meaning = np.array([setup.low + 0.0, setup.grid.resolution, setup.grid.steps, rules.sign]).view(
            np.uint64
        )
        self._code = ValueCode(setup.grid.bits, int(scramble(setup.key, *meaning)[0]))

    def _tones(self, sent: Outgoing) -> Bools:
        return self._code.tones(sent.symbols["word"], sent.symbols["digits"], sent.symbols["flag"])

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return self._code.build(self._tones(senders), senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Decoding:
        return self._code.receive(captures, sent.sending, self._rules.receiver.dynamic_range_db)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Decoding:
        words = self._tones(sent).reshape(-1, USED // len(_BITS), len(_BITS)) @ _BITS
        arrived = np.stack([air.any_bits(column) for column in words.T], axis=1)
        return self._code.decode(np.float32(2) * (arrived[..., None] & _BITS > 0).reshape(-1, USED))

    def carrier_error(self, sent: Outgoing, received: Decoding) -> np.ndarray:
        return received.offset * ~sent.sending  # a sender would measure its own leak
