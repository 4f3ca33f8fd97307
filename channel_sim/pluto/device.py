"""How a virtual Pluto's settings and buffers act on the medium."""

import errno
import threading
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from channel_sim.air import Air
from channel_sim.arrays import Samples
from channel_sim.medium import Medium
from channel_sim.pluto.attributes import Attributes, refusal
from channel_sim.pluto.context import ADC, DAC, NOMINAL_XO_HZ, PHY, RX, RX_LO, TONES, TX, TX_LO, Place

MAX_BUFFER_SAMPLES = 1 << 22
_MAX_AIR_SAMPLES = 1 << 26  # radios × samples in one frame
_KERNEL_BUFFERS = 4
_TX_FULL_SCALE = 2**14
_AGC_TARGET = 10 ** (-12 / 20)
_TONE_SAMPLES = 1 << 16


@dataclass
class Buffer:
    samples: int
    cyclic: bool
    pushed: bool = False
    # The kernel fills its queue as soon as the buffer exists. Blocks of the present are not computed until
    # they are read or the air changes, and `queue` holds the ones that have become the past.
    queue: deque[bytes] = field(default_factory=deque)


class Shelf:
    """The virtual Plutos on one medium. Hold `lock` for every call to one of them."""

    def __init__(self, medium: Medium) -> None:
        self.air = Air(medium)
        self.lock = threading.Condition()
        self.plutos = [VirtualPluto(self, node) for node in range(medium.nodes)]
        for pluto in self.plutos:
            pluto.apply_settings()

    def before_change(self) -> None:
        for pluto in self.plutos:
            pluto.fill_queue()
        self.air.changed()

    def run_at(self, rate_hz: float) -> None:
        """The medium runs at the rate of whoever listens, and every stream is resampled to it."""
        if self.air.medium.sample_rate_hz != rate_hz:
            self.air.medium.sample_rate_hz = rate_hz
            self.air.changed()
            for pluto in self.plutos:
                pluto.load()


