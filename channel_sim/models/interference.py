"""Interferers in the band: a steady tone, bursts of noise, a chirp, or a SigMF recording."""

from fractions import Fraction
from functools import lru_cache
from pathlib import Path

import numpy as np

from channel_sim.arrays import Carriers, Floats, Samples, amplitude, noise, phasors
from channel_sim.config import Interferer

MAX_RECORDING_SAMPLES = 1 << 24


def load_recording(path: str, sample_rate_hz: float) -> Samples:
    """A recording's first 2²⁴ samples at `sample_rate_hz`, with mean power 1. Raises ValueError."""
    file = Path(path)
    return _load(path, file.stat().st_mtime_ns if file.exists() else 0, sample_rate_hz)


_CYCLES_TO_FORGET = 10  # of a burst and a gap, after which it no longer matters which was on


@lru_cache(maxsize=4)
def _load(path: str, _modified_ns: int, sample_rate_hz: float) -> Samples:
    """Read and resample a recording. The time of its last change is only a key for the cache."""
    from scipy.signal import resample_poly
    from sigmf import sigmffile

    try:
        recording = sigmffile.fromfile(path, skip_checksum=True)
        rate_hz = recording.get_global_field("core:sample_rate") or sample_rate_hz
        ratio = Fraction(sample_rate_hz / rate_hz).limit_denominator(1000)
        count = min(recording.sample_count, int(MAX_RECORDING_SAMPLES / max(float(ratio), 1)))
        samples = np.asarray(recording.read_samples(0, count), dtype=np.complex64)
        if samples.ndim > 1:
            samples = samples[:, 0]
        if ratio != 1:
            samples = resample_poly(samples, ratio.numerator, ratio.denominator)
    except Exception as error:  # sigmf passes on whatever its parsers raise
        raise ValueError(f"cannot read the SigMF recording {path}: {error}") from error
    rms = np.sqrt(np.mean(np.abs(samples) ** 2))
    if not 0 < rms < np.inf:
        raise ValueError(f"the SigMF recording {path} is silent or holds NaN")
    return (samples / rms).astype(np.complex64)


class Interference:
    """One interferer's waveform, continuous from frame to frame."""

    def __init__(self, config: Interferer, sample_rate_hz: float, rng: np.random.Generator) -> None:
        self._config, self.rng = config, rng
        self._recording = None if config.path is None else load_recording(config.path, sample_rate_hz)
        self._position = 0
        self._bursting = rng.random() < config.duty
        self._switch_at_s = self._spell_s()

    def _spell_s(self) -> float:
        """Draw the length of the burst or gap that begins. Both are exponential."""
        duty = self._config.duty
        return self.rng.exponential(self._config.length_s * (1 if self._bursting else (1 - duty) / duty))

    def samples(self, start_s: float, count: int, sample_rate_hz: float) -> Samples:
        """The next `count` samples, with a neighbour's power as 1."""
        if self._recording is not None:
            wave = self._recording.take(self._position + np.arange(count), mode="wrap")
            self._position = (self._position + count) % len(self._recording)
        elif self._config.kind == "bursts":
            wave = self._bursts(start_s, count, sample_rate_hz)
        elif self._config.kind == "chirp":
            wave = self._chirp(start_s + np.arange(count) / sample_rate_hz)
        else:
            wave = np.ones(count, dtype=np.complex64)
        offset_hz = np.array([self._config.offset_hz])
        shift = Carriers(offset_hz / sample_rate_hz, offset_hz * start_s, np.ones(1), count)
        return wave * shift.rows(slice(1), amplitude(self._config.power_db))[0]

    def _chirp(self, times_s: Floats) -> Samples:
        """A tone that rises through `span_hz` in `length_s`, again and again, as (times,)."""
        length_s, span_hz = self._config.length_s, self._config.span_hz
        within_s = times_s % length_s
        return phasors(2 * np.pi * (span_hz / 2 * within_s * (within_s / length_s - 1) % 1))

    def _bursts(self, start_s: float, count: int, sample_rate_hz: float) -> Samples:
        """Noise of power 1 during the bursts, and zeros between them, as (count,)."""
        wave = np.zeros(count, dtype=np.complex64)
        first, cycle_s = 0, self._config.length_s / self._config.duty
        if start_s - self._switch_at_s > _CYCLES_TO_FORGET * cycle_s:  # time has passed in silence
            self._bursting = self.rng.random() < self._config.duty
            self._switch_at_s = start_s + self._spell_s()
        while True:
            last = min(count, max(first, int((self._switch_at_s - start_s) * sample_rate_hz)))
            if self._bursting and last > first:
                wave[first:last] = noise(self.rng, last - first)
            if last == count:
                return wave
            first, self._bursting = last, not self._bursting
            self._switch_at_s += self._spell_s()
