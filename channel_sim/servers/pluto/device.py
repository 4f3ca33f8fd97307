"""The virtual Pluto itself: how its settings and buffers act on the medium."""

import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import Samples
from channel_sim.models.air import Air
from channel_sim.models.medium import Medium
from channel_sim.servers.pluto import waveforms
from channel_sim.servers.pluto.attributes import Attributes
from channel_sim.servers.pluto.context import (
    GATES,
    POSITION,
    RX,
    RX_LO,
    SECOND_TONES,
    SECOND_TX,
    TONES,
    TX,
    TX_LO,
    UNREADABLE,
    Place,
)
from channel_sim.servers.pluto.errors import Linux, refusal
from channel_sim.servers.pluto.faults import Faults
from channel_sim.servers.pluto.firmware import ADC, DAC, ENGINE, PHY, STOCK, Firmware, Mode
from channel_sim.servers.pluto.registers import KERNEL_BUFFERS, OVERFLOW, UNDERFLOW, Registers
from channel_sim.servers.pluto.timing_engine import TimingEngine
from channel_sim.servers.position import parse_position

_MAX_AIR_SAMPLES = 1 << 26  # radios × samples in one frame
_AGC_TARGET = 10 ** (-12 / 20)
_RECALIBRATION_HZ = 100e6
_EQUAL_HZ = 10  # oscillators that are closer mislead the quadrature tracking
_LONGEST_BUSY_S = 0.05  # that iiod waits for a buffer which is taken
_NOTHING: Samples = np.empty(0, dtype=np.complex64)


class Emission(NamedTuple):
    """Something that a virtual Pluto has radiated, for tests of what went on the air."""

    kind: str  # `stream`, or `calibration` for its tone
    frequency_hz: float
    gain_db: float


@dataclass
class Buffer:
    """An open IIO buffer of `samples` samples, for sending or for capturing."""

    samples: int
    cyclic: bool
    pushed: bool = False
    # The kernel fills its queue as soon as the buffer exists. Blocks of the present are not computed until
    # they are read or the air changes, and `queue` holds the ones that have become the past.
    queue: deque[bytes] = field(default_factory=deque)


class PlutoNetwork:
    """The virtual Plutos on one medium. Hold `lock` for every call to one of them."""

    def __init__(self, medium: Medium, firmware: Firmware) -> None:
        self.air = Air(medium, self._before_frame)
        self.lock = threading.Condition()
        self.plutos = [VirtualPluto(self, node, firmware) for node in range(medium.nodes)]
        for pluto in self.plutos:
            pluto.apply_settings()

    def _before_frame(self, samples: int) -> None:
        for pluto in self.plutos:
            pluto.play_backlog(samples)
            pluto.save_power()

    def before_change(self) -> None:
        """End the present frame, after the open receive buffers have caught the air as it was."""
        for pluto in self.plutos:
            pluto.fill_queue()
        self.air.changed()

    def run_at(self, rate_hz: float) -> None:
        """Run the medium at the rate of whoever listens, and resample every stream to it."""
        if self.air.medium.sample_rate_hz != rate_hz:
            self.air.medium.sample_rate_hz = rate_hz
            self.air.changed()
            for pluto in self.plutos:
                pluto.load()


