"""What a radio's analog parts and its converter do to samples."""

from functools import lru_cache

import numpy as np

from channel_sim.arrays import Floats, Samples, amplitude, phasors
from channel_sim.config import Band, ChannelConfig, RadioTraits

NOISE_AT_0_DB = 100 / 2048 * 10 ** (-71 / 20)
"""Receiver noise, with full scale as 1, before the gain: 100 counts RMS at the top gain of 71 dB."""

_LOOP_BANDWIDTH_HZ = 100e3  # an assumption: phase noise is flat up to here, and then falls by 20 dB a decade
_JITTER_SAMPLES = 1 << 15


@lru_cache(maxsize=4)
def _jitter(rms_deg: float, sample_rate_hz: float) -> Samples:
    """exp(jφ) for one long, periodic draw of phase noise, of which each frame takes a random stretch."""
    frequency_hz = np.fft.rfftfreq(_JITTER_SAMPLES, 1 / sample_rate_hz)
    white = np.fft.rfft(np.random.default_rng(0).standard_normal(_JITTER_SAMPLES))
    phase = np.fft.irfft(white / (1 + 1j * frequency_hz / _LOOP_BANDWIDTH_HZ))
    return phasors(phase * (np.radians(rms_deg) / phase.std()))


class FrontEnds:
    """The analog impairments of `nodes` radios. Each has the configured size, and a random phase.

    For samples x, with full scale at ±1:

        transmitter:  v = x + a·x*,  then  v·(m − c·|v|²) + l
        receiver:     Q(x + b·x* + d)

    a and b are the IQ images, c the third-order distortion, m the gain that makes up for it, l the carrier
    leakage and d the DC offset. Q quantises and clips. A crystal's relative error gives its radio's CFO.
    """

    def __init__(self, config: ChannelConfig, band: Band, nodes: int, rng: np.random.Generator) -> None:
        angles = phasors(rng.uniform(0, 2 * np.pi, (5, nodes)))
        self._tx_image = angles[0] * amplitude(config.iq_image_db)
        self._rx_image = angles[1] * amplitude(config.iq_image_db)
        self.carrier_leak = angles[2] * (amplitude(config.carrier_leak_db) * band.signal_rms)
        self._dc_offset = angles[3] * amplitude(config.dc_offset_dbfs)
        self.self_interference = angles[4] * amplitude(config.self_interference_db)
        # For a Gaussian signal of power P, x − c·x·|x|² has distortion of power 2c²P³ and a gain of 1 − 2cP.
        distortion = amplitude(config.distortion_db) / 2**0.5
        self._cubic = np.float32(distortion / band.signal_rms**2)
        self._make_up = np.float32(1 + 2 * distortion)
        self._steps = None if config.adc_bits is None else np.float32(2 ** (config.adc_bits - 1))
        self._clock_ppm = rng.uniform(-1, 1, nodes) * config.clock_ppm
        self._drift_ppm_per_s = rng.uniform(-1, 1, nodes) * config.clock_drift_ppm_per_s
        self._phase_noise_deg = config.phase_noise_deg
        self.converter_noise = amplitude(config.converter_noise_dbfs)

    def take(self, traits: RadioTraits) -> None:
        """Give single radios their measured clock errors and self-interference."""
        self._clock_ppm = np.where(np.isnan(traits.clock_ppm), self._clock_ppm, traits.clock_ppm)
        measured = phasors(np.angle(self.self_interference)) * 10 ** (traits.self_interference_db / 20)
        self.self_interference = np.where(np.isnan(measured), self.self_interference, measured).astype(
            np.complex64
        )

    def add_phase_noise(self, samples: Samples, rng: np.random.Generator, sample_rate_hz: float) -> None:
        """Multiply (samples,) by one oscillator's exp(jφ), in place. A radio's two are independent."""
        if not self._phase_noise_deg:
            return
        jitter = _jitter(self._phase_noise_deg, sample_rate_hz)
        for first in range(0, len(samples), _JITTER_SAMPLES // 2):
            part = samples[first : first + _JITTER_SAMPLES // 2]
            part *= jitter[int(rng.random() * (_JITTER_SAMPLES - len(part))) :][: len(part)]

    def clock_error(self, time_s: float) -> Floats:
        """Each crystal's relative error at this time, as (nodes,). 1 ppm is 10⁻⁶."""
        return 1e-6 * (self._clock_ppm + self._drift_ppm_per_s * time_s)

    def transmit(self, nodes: list[int], samples: Samples) -> Samples:
        """What these radios' transmitters make of a buffer each, as (nodes, samples)."""
        out = samples.conj()
        out *= self._tx_image[nodes, None]
        out += samples
        if self._cubic:
            squeeze = np.abs(out)
            squeeze *= squeeze
            squeeze *= -self._cubic
            squeeze += self._make_up
            # Past its peak the cubic would fold back, which no amplifier does.
            out *= np.maximum(squeeze, self._make_up * 2 / 3, out=squeeze)
        out += self.carrier_leak[nodes, None]
        return out

    def receive(self, nodes: slice, samples: Samples, scale: Floats) -> None:
        """Scale (nodes, samples) by `scale`, (nodes,), and apply the receivers' impairments, in place."""
        image = samples.conj()
        image *= self._rx_image[nodes, None]
        samples += image
        samples += (self._dc_offset[nodes] / scale.astype(np.float32))[:, None]
        parts = samples.view(np.float32)
        parts *= (scale.astype(np.float32) * (self._steps or 1))[:, None]
        if self._steps is not None:
            np.rint(parts, out=parts)
            parts.clip(-self._steps, self._steps - 1, out=parts)
            parts *= 1 / self._steps
