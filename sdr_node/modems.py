"""Joins a protocol's symbols to a waveform."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from baseband import tones
from baseband.arrays import Bools, Floats, Ints, Samples
from baseband.detection import Detection
from baseband.energy import Reception, receive
from baseband.frame import Layout
from baseband.packet import PacketFormat
from baseband.scaling import PowerMap
from sdr_node.agent import Agent
from sdr_node.settings import FrameSettings, Plan


class Modem(Protocol):
    def modulate(self, symbols: NDArray[Any], keys: Ints) -> tuple[Samples, Samples | None]:
        """The senders' frames, and what their receivers need to cancel them."""

    def demodulate(self, captures: Samples, sending: Bools, own: Samples | None) -> Reception | Detection: ...


class AnalogModem:
    def __init__(self, plan: Plan, low: float, high: float) -> None:
        self._layout = Layout(plan.frame.samples)
        self._scale = PowerMap(low, high, *plan.frame.power_range)
        self._receiver = plan.receiver

    def modulate(self, symbols: Floats, keys: Ints) -> tuple[Samples, Samples]:
        own = self._layout.symbols(keys)
        return self._layout.build(own, self._scale.phi(symbols), self._scale.pilot), own

    def demodulate(self, captures: Samples, sending: Bools, own: Samples | None) -> Reception:
        if own is None or not self._receiver.cancel_self:
            sending, own = np.zeros_like(sending), captures[:0]
        return receive(self._layout, self._scale, captures, sending, own, self._receiver.threshold)


class ToneModem:
    def __init__(self, plan: Plan) -> None:
        self._dynamic_range_db = plan.receiver.dynamic_range_db

    def modulate(self, symbols: Ints, keys: Ints) -> tuple[Samples, None]:
        return tones.build(symbols, keys), None

    def demodulate(self, captures: Samples, sending: Bools, own: Samples | None) -> Detection:
        return tones.detect(captures, self._dynamic_range_db)


class PacketModem:
    def __init__(self, samples: int, bits: int) -> None:
        self._format = _packet_format(samples, bits)

    def modulate(self, symbols: Ints, keys: Ints) -> tuple[Samples, None]:
        return self._format.build(symbols), None

    def demodulate(self, captures: Samples, sending: Bools, own: Samples | None) -> Detection:
        found = self._format.decode(captures)
        heard = found.heard & ~sending  # a sender would decode its own leak
        return Detection(found.word * heard, heard, np.where(heard, found.snr_db, np.nan))


_packet_format = lru_cache(maxsize=4)(PacketFormat)


def frame_samples(modem: str, frame: FrameSettings) -> int:
    return {"analog": frame.samples, "tones": tones.SAMPLES, "packet": frame.packet_samples}[modem]


def modem_for(agent: Agent, plan: Plan) -> Modem:
    setup = agent.setup
    if agent.kind.modem == "analog":
        return AnalogModem(plan, setup.low, setup.high)
    if agent.kind.modem == "tones":
        return ToneModem(plan)
    return PacketModem(plan.frame.packet_samples, 32 if setup.grid is None else setup.grid.bits)
