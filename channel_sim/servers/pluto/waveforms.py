"""What a virtual Pluto does to its frames and its captures, and what it sends of its own accord."""

import numpy as np

from channel_sim.arrays import Samples, noise, phasors
from channel_sim.servers.pluto.attributes import Attributes
from channel_sim.servers.pluto.context import TONES, Place

MAX_BUFFER_SAMPLES = 1 << 22
TX_FULL_SCALE = 2**14

# Users report both the junk and the tone, but not their sizes. These are assumptions.
_JUNK_S, _JUNK_RMS = 1e-3, 1.0
CALIBRATION_GAIN_DB = -10.0
CALIBRATION_TONE = phasors(2 * np.pi * np.arange(64) / 16)

_TONE_SAMPLES = 1 << 16

# One user measured the same leak at gains of −30 and −40 dB.
# Our link budget puts it here, in dB relative to the power of a transmitted frame.
_LEAK_FLOOR_DB, _AT_GAIN_DB = -24.0, -30.0


def leak_floor_db(gain_db: float) -> float:
    """The least carrier leakage at this transmit gain, in dB relative to the power of a transmitted frame.

    A part of the leakage does not fall with the gain, so the ratio rises as the gain falls.
    """
    return _LEAK_FLOOR_DB + _AT_GAIN_DB - gain_db


def from_counts(data: bytes) -> Samples:
    """Samples from 16-bit I and Q. The converter takes the top 12 bits, so unscaled samples vanish."""
    return ((np.frombuffer(data, dtype="<i2") >> 4) * np.float32(16 / TX_FULL_SCALE)).view(np.complex64)


def to_counts(samples: Samples, full_scale: int = 2048) -> bytes:
    """Samples as interleaved 16-bit I and Q, clipped to the converter's 12 bits."""
    return np.clip(np.rint(samples.view(np.float32) * full_scale), -2048, 2047).astype("<i2").tobytes()


def junk(rng: np.random.Generator, rate_hz: float) -> Samples:
    """The noise that goes out in the first moment of a transmission."""
    return noise(rng, int(_JUNK_S * rate_hz)) * np.float32(_JUNK_RMS)


def tracked(samples: Samples) -> Samples:
    """A capture after quadrature tracking, which removes what correlates with its mirror image.

        y = x − w·x*,   with w = E[x²] / (2·E[|x|²]) once the mean is removed

    Analog Devices describes the fault. This blind corrector, which settles within a capture, is assumed.
    """
    centred = samples - samples.mean()
    mirrored = np.mean(centred**2) / (2 * np.mean(np.abs(centred) ** 2) + 1e-30)
    return (samples - mirrored * centred.conj()).astype(np.complex64)


def active_tones(settings: Attributes, tones: list[Place]) -> list[Place]:
    """Those of these tone generators that are on, with a scale above 0."""
    present = tones if settings.mode.tones else []
    return [tone for tone in present if settings.number(tone, "raw") and settings.number(tone, "scale")]


def generated_tones(settings: Attributes) -> Samples | None:
    """One period of the first transmitter's tone generators. None if they are all off."""
    active = active_tones(settings, TONES)
    if not active:
        return None
    samples = np.zeros(_TONE_SAMPLES, dtype=np.complex64)
    for tone in active:
        cycles = round(settings.number(tone, "frequency") / settings.rate_hz * _TONE_SAMPLES)
        turns = cycles * np.arange(_TONE_SAMPLES) / _TONE_SAMPLES + settings.number(tone, "phase") / 360_000
        samples += (
            (1 if tone in TONES[:2] else 1j) * settings.number(tone, "scale") * np.sin(2 * np.pi * turns)
        )
    return samples


def shape(samples: Samples, rate_ratio: float, delay: float) -> Samples | None:
    """The transmit filters' droop and fractional delay, and the change to the medium's rate."""
    count, length = len(samples), round(len(samples) * rate_ratio)
    if not 0 < length <= MAX_BUFFER_SAMPLES:
        return None
    frequency = np.fft.fftfreq(count).astype(np.float32)
    spectrum: Samples = np.fft.fft(samples, norm="ortho")
    spectrum *= (1.02 - 0.3 * frequency**2) * phasors(-2 * np.pi * delay * frequency)
    if length != count:
        kept = np.arange(-((min(length, count) - 1) // 2), (min(length, count) + 1) // 2)
        resampled = np.zeros(length, dtype=np.complex64)
        resampled[kept] = spectrum[kept] * (length / count) ** 0.5
        spectrum = resampled
    return np.fft.ifft(spectrum, norm="ortho")