class VirtualPluto:
    def __init__(self, shelf: Shelf, node: int) -> None:
        self._shelf, self._medium, self._node = shelf, shelf.air.medium, node
        self.serial = f"virtual{node:027x}"
        self.attributes = Attributes()
        self.buffers: dict[str, Buffer] = {}
        self._stream: Samples | None = None
        self._plays_until_s = np.inf

    @property
    def streaming(self) -> bool:
        return self._medium.streaming(self._node)

    @property
    def oscillator_on(self) -> bool:
        return bool(self._medium.oscillator_on[self._node])

    def write(self, place: Place, name: str, text: str) -> None:
        self._shelf.before_change()
        self.attributes.write(place, name, text)
        self.apply_settings()
        if place in TONES or name == "sampling_frequency":
            self.load()

    def apply_settings(self) -> None:
        medium, node, settings = self._medium, self._node, self.attributes
        awake = settings.read((PHY,), "ensm_mode") == "fdd"
        scale = NOMINAL_XO_HZ / settings.number((PHY,), "xo_correction")
        listening = awake and not settings.number(RX_LO, "powerdown")
        medium.tx_hz[node] = settings.number(TX_LO, "frequency") * scale
        medium.rx_hz[node] = settings.number(RX_LO, "frequency") * scale * listening
        medium.tx_gain_db[node] = settings.number(TX, "hardwaregain")
        medium.oscillator_on[node] = awake and not settings.number(TX_LO, "powerdown")

    def open(self, device: str, samples: int, cyclic: bool) -> None:
        if device not in (ADC, DAC) or samples < 1:
            raise refusal(errno.EINVAL)
        if samples > min(MAX_BUFFER_SAMPLES, _MAX_AIR_SAMPLES // self._medium.nodes):
            raise refusal(errno.ENOMEM)
        if not self._shelf.lock.wait_for(lambda: device not in self.buffers, timeout=0.05):
            raise refusal(errno.EBUSY)
        self.buffers[device] = Buffer(samples, cyclic)

    def close(self, device: str) -> None:
        del self.buffers[device]
        if device == DAC:
            self._shelf.before_change()
            self._stream, self._plays_until_s = None, np.inf
            self.load()
        self._shelf.lock.notify_all()

    def push(self, data: bytes) -> None:
        buffer = self.buffers[DAC]
        if buffer.cyclic and buffer.pushed:
            raise refusal(errno.EBUSY)
        self._shelf.before_change()
        buffer.pushed = True
        # The converter takes the top 12 bits, so samples that were not scaled up vanish.
        counts = np.frombuffer(data, dtype="<i2") >> 4
        self._stream = (counts * np.float32(16 / _TX_FULL_SCALE)).view(np.complex64)
        if not buffer.cyclic:
            self._plays_until_s = self._medium.time_s + len(self._stream) / self.attributes.rate_hz
        self.load()

    def load(self) -> None:
        samples = self._stream if DAC in self.buffers else self._tones()
        once = self._plays_until_s < np.inf
        if samples is not None:
            samples = self._shape(samples)
        if samples is not None and once:
            samples = np.concatenate([samples, np.zeros(MAX_BUFFER_SAMPLES // 16, dtype=np.complex64)])
        self._medium.load(self._node, samples, from_start=once)

    def _tones(self) -> Samples | None:
        settings = self.attributes
        active = [tone for tone in TONES if settings.number(tone, "raw") and settings.number(tone, "scale")]
        if not active:
            return None
        samples = np.zeros(_TONE_SAMPLES, dtype=np.complex64)
        for tone in active:
            cycles = round(settings.number(tone, "frequency") / settings.rate_hz * _TONE_SAMPLES)
            turns = (
                cycles * np.arange(_TONE_SAMPLES) / _TONE_SAMPLES + settings.number(tone, "phase") / 360_000
            )
            samples += (
                (1 if tone in TONES[:2] else 1j) * settings.number(tone, "scale") * np.sin(2 * np.pi * turns)
            )
        return samples

    def _shape(self, samples: Samples) -> Samples | None:
        """The transmit filters' droop and fractional delay, and the change to the medium's rate."""
        count = len(samples)
        length = round(count * self._medium.sample_rate_hz / self.attributes.rate_hz)
        if not 0 < length <= MAX_BUFFER_SAMPLES:
            return None
        frequency = np.fft.fftfreq(count).astype(np.float32)
        delay = (0.3 + 0.618 * self._node) % 1
        spectrum: Samples = np.fft.fft(samples, norm="ortho")
        spectrum *= (1.02 - 0.3 * frequency**2) * np.exp(-2j * np.pi * delay * frequency)
        if length != count:
            kept = np.arange(-((min(length, count) - 1) // 2), (min(length, count) + 1) // 2)
            resampled = np.zeros(length, dtype=np.complex64)
            resampled[kept] = spectrum[kept] * (length / count) ** 0.5
            spectrum = resampled
        return np.fft.ifft(spectrum, norm="ortho")

    def fill_queue(self) -> None:
        buffer = self.buffers.get(ADC)
        while buffer is not None and len(buffer.queue) < _KERNEL_BUFFERS:
            buffer.queue.append(self._capture(buffer.samples))

    def pull(self) -> bytes:
        buffer = self.buffers[ADC]
        return buffer.queue.popleft() if buffer.queue else self._capture(buffer.samples)

    def _capture(self, samples: int) -> bytes:
        settings, medium = self.attributes, self._medium
        self._shelf.run_at(settings.rate_hz)
        for pluto in self._shelf.plutos:
            if pluto._stream is not None and medium.time_s >= pluto._plays_until_s:
                pluto._stream = None
                pluto.load()
        self._shelf.air.prepare(self._node, samples)
        if settings.read(RX, "gain_control_mode") != "manual":
            settings.set_rx_gain(20 * np.log10(_AGC_TARGET / medium.input_rms(self._node)))
        medium.rx_gain_db[self._node] = settings.number(RX, "hardwaregain")
        counts = np.rint(medium.receive(self._node).view(np.float32) * 2048)
        return np.clip(counts, -2048, 2047).astype("<i2").tobytes()
