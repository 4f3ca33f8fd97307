"""The paper's modem: a state goes out as energy, and comes back as a weighted average."""

from functools import lru_cache

import numpy as np

from baseband import energy, frame
from baseband.arrays import Bools, Floats, Samples
from baseband.fixed_frame import energy as fixed_energy
from baseband.fixed_frame import frame as fixed_frame
from baseband.pilots import PILOTS, SHUFFLED
from baseband.received import Reception
from baseband.scaling import PowerMap
from sdr_node.errors import RefusedError
from sdr_node.modems.base import IdealAir, Modem, Outgoing, no_snr
from sdr_node.settings import FrameSettings, Rules
from sdr_node.setup import Setup
from sdr_node.telemetry import RoundTelemetry

_ROUNDING = 1e-12  # of the range: without it, states would end a few floats short of the maximum
_roles = lru_cache(maxsize=4)(frame.draw_roles)


class AnalogModem(Modem):
    symbol = float
    slots = 2  # data and pilot

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        self._scale = PowerMap(setup.low, setup.high, *rules.frame.power_range)
        self._layout = frame.Layout(rules.frame.samples, PILOTS.get(rules.frame.layout, SHUFFLED))
        self._fixed = fixed_frame.Layout(rules.frame.samples) if rules.frame.layout == "fixed" else None

    @staticmethod
    def samples(frame: FrameSettings) -> int:
        return frame.samples

    def checked(self, symbols: Floats, sending: Bools) -> Floats:
        if np.isnan(symbols[sending]).any():
            raise RefusedError(f'protocol "{self._rules.protocol}" tried to send NaN')
        # Φ is defined on the range alone: beyond it lies negative power, or more than is allowed.
        return np.clip(symbols, self._scale.low, self._scale.high)

    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples]:
        powers = self._scale.phi(senders.symbols), self._scale.pilot
        own = (self._fixed or self._layout).symbols(senders.keys)
        if self._fixed:
            return self._fixed.build(own, *powers), own
        return self._layout.build(own, _roles(self._setup.key, senders.round), *powers), own

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Reception:
        sending, receiver = sent.sending, self._rules.receiver
        if own is None or not receiver.cancel_self:
            sending, own = np.zeros_like(sending), captures[:0]
        if self._fixed:
            return fixed_energy.receive(self._fixed, self._scale, captures, sending, own, receiver.threshold)
        roles = _roles(self._setup.key, sent.round)
        return energy.receive(self._layout, roles, self._scale, captures, sending, own, receiver.threshold)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Reception:
        scale, zeros = self._scale, np.zeros(len(sent.symbols))
        data, pilot = air.total(scale.phi(sent.symbols)), air.total(zeros + scale.pilot)
        # `mean` is Ψ's quotient of these, without the rounding that would silence a maximal node.
        average = air.mean(sent.symbols, _ROUNDING * (scale.high - scale.low))
        return Reception(average, zeros, air.heard, data, pilot, no_snr(sent))

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Reception, sign: float) -> None:
        telemetry.r, telemetry.r_pilot, telemetry.dropped = received.data, received.pilot, received.dropped
        telemetry.u, telemetry.sigma = sign * received.average, received.std_error
