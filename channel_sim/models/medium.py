"""The shared medium: radios repeat buffers into it, and capture what arrives."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from channel_sim.arrays import Carriers, Floats, Samples, Stream, amplitude, noise_rows, phasors
from channel_sim.config import Band, ChannelConfig, RadioTraits
from channel_sim.models.fading import Model
from channel_sim.models.impairments import NOISE_AT_0_DB, FrontEnds
from channel_sim.models.interference import Interference
from channel_sim.models.mixer import Mixer, Spread
from channel_sim.models.topology import Topology

DEFAULT_RX_GAIN_DB = 40.0
_SAMPLES_AT_ONCE = 1 << 17  # that one thread radiates


class _Bookmark(NamedTuple):
    """The medium's time, oscillator phases and random states at one moment."""

    time_s: float
    cycles: Floats
    interferers: list[Interference]
    states: list[tuple[np.random.Generator, Mapping[str, Any]]]


class Medium:
    """Sample-level air between the radios of a topology. Samples are complex64 with full scale at ±1.

    Receiver i captures, before the impairments of `FrontEnds`,

        yᵢ(t) = gᵢ·(exp(−j2π·Δᵢ·t)·(Σⱼ (hᵢⱼ ∗ sⱼ)(t) + interference) + noise),
        sⱼ(t) = aⱼ·xⱼ(t − τⱼ)·exp(j2π·Δⱼ·t).

    x is the buffer that a radio repeats, from a random start τ. a and g are the transmit and receive gains,
    and Δ is an oscillator's offset in Hz from the band's centre, so Δⱼ − Δᵢ is a link's CFO. `Mixer` applies
    the links h, of which hᵢᵢ is self-interference.

    Time is air time: it moves only in `advance` and `pass_time`, however fast the host is. Each
    radio draws from its own random stream, so a run does not depend on the order of the calls.
    The arrays `tx_hz`, `rx_hz`, `tx_gain_db`, `rx_gain_db` and `oscillator_on`, each (nodes,), are the
    radios' controls.
    """

    def __init__(
        self,
        topology: Topology,
        config: ChannelConfig,
        band: Band,
        seed: int,
        trial: int = 0,
        traits: RadioTraits | None = None,
        model: Model | None = None,
    ):
        nodes = topology.nodes
        self.nodes, self.band, self.config = nodes, band, config
        self.sample_rate_hz = band.sample_rate_hz
        self.tx_hz = np.full(nodes, band.frequency_hz)
        self.rx_hz = np.full(nodes, band.frequency_hz)
        self.tx_gain_db = np.full(nodes, band.tx_gain_db)
        self.rx_gain_db = np.full(nodes, DEFAULT_RX_GAIN_DB)
        self.oscillator_on = np.zeros(nodes, dtype=bool)
        self.time_s = 0.0
        self.spread: Spread = map  # may be replaced by one that uses threads
        self.straddle_samples = 0  # a new buffer takes over at a random one of the next frame's first samples
        self.before_frame: Callable[[], None] = lambda: None  # a server's chance to `relink`, in its thread
        self.on_move: Callable[[int, Floats], None] = lambda node, position: (
            None
        )  # for whoever sets the links

        self._radios = FrontEnds(config, band, nodes, Stream.RADIOS.rng(seed, trial))
        if traits is not None:
            self._radios.take(traits)
        self._mixer = Mixer(topology, config, self._radios.self_interference, seed, trial, model)
        self._rngs = [Stream.NODE.rng(seed, trial, node) for node in range(nodes)]
        self._interferer_rng = Stream.INTERFERENCE.rng(seed, trial)
        self._interferers = [
            Interference(source, band.sample_rate_hz, Stream.INTERFERENCE.rng(seed, trial, 1 + number))
            for number, source in enumerate(config.interference)
        ]
        self._neighbour_rms = NOISE_AT_0_DB * amplitude(config.snr_db)
        self._buffers: list[Samples | None] = [None] * nodes
        self._starts: dict[int, Samples] = {}
        self._extra_carrier_leak: list[complex] = [0j] * nodes  # of the carrier, beyond the configured leak
        self._positions = np.zeros(nodes)
        self._cycles: Floats = np.zeros((2, nodes))  # of the transmit and the receive oscillator
        self._sent = self._arrived = np.empty((nodes, 0), dtype=np.complex64)
        self._bookmark: _Bookmark | None = None

    def relink(self, topology: Topology) -> None:
        """Use these links from the next frame on."""
        self._mixer.relink(topology)

    def pass_time(self, seconds: float) -> None:
        """Let time pass with no frame. Fading, crystals and interferers go on meanwhile."""
        self.time_s += seconds

    def bookmark(self) -> None:
        """Note the time and all that is random, so that `rewind` can make the next frames unhappen."""
        generators = [*self._rngs, self._interferer_rng, *self._mixer.generators]
        generators += [interferer.rng for interferer in self._interferers]
        states = [(rng, rng.bit_generator.state) for rng in generators]
        self._bookmark = _Bookmark(
            self.time_s, self._cycles, [copy(one) for one in self._interferers], states
        )

    def rewind(self) -> None:
        """Go back to the bookmark. The radios' controls and buffers stay as they are."""
        if (mark := self._bookmark) is not None:
            self.time_s, self._cycles, self._interferers = mark.time_s, mark.cycles, mark.interferers
            for rng, state in mark.states:
                rng.bit_generator.state = state
            self._bookmark = None

    def leak_at_least(self, node: int, level_db: float) -> None:
        """Raise a radio's carrier leak to this level against a frame, unless the leak is switched off."""
        if (configured_db := self.config.carrier_leak_db) is not None:
            more = max(amplitude(level_db - configured_db) - 1, 0)
            self._extra_carrier_leak[node] = complex(self._radios.carrier_leak[node] * more)

    def streaming(self, node: int) -> bool:
        """Whether a radio has a buffer to repeat."""
        return self._buffers[node] is not None

    def load(self, node: int, samples: Samples | None, from_start: bool = False) -> None:
        """Repeat `samples` from now on. None stops the stream, but not the carrier's leak."""
        buffer = None if samples is None else self._radios.transmit([node], samples[None])[0]
        self._start(node, buffer, from_start)

    def load_many(self, nodes: list[int], samples: Samples) -> None:
        """`load` for several radios, with `samples` as (nodes, samples)."""
        for node, buffer in zip(nodes, self._radios.transmit(nodes, samples), strict=True):
            self._start(node, buffer, False)

    def _start(self, node: int, buffer: Samples | None, from_start: bool) -> None:
        """Swap a radio's buffer, and draw where in it the next frame starts."""
        if self.straddle_samples and self.oscillator_on[node]:
            before, count = self._buffers[node], int(self._rngs[node].integers(self.straddle_samples))
            places = round(self._positions[node]) + np.arange(count)
            silence = np.full(count, self._radios.carrier_leak[node])
            self.disturb_start(node, silence if before is None else before[places % len(before)])
        self._buffers[node] = buffer
        unaligned = buffer is not None and self.config.unaligned_starts and not from_start
        self._positions[node] = self._rngs[node].integers(1 << 40) if unaligned else 0

    def disturb_start(self, node: int, samples: Samples) -> None:
        """Send these once, in place of the next frame's first samples."""
        self._starts[node] = samples

    def advance(self, samples: int) -> None:
        """Let one frame of `samples` cross the air. `receive` then reads it."""
        self.before_frame()
        rate_hz, history = self.sample_rate_hz, self._mixer.history
        clock = 1 + self._radios.clock_error(self.time_s)
        tx_hz, rx_hz = self.tx_hz * clock, self.rx_hz * clock
        steps = (np.stack([tx_hz, rx_hz]) - self.band.frequency_hz) / rate_hz
        if (self._sent.shape[1], self._arrived.shape[1]) != (samples + history, samples):
            self._sent = np.empty((self.nodes, samples + history), dtype=np.complex64)
            self._arrived = np.empty((self.nodes, samples), dtype=np.complex64)
        level = (
            self._neighbour_rms / self.band.signal_rms * 10 ** ((self.tx_gain_db - self.band.tx_gain_db) / 20)
        )
        sending = Carriers(steps[0], self._cycles[0] - steps[0] * history, level, samples + history)
        size = max(1, _SAMPLES_AT_ONCE // samples)
        batches = [slice(first, first + size) for first in range(0, self.nodes, size)]
        list(self.spread(partial(self._radiate_many, sending), batches))
        tuned = np.abs(tx_hz[self._mixer.senders] - rx_hz[self._mixer.receivers]) < rate_hz / 2
        is_silent = not self.oscillator_on.any()
        self._mixer.mix(self._sent, self._arrived, self.time_s, rate_hz, tuned, self.spread, is_silent)
        for source, interferer in zip(self.config.interference, self._interferers, strict=True):
            wave = interferer.samples(self.time_s, samples, rate_hz) * self._neighbour_rms
            in_band = np.abs(steps[1] - source.offset_hz / rate_hz) < 0.5
            phase = phasors(self._interferer_rng.uniform(0, 2 * np.pi, self.nodes))
            for node in np.flatnonzero(in_band).tolist():
                self._arrived[node] += phase[node] * wave
        self._listening = Carriers(-steps[1], -self._cycles[1], np.ones(self.nodes), samples)
        self._cycles = (self._cycles + steps * samples) % 1
        self._positions += samples * clock
        self.time_s += samples / rate_hz

    def _radiate_many(self, carriers: Carriers, nodes: slice) -> None:
        for node, carrier in enumerate(carriers.rows(nodes), nodes.start):
            self._radiate(node, carrier)
            if self._extra_carrier_leak[node] and self.oscillator_on[node]:
                self._sent[node] += self._extra_carrier_leak[node] * carrier

    def _radiate(self, node: int, carrier: Samples) -> None:
        """Fill a radio's row of the frame: its repeated buffer on its carrier, with phase noise."""
        row, buffer, junk = self._sent[node], self._buffers[node], self._starts.pop(node, None)
        if not self.oscillator_on[node]:
            row[:] = 0
            return
        if buffer is None:
            if junk is None:
                np.multiply(carrier, self._radios.carrier_leak[node], out=row)
                return
            buffer = np.full(len(row), self._radios.carrier_leak[node])
        start = (round(self._positions[node]) - self._mixer.history) % len(buffer)
        head = min(len(row), len(buffer) - start)
        rest = len(row) - head
        np.multiply(carrier[:head], buffer[start : start + head], out=row[:head])
        again = buffer[:rest] if rest <= len(buffer) else np.resize(buffer, rest)
        np.multiply(carrier[head:], again, out=row[head:])
        if junk is not None:
            row[: len(junk)] = carrier[: len(junk)] * junk[: len(row)]
        self._radios.add_phase_noise(row, self._rngs[node], self.sample_rate_hz)

    def input_rms(self, node: int) -> float:
        """The last frame's level at a receiver, noise included, before its gain."""
        return float(np.sqrt(np.mean(np.abs(self._arrived[node]) ** 2) + NOISE_AT_0_DB**2))

    def receive(self, node: int) -> Samples:
        """What one radio's converter puts out for the last frame, as (samples,)."""
        return self.receive_many(slice(node, node + 1))[0]

    def receive_many(self, nodes: slice) -> Samples:
        """`receive` for several radios, as (nodes, samples)."""
        gains = [amplitude(gain_db) for gain_db in self.rx_gain_db[nodes].tolist()]
        noise_rms = np.array([math.hypot(NOISE_AT_0_DB * g, self._radios.converter_noise) for g in gains])
        out = self._listening.rows(nodes, gains / noise_rms)
        out *= self._arrived[nodes]
        for row, rng in zip(out, self._rngs[nodes], strict=True):
            self._radios.add_phase_noise(row, rng, self.sample_rate_hz)
        out += noise_rows(self._rngs[nodes], out.shape[1])
        self._radios.receive(nodes, out, noise_rms)
        return out
