"""The modem of `exact`, whose frames carry either values or a roll call."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Samples
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import FrameSettings, Rules
from sdr_node.modems.base import IdealAir, Modem, Outgoing
from sdr_node.modems.digital import SlotModem
from sdr_node.modems.values import ValueModem


class TwoFrameModem(Modem):
    """A symbol has the fields of both modems. With no `slots`, the frame is a value frame."""

    symbol = np.dtype(list(dict(ValueModem.symbol.descr + SlotModem.symbol.descr).items()))  # type: ignore[arg-type]

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        self._values, self._roll_call = ValueModem(rules, setup), SlotModem(rules, setup)

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        return ValueModem.least_snr_db(frame)

    @classmethod
    def widen(cls, symbols: NDArray[np.void]) -> NDArray[np.void]:
        """From those of either modem."""
        wide = np.zeros(len(symbols), dtype=cls.symbol)
        wide[list(symbols.dtype.names or ())] = symbols
        return wide

    def _modem(self, symbols: NDArray[np.void]) -> Modem:
        return self._roll_call if symbols["slots"][0] else self._values

    def checked(self, symbols: NDArray[np.void], sending: Bools) -> NDArray[np.void]:
        return self._modem(symbols).checked(symbols, sending)

    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples | None]:
        return self._modem(senders.symbols).modulate(senders)

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        return self._modem(sent.symbols).demodulate(captures, sent, own)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Detection:
        return self._modem(sent.symbols).ideal(air, sent)
