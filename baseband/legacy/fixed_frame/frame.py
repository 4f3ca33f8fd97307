"""The analog frame: √Φ(x) and the pilot √Φ(1) on interleaved subbands of one repeating buffer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baseband.arrays import FRAME_RMS, Bools, Floats, Ints, Samples, ifft, random_phasors

SUBBANDS = 32

IS_DATA: Bools = np.array([band.bit_count() % 2 == 0 for band in range(SUBBANDS)])
"""Thue–Morse order. It cancels a sloping response, and any response that is symmetric about the carrier."""


@dataclass(frozen=True)
class Layout:
    """Where the subbands lie in a frame of `samples` bins.

    They reach ±0.44 of the sample rate, where the filter that pyadi-iio loads is still flat. The bins round
    DC stay empty for DC offset and carrier leakage, and the gaps between subbands measure the noise.
    """

    samples: int = 16384

    @property
    def width(self) -> int:
        """Bins in one subband."""
        return self.samples * 3 // 128

    @property
    def gap(self) -> int:
        """Empty bins between two subbands."""
        return self.samples // 256

    @cached_property
    def starts(self) -> Ints:
        """Each subband's first bin, in rising frequency. Subband 31 − i mirrors subband i."""
        upper = self.gap + (self.width + self.gap) * np.arange(SUBBANDS // 2)
        return np.concatenate([-(upper + self.width - 1)[::-1], upper])

    @cached_property
    def noise_bins(self) -> Ints:
        """The middle half of each inner gap, and one more bin on either side. Shape (gaps, bins)."""
        first = np.delete(self.starts[:-1], SUBBANDS // 2 - 1) + self.width + self.gap // 4
        return (first[:, None] + np.arange(-1, self.gap // 2 + 1)) % self.samples

    def _halves(self, spectrum: Samples) -> list[Samples]:
        """Views of the subbands below and above the carrier, each (nodes, 16, width)."""
        pitch, count = self.width + self.gap, SUBBANDS // 2
        firsts = self.starts[[0, count]] % self.samples
        cells = (spectrum[:, first : first + count * pitch] for first in firsts + np.array([-self.gap, 0]))
        lower, upper = (cell.reshape(-1, count, pitch) for cell in cells)
        return [lower[..., self.gap :], upper[..., : self.width]]

    def gather(self, spectrum: Samples) -> Samples:
        """(nodes, samples) → (nodes, 32, width)."""
        return np.concatenate(self._halves(spectrum), axis=1)

    def scatter(self, subbands: Samples) -> Samples:
        """(nodes, 32, width) → (nodes, samples), zero between the subbands."""
        spectrum = np.zeros((len(subbands), self.samples), dtype=np.complex64)
        lower, upper = self._halves(spectrum)
        lower[:], upper[:] = subbands[:, : SUBBANDS // 2], subbands[:, SUBBANDS // 2 :]
        return spectrum

    def symbols(self, keys: Ints) -> Samples:
        """Unit symbols of random phase, (nodes, 32, width). Use a new key for each node and round."""
        return random_phasors(keys, SUBBANDS * self.width).reshape(-1, SUBBANDS, self.width)

    def build(self, symbols: Samples, data_power: Floats, pilot_power: float) -> Samples:
        """Frames of shape (nodes, samples). The scale is fixed: normalising a frame would erase its value."""
        full = FRAME_RMS**2 * self.samples / (SUBBANDS * self.width)
        amplitude = np.sqrt(full * np.where(IS_DATA, data_power[:, None], pilot_power))
        return ifft(self.scatter(symbols * amplitude.astype(np.complex64)[..., None]))
