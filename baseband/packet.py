"""A digital packet for TDMA: one OFDM symbol of coherent BPSK, with pilots and a CRC-16.

Each bit is repeated across the band and combined by maximal ratio, so a longer packet trades air time for
sensitivity. The buffer repeats, so any capture of one packet's length holds a whole packet.
"""

from binascii import crc_hqx

import numpy as np

from baseband.arrays import FRAME_RMS, TINY, Ints, Samples, decibels, fft, ifft, power, scramble
from baseband.received import Detection

_CRC_BITS = 16
_OVERSAMPLING = 4  # the delay is found to a quarter of a sample
_PILOT_THRESHOLD = 12.0  # the pilots' correlation peak over its mean in noise


def _checksum(payload: int) -> int:
    return crc_hqx(payload.to_bytes(8, "big"), 0xFFFF)


class PacketFormat:
    """Builds and reads packets of `samples` samples that carry `bits` bits."""

    def __init__(self, samples: int, bits: int) -> None:
        self.samples, self.bits = samples, bits
        self._length = bits + _CRC_BITS
        side = np.arange(max(2, samples // 256), int(0.44 * samples))
        bins = np.concatenate([-side, side])
        # Pilots at irregular places leave only one delay that fits them.
        bins = bins[np.argsort(scramble(np.arange(len(bins))))]
        repeats = len(bins) * 3 // 4 // self._length
        if repeats < 1:
            raise ValueError(f"{bits} bits and a checksum do not fit in a packet of {samples} samples")
        self._data, self._pilots = np.split(bins, [repeats * self._length])
        self._cover = np.exp(2j * np.pi * (scramble(1, np.arange(samples)) % 256) / 256).astype(np.complex64)
        self._amplitude = FRAME_RMS * np.sqrt(samples / len(bins))
        # The response is smoothed over a sixteenth of the band: enough to follow echoes of a few samples.
        centres = np.linspace(-0.44, 0.44, 33) * samples
        weights = np.exp(-0.5 * ((self._pilots[:, None] - centres) / (samples / 32)) ** 2)
        self._smooth = (weights / weights.sum(axis=0)).astype(np.complex64)
        self._nearest = np.abs(self._data[:, None] - centres).argmin(axis=1)
        self._nearest_to_pilot = np.abs(self._pilots[:, None] - centres).argmin(axis=1)

    def build(self, payloads: Ints) -> Samples:
        """Frames of shape (nodes, samples), at the power of a full analog frame."""
        words = np.array([int(p) << _CRC_BITS | _checksum(int(p)) for p in payloads], dtype=np.int64)
        signs = 1 - 2 * ((words[:, None] >> np.arange(self._length)) & 1)
        spectrum = np.zeros((len(words), self.samples), dtype=np.complex64)
        spectrum[:, self._pilots] = self._amplitude
        spectrum[:, self._data] = self._amplitude * np.tile(signs, len(self._data) // self._length)
        return ifft(spectrum * self._cover)

    def decode(self, captures: Samples) -> Detection:
        """`heard` is True where the pilots were found and the checksum holds.

        A bit is the sign of Σ Re(Y·H*) over its repeats, with H smoothed from the pilots.

        >>> packets = PacketFormat(512, 16)
        >>> packets.decode(np.roll(packets.build(np.array([1234])), 77)).word.tolist()
        [1234]
        """
        spectrum = fft(captures) * self._cover.conj()
        fine = np.zeros((len(captures), _OVERSAMPLING * self.samples), dtype=np.complex64)
        fine[:, self._pilots] = spectrum[:, self._pilots]
        profile = power(ifft(fine))
        found = profile.max(axis=1) > _PILOT_THRESHOLD * profile.mean(axis=1)
        step = (2 * np.pi * profile.argmax(axis=1) / fine.shape[1])[:, None]
        pilots = spectrum[:, self._pilots] * np.exp(1j * step * self._pilots)
        data = spectrum[:, self._data] * np.exp(1j * step * self._data)
        response = pilots @ self._smooth
        soft = (data * response[:, self._nearest].conj()).real.reshape(len(captures), -1, self._length)
        words = (soft.sum(axis=1) < 0) @ (1 << np.arange(self._length))
        payloads = words >> _CRC_BITS
        heard = found & (np.array([_checksum(int(p)) for p in payloads]) == words & 0xFFFF)

        noise = power(pilots - response[:, self._nearest_to_pilot]).mean(axis=1) + TINY
        filled = (len(self._data) + len(self._pilots)) / self.samples
        snr_db = decibels(filled * (power(pilots).mean(axis=1) - noise) / noise)
        return Detection(np.where(heard, payloads, 0), heard, np.where(heard, snr_db, np.nan))
