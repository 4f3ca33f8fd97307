"""The paper's modem: a state goes out as energy, and comes back as a weighted average."""

import math
from functools import lru_cache

import numpy as np

from baseband.analog import energy, frame
from baseband.analog.pilots import PILOTS
from baseband.analog.scaling import PowerMap
from baseband.arrays import Bools, Floats, Samples
from baseband.received import Reception
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import FrameSettings, Rules
from sdr_node.errors import RefusedError
from sdr_node.modems.base import FrameFormat, IdealAir, Modem, Outgoing, no_snr
from sdr_node.telemetry import RoundTelemetry

_LEAST_SNR_DB = -9.0  # at the default length
_ROUNDING = 1e-12  # of the range: without it, states would end a few floats short of the maximum
_roles = lru_cache(maxsize=4)(frame.draw_roles)


class AnalogModem(Modem):
    """Sends Φ(x) beside a pilot, and receives r, r′ and u = Ψ(r, r′)."""

    symbol = float
    slots = 2  # data and pilot
    is_analog = True
    length_key = "frame.samples"
    other_keys = ("frame.layout", "frame.power_range", "receiver.cancel_self", "receiver.threshold")

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__(rules, setup)
        self._scale = PowerMap(setup.low, setup.high, *rules.frame.power_range)
        self._key = setup.key ^ setup.salt  # to nodes with other roles, these frames are interference
        self._layout = frame.Layout(rules.frame.samples, PILOTS[rules.frame.layout])

    @classmethod
    def frame_format(cls, rules: Rules, setup: Setup) -> FrameFormat:
        return FrameFormat(rules.frame.samples)

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        """The SNR at which half of a lone sender's frames are heard.

        Energy is summed over the frame, so the SNR that it needs falls with the root of its length.
        """
        return _LEAST_SNR_DB - 5 * math.log10(frame.samples / FrameSettings().samples)

    def checked(self, symbols: Floats, sending: Bools) -> Floats:
        if np.isnan(symbols[sending]).any():
            raise RefusedError(f'protocol "{self._rules.protocol}" tried to send NaN')
        # Φ is defined on the range alone: beyond it lies negative power, or more than is allowed.
        return np.clip(symbols, self._scale.low, self._scale.high)

    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples]:
        symbols, roles = self._layout.symbols(senders.keys), _roles(self._key, senders.round)
        frames = self._layout.build(symbols, roles, self._scale.phi(senders.symbols), self._scale.pilot)
        return frames, symbols

    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> Reception:
        cancelling = sent.sending
        if sent_samples is None or not self._rules.receiver.cancel_self:
            cancelling, sent_samples = np.zeros_like(sent.sending), captures[:0]
        roles, threshold = _roles(self._key, sent.round), self._rules.receiver.threshold
        return energy.receive(self._layout, roles, self._scale, captures, cancelling, sent_samples, threshold)

    def ideal(self, air: IdealAir, sent: Outgoing) -> Reception:
        scale, zeros = self._scale, np.zeros(len(sent.symbols))
        data, pilot = air.total(scale.phi(sent.symbols)), air.total(zeros + scale.pilot)
        # `mean` is Ψ's quotient of these, without the rounding that would silence a maximal node.
        average = air.mean(sent.symbols, _ROUNDING * (scale.high - scale.low))
        return Reception(average, zeros, air.heard, data, pilot, no_snr(sent))

    def ideal_power(self, sent: Outgoing) -> Floats:
        """The mean of the data's and the pilot's power, which have half of the cells each."""
        data, pilot = self._layout.pilot.powers(self._scale.phi(sent.symbols), self._scale.pilot)
        return (data + pilot) / 2

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Reception, sign: float) -> None:
        telemetry.r, telemetry.r_pilot, telemetry.dropped = received.data, received.pilot, received.dropped
        telemetry.u, telemetry.sigma = sign * received.average, received.std_error
