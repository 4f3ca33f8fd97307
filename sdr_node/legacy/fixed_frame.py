"""Puts any analog protocol on the frame of otamax 0.1."""

from msgspec import structs

from baseband.arrays import Bools, Samples
from baseband.legacy.fixed_frame import energy, frame, pooling
from baseband.received import Reception
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Rules
from sdr_node.modems.analog import AnalogModem
from sdr_node.modems.base import Outgoing
from sdr_node.protocols.base import Protocol


class FixedFrameModem(AnalogModem):
    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(structs.replace(rules, frame=structs.replace(rules.frame, layout="shuffled")), setup)
        self._fixed = frame.Layout(rules.frame.samples)

    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples]:
        own = self._fixed.symbols(senders.keys)
        return self._fixed.build(own, self._scale.phi(senders.symbols), self._scale.pilot), own

    def _receive(self, captures: Samples, round_: int, sending: Bools, own: Samples) -> Reception:
        return energy.receive(
            self._fixed, self._scale, captures, sending, own, self._rules.receiver.threshold
        )


def _new_pool(protocol: Protocol) -> pooling.Pool:
    setup = protocol.setup
    return pooling.Pool(len(setup.index), setup.high - setup.low, setup.pool_rounds)


def on_the_fixed_frame(kind: type[Protocol]) -> type[Protocol]:
    modem = kind.modem_class()
    if not issubclass(modem, AnalogModem):
        return kind
    bases = (FixedFrameModem,) if modem is AnalogModem else (modem, FixedFrameModem)
    return type(kind.__name__, (kind,), {"modem": type(modem.__name__, bases, {}), "_new_pool": _new_pool})