class VirtualPluto:
    """One radio of the medium, which behaves as a Pluto does behind iiod."""

    def __init__(self, network: PlutoNetwork, node: int, firmware: Firmware) -> None:
        self._network, self._medium, self._node = network, network.air.medium, node
        self.serial = f"virtual{node:027x}"
        lowest_hz, highest_hz = STOCK.tuning_hz
        is_wide = not lowest_hz <= self._medium.band.frequency_hz <= highest_hz
        self.attributes = Attributes(Mode(wide=is_wide, firmware=firmware))
        self.faults = Faults()
        self.registers = {DAC: Registers(UNDERFLOW, firmware.dac_core_version), ADC: Registers(OVERFLOW)}
        self.emissions: deque[Emission] = deque(maxlen=1000)  # the latest different ones
        self.buffers: dict[str, Buffer] = {}
        self._freed_at_s = dict.fromkeys((ADC, DAC), 0.0)
        self._stream: Samples | None = None  # a cyclic buffer's samples
        self._is_loaded = True  # the medium has what this radio sends
        self._backlog = _NOTHING  # another buffer's samples that have yet to cross the air
        self._calibrated_hz = self.attributes.number(TX_LO, "frequency")
        self.engine = TimingEngine()
        self._frames, self._has_sent = 0, False  # since `tx_power_save` last looked
        self._rng = np.random.default_rng(node)

    @property
    def streaming(self) -> bool:
        is_repeating = self._medium.streaming(self._node) if self._is_loaded else self._repeated() is not None
        return is_repeating or len(self._backlog) > 0

    @property
    def oscillator_on(self) -> bool:
        return bool(self._medium.oscillator_on[self._node])

    @property
    def _looped(self) -> bool:
        return self.attributes.read((PHY, "DEBUG"), "loopback") == "1"

    @property
    def frames_leave(self) -> bool:
        """Whether the timing engine's gate lets frames leave the FPGA."""
        return self.engine.lets_frames_leave(self.attributes.mode.firmware.open_gates)

    @property
    def captures_start(self) -> bool:
        return self.engine.lets_captures_start(self.attributes.mode.firmware.open_gates)

    def read(self, place: Place, name: str) -> str:
        value = self.attributes.read(place, name)
        if code := self.faults.unreadable.get(name) or UNREADABLE.get(name):
            raise refusal(code)
        if (place, name) == ((ENGINE,), "state"):
            return self.engine.state
        return self.registers[place[0]].read() if name == "direct_reg_access" and place[0] != PHY else value

    def write(self, place: Place, name: str, text: str) -> None:
        """Write an attribute, with all that follows from it, such as a calibration tone."""
        if name in self.faults.refused:
            raise refusal(self.faults.refused[name])
        if name == "direct_reg_access" and place in ((ADC, "DEBUG"), (DAC, "DEBUG")):
            self.registers[place[0]].write(text)
            return
        if (place, name) == ((PHY, "DEBUG"), POSITION):
            return self._move(text)
        settings = self.attributes
        settings.write(place, name, text)
        if place == (ENGINE,) and name == "enable":
            self.engine.switch(text == "1", tuple(settings.read(gate, "polarity") for gate in GATES))
        if name == "sync_soft":
            self.engine.trigger(is_endless=settings.read(place, "burst_count") == "0")
        mode = settings.read((PHY,), "calib_mode")
        retuned = abs(settings.number(TX_LO, "frequency") - self._calibrated_hz) > _RECALIBRATION_HZ
        reclocked = place[0] == PHY and name.endswith(("sampling_frequency", "rf_bandwidth", "fir_en"))
        if (retuned and mode == "auto") or (reclocked and mode != "manual_tx_quad") or text == "tx_quad":
            self._calibrate()
        self._network.before_change()  # the medium still has the old settings
        self.apply_settings()
        if place in TONES or place[0] == ENGINE or name == "sampling_frequency":
            self.load()
        self._note_stream()

    def _move(self, text: str) -> None:
        try:
            self._medium.on_move(self._node, parse_position(text))
        except ValueError:
            raise refusal(Linux.EINVAL) from None

    def _note(self, kind: str, gain_db: float) -> None:
        emission = Emission(kind, self.attributes.number(TX_LO, "frequency"), gain_db)
        if emission not in self.emissions:
            self.emissions.append(emission)

    def _note_stream(self) -> None:
        if self.streaming and self.oscillator_on:
            self._note("stream", self.attributes.number(TX, "hardwaregain"))
        if (
            self.attributes.mode.dual
            and self.oscillator_on
            and waveforms.active_tones(self.attributes, SECOND_TONES)
        ):
            self._note(
                "stream", self.attributes.number(SECOND_TX, "hardwaregain")
            )  # its port reaches no receiver

    def save_power(self) -> None:
        """Act as tezuka's firmware does: the oscillator is up if a buffer was sent lately, else down."""
        self._frames += 1
        if self.faults.power_save_frames is not None and self._frames >= self.faults.power_save_frames:
            self.attributes.write(TX_LO, "powerdown", "0" if self._has_sent else "1")
            self._frames, self._has_sent = 0, False
            self.apply_settings()

    def _calibrate(self) -> None:
        """Send the calibration tone, whatever the gain says. Radios with an open buffer catch it.

        With the oscillator powered down, later firmware runs it meanwhile, and the oldest cannot calibrate.
        """
        medium, node = self._medium, self._node
        self._calibrated_hz = self.attributes.number(TX_LO, "frequency")
        if (
            self.attributes.number(TX_LO, "powerdown")
            and not self.attributes.mode.firmware.calibrates_powered_down
        ):
            return
        self._note("calibration", waveforms.CALIBRATION_GAIN_DB)
        listeners = [pluto for pluto in self._network.plutos if pluto is not self and ADC in pluto.buffers]
        for pluto in listeners:
            self._network.run_at(pluto.attributes.rate_hz)
            medium.tx_hz[node], medium.tx_gain_db[node] = self._calibrated_hz, waveforms.CALIBRATION_GAIN_DB
            medium.oscillator_on[node] = True
            medium.load(node, waveforms.CALIBRATION_TONE)
            self._network.air.changed()
            pluto.fill_queue(1)
        if listeners:
            self.apply_settings()
            self.load()
            self._network.air.changed()

    def apply_settings(self) -> None:
        """Set the medium's controls for this radio from its attributes."""
        medium, node, settings = self._medium, self._node, self.attributes
        awake = settings.read((PHY,), "ensm_mode") == "fdd"
        scale = settings.mode.firmware.xo_hz / settings.number((PHY,), "xo_correction")
        listening = awake and not settings.number(RX_LO, "powerdown")
        medium.tx_hz[node] = settings.number(TX_LO, "frequency") * scale
        medium.rx_hz[node] = settings.number(RX_LO, "frequency") * scale * listening
        medium.tx_gain_db[node] = settings.number(TX, "hardwaregain")
        medium.oscillator_on[node] = awake and not settings.number(TX_LO, "powerdown")
        medium.leak_at_least(node, waveforms.leak_floor_db(medium.tx_gain_db[node]))
        if self.oscillator_on and not self._is_loaded:
            self.load()

    def open(self, device: str, samples: int, cyclic: bool) -> None:
        """Make a device's buffer. It has only one, and iiod waits briefly for the last to be freed."""
        if device not in (ADC, DAC) or samples < 1:
            raise refusal(Linux.EINVAL)
        if samples > min(waveforms.MAX_BUFFER_SAMPLES, _MAX_AIR_SAMPLES // self._medium.nodes):
            raise refusal(Linux.ENOMEM)

        def is_free() -> bool:
            return device not in self.buffers and time.monotonic() >= self._freed_at_s[device]

        if not self._network.lock.wait_for(is_free, _LONGEST_BUSY_S):
            raise refusal(Linux.EBUSY)
        self.buffers[device] = Buffer(samples, cyclic)
        if device == DAC:
            self._stream = None
            self.load()
        self.registers[device].served(samples / self.attributes.rate_hz if device == ADC else None)

    def close(self, device: str) -> None:
        """Destroy a device's buffer."""
        del self.buffers[device]
        self.registers[device].served(None)
        if device == DAC:
            self._freed_at_s[device] = time.monotonic() + self.faults.freeing_s
            self._network.before_change()
            self._stream, self._backlog = self._stream if self.attributes.mode.plays_on else None, _NOTHING
            # The kernel hands the converter back to the tone generators.
            for tone in TONES if self.attributes.mode.tones else []:
                self.attributes.write(tone, "raw", "1")
            self.load()
            self._note_stream()
        self._network.lock.notify_all()

    def push(self, data: bytes) -> None:
        """Take a block for the transmit buffer, as interleaved 16-bit I and Q."""
        buffer, samples = self.buffers[DAC], waveforms.from_counts(data)
        if buffer.cyclic and buffer.pushed:
            raise refusal(Linux.EBUSY)
        if not (buffer.cyclic or self.frames_leave):  # a cyclic push succeeds once it is queued
            raise refusal(Linux.ETIMEDOUT)
        self._has_sent = True
        if not buffer.pushed:
            self._network.before_change()
            if self.oscillator_on and self.frames_leave:
                self._medium.disturb_start(self._node, waveforms.junk(self._rng, self._medium.sample_rate_hz))
        buffer.pushed = True
        if buffer.cyclic:
            self._stream = samples
            self.load()
        else:
            # Like the kernel, wait for room. If nobody listens, the oldest block has played meanwhile.
            room, block_s = (KERNEL_BUFFERS - 1) * buffer.samples, len(samples) / self.attributes.rate_hz
            self._network.lock.wait_for(lambda: len(self._backlog) <= room, block_s)
            self._backlog = np.concatenate([self._backlog[-room:], samples])
            self.registers[DAC].served(block_s)
            self._network.lock.notify_all()
        self._note_stream()

    def _repeated(self) -> Samples | None:
        """What the transmitter repeats: a cyclic buffer, the tone generators, or nothing."""
        if DAC not in self.buffers and self._stream is None:
            return waveforms.generated_tones(self.attributes)
        return self._stream if self.frames_leave else None

    def _radiate(self, samples: Samples | None, from_start: bool = False) -> None:
        if samples is not None:
            ratio = self._medium.sample_rate_hz / self.attributes.rate_hz
            samples = waveforms.shape(samples, ratio, (0.3 + 0.618 * self._node) % 1)
        self._medium.load(self._node, samples, from_start=from_start)

    def load(self) -> None:
        """Hand the medium what this radio repeats.

        It learns nothing while the oscillator is off, so a self-test uses up none of its draws.
        """
        repeated = self._repeated()
        self._is_loaded = self.oscillator_on or repeated is None
        self._radiate(repeated if self._is_loaded else None)
        is_cyclic = DAC in self.buffers and self.buffers[DAC].cyclic
        self.registers[DAC].starve(is_cyclic and repeated is None)

    def _plays_once(self) -> bool:
        return DAC in self.buffers and not self.buffers[DAC].cyclic

    def _take_backlog(self, count: int) -> Samples:
        block, self._backlog = self._backlog[:count], self._backlog[count:]
        self._network.lock.notify_all()
        return np.pad(block, (0, count - len(block)))

    def _at_its_rate(self, samples: int) -> int:
        """How many of this radio's samples last as long as so many of the medium's."""
        count = round(samples * self.attributes.rate_hz / self._medium.sample_rate_hz)
        return min(max(count, 1), waveforms.MAX_BUFFER_SAMPLES)

    def play_backlog(self, samples: int) -> None:
        """Radiate the next frame's worth of a buffer that is not cyclic."""
        if self._plays_once():
            self._radiate(
                self._take_backlog(self._at_its_rate(samples)) if len(self._backlog) else None, True
            )

    def fill_queue(self, most: int = KERNEL_BUFFERS) -> None:
        """Capture up to `most` blocks into the kernel's queue, if a receive buffer is open."""
        buffer = self.buffers.get(ADC)
        while buffer is not None and len(buffer.queue) < KERNEL_BUFFERS and most:
            buffer.queue.append(self._capture(buffer.samples))
            most -= 1

    def pull(self) -> bytes:
        """The next block of the receive buffer, as interleaved 16-bit I and Q."""
        if not self.captures_start:
            raise refusal(Linux.ETIMEDOUT)  # as a real radio does once its timeout has run out
        buffer = self.buffers[ADC]
        block_s = buffer.samples / self.attributes.rate_hz

        def all_fed() -> bool:
            feeding = (pluto for pluto in self._network.plutos if pluto._plays_once())
            return bool(buffer.queue) or all(
                len(p._backlog) >= p._at_its_rate(buffer.samples) for p in feeding
            )

        self._network.lock.wait_for(all_fed, block_s)  # a real capture would leave a sender this long
        data = buffer.queue.popleft() if buffer.queue else self._capture(buffer.samples)
        self.registers[ADC].served(block_s)
        return data

    def _capture(self, samples: int) -> bytes:
        """One block from the air, or in digital loopback from the radio's transmit stream."""
        settings, medium = self.attributes, self._medium
        if self._looped:
            sent = self._take_backlog(samples) if self._plays_once() else self._repeated()
            looped = np.resize(_NOTHING if sent is None else sent, samples)
            return waveforms.to_counts(looped, waveforms.TX_FULL_SCALE // 16)
        self._network.run_at(settings.rate_hz)
        self._network.air.prepare(self._node, samples)
        if settings.read(RX, "gain_control_mode") != "manual":
            settings.set_rx_gain(round(20 * np.log10(_AGC_TARGET / medium.input_rms(self._node))))
        medium.rx_gain_db[self._node] = settings.number(RX, "hardwaregain")
        received = medium.receive(self._node)
        return waveforms.to_counts(waveforms.tracked(received) if self._mistracks() else received)

    def _mistracks(self) -> bool:
        """Whether quadrature tracking is on and misled by equal transmit and receive frequencies."""
        settings = self.attributes
        if settings.read(RX, "quadrature_tracking_en") != "1":
            return False
        return abs(settings.number(TX_LO, "frequency") - settings.number(RX_LO, "frequency")) < _EQUAL_HZ
