"""Joins a protocol's symbols to a waveform."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband import energy, frame, slots, tones
from baseband.arrays import Bools, Ints, Samples
from baseband.fixed_frame import energy as fixed_energy
from baseband.fixed_frame import frame as fixed_frame
from baseband.packet import PacketFormat
from baseband.received import Detection, Reception
from baseband.scaling import PowerMap
from sdr_node.protocols.base import Setup
from sdr_node.settings import FrameSettings, Plan


@dataclass(frozen=True)
class Outgoing:
    """What a batch of nodes puts on the air in one round. Arrays have shape (nodes,)."""

    round: int
    symbols: NDArray[Any]
    sending: Bools
    straining: Bools
    keys: Ints  # each node's seed for its random phases

    def __getitem__(self, rows: slice | Bools) -> "Outgoing":
        return Outgoing(
            self.round, self.symbols[rows], self.sending[rows], self.straining[rows], self.keys[rows]
        )


class Modem(ABC):
    def __init__(self, plan: Plan, setup: Setup) -> None:
        self._plan, self._setup = plan, setup

    @abstractmethod
    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples | None]:
        """The senders' frames, and what their receivers need to cancel them."""

    @abstractmethod
    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Reception | Detection: ...


class AnalogModem(Modem):
    def __init__(self, plan: Plan, setup: Setup) -> None:
        super().__init__(plan, setup)
        self._scale = PowerMap(setup.low, setup.high, *plan.frame.power_range)
        self._layout = frame.Layout(plan.frame.samples)
        self._fixed = fixed_frame.Layout(plan.frame.samples) if plan.frame.layout == "fixed" else None

    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples]:
        powers = self._scale.phi(senders.symbols), self._scale.pilot
        own = (self._fixed or self._layout).symbols(senders.keys)
        if self._fixed:
            return self._fixed.build(own, *powers), own
        return self._layout.build(own, _roles(self._setup.key, senders.round), *powers), own

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Reception:
        sending, receiver = sent.sending, self._plan.receiver
        if own is None or not receiver.cancel_self:
            sending, own = np.zeros_like(sending), captures[:0]
        if self._fixed:
            return fixed_energy.receive(self._fixed, self._scale, captures, sending, own, receiver.threshold)
        roles = _roles(self._setup.key, sent.round)
        return energy.receive(self._layout, roles, self._scale, captures, sending, own, receiver.threshold)


class ToneModem(Modem):
    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return tones.build(senders.symbols, senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        return tones.detect(captures, self._plan.receiver.dynamic_range_db)


class SlotModem(Modem):
    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        symbols = senders.symbols
        return slots.build(symbols["word"], symbols["code"], int(symbols["slots"][0]), senders.keys), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        count, reach_db = int(sent.symbols["slots"][0]), self._plan.receiver.dynamic_range_db
        return slots.detect(captures, sent.symbols["code"], count, reach_db)


class PacketModem(Modem):
    def __init__(self, plan: Plan, setup: Setup) -> None:
        super().__init__(plan, setup)
        self._format = _packet_format(
            plan.frame.packet_samples, 32 if setup.grid is None else setup.grid.bits
        )

    def modulate(self, senders: Outgoing) -> tuple[Samples, None]:
        return self._format.build(senders.symbols), None

    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Detection:
        found = self._format.decode(captures)
        heard = found.heard & ~sent.sending  # a sender would decode its own leak
        return Detection(found.word * heard, heard, np.where(heard, found.snr_db, np.nan))


_packet_format = lru_cache(maxsize=4)(PacketFormat)
_roles = lru_cache(maxsize=4)(frame.draw_roles)

MODEMS: dict[str, type[Modem]] = {
    "analog": AnalogModem,
    "tones": ToneModem,
    "slots": SlotModem,
    "packet": PacketModem,
}


def frame_samples(modem: str, frame: FrameSettings) -> int:
    return {"analog": frame.samples, "packet": frame.packet_samples}.get(modem, tones.SAMPLES)
