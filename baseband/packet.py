"""A digital packet for TDMA: one OFDM symbol of coherent BPSK, with pilots and a CRC-16.

Each bit is repeated across the band and combined by maximal ratio, so a longer packet trades air time for
sensitivity. The buffer repeats, so any capture of one packet's length holds a whole packet.
"""

from binascii import crc_hqx

import numpy as np

from baseband.arrays import (
    FRAME_RMS,
    TINY,
    Bools,
    Floats,
    Ints,
    Samples,
    decibels,
    fft,
    ifft,
    power,
    scramble,
)
from baseband.received import Detection

_CRC_BITS = 16
_OVERSAMPLING = 4  # the delay is found to a quarter of a sample
_PILOT_THRESHOLD = (
    12.0  # the pilots' correlation peak over its mean; noise passes it in a packet of a hundred
)
_EDGE = 0.44  # of the sample rate, as for the analog frame
_DC_SHARE = 256  # one bin in so many stays empty on each side of DC
_DATA_SHARE = 0.75  # of the bins, at most; the rest are pilots
_KNOTS = 32  # the response is smoothed over a sixteenth of the band: enough to follow echoes of a few samples


def _checksum(payload: int) -> int:
    return crc_hqx(payload.to_bytes(8, "big"), 0xFFFF)


class PacketFormat:
    """Builds and reads packets of `samples` samples that carry `bits` bits.

    Another `salt` gives every bin another phase, so a receiver finds no pilots in a foreign packet.
    """

    def __init__(self, samples: int, bits: int, salt: int = 0) -> None:
        self.samples, self.bits = samples, bits
        self._length = bits + _CRC_BITS
        side = np.arange(max(2, samples // _DC_SHARE), int(_EDGE * samples))
        bins = np.concatenate([-side, side])
        # Pilots at irregular places leave only one delay that fits them.
        bins = bins[np.argsort(scramble(np.arange(len(bins))))]
        repeats = int(len(bins) * _DATA_SHARE) // self._length
        if repeats < 1:
            raise ValueError(f"{bits} bits and a checksum do not fit in a packet of {samples} samples")
        self._data, self._pilots = np.split(bins, [repeats * self._length])
        turns = scramble(1 ^ salt, np.arange(samples)) % 256 / 256
        self._cover = np.exp(2j * np.pi * turns).astype(np.complex64)
        self._amplitude = FRAME_RMS * np.sqrt(samples / len(bins))
        self._plan_smoothing(samples)

    def _plan_smoothing(self, samples: int) -> None:
        """The pilots' weights for the response at each knot, and each bin's nearest knot."""
        centres = np.linspace(-_EDGE, _EDGE, _KNOTS + 1) * samples
        weights = np.exp(-0.5 * ((self._pilots[:, None] - centres) / (samples / _KNOTS)) ** 2)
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
        found, pilots, data = self._synchronise(fft(captures) * self._cover.conj())
        response = pilots @ self._smooth
        soft = (data * response[:, self._nearest].conj()).real.reshape(len(captures), -1, self._length)
        payloads, checksums = np.divmod(
            (soft.sum(axis=1) < 0) @ (1 << np.arange(self._length)), 1 << _CRC_BITS
        )
        heard = found & (np.array([_checksum(int(p)) for p in payloads]) == checksums)
        return Detection(
            np.where(heard, payloads, 0), heard, np.where(heard, self._snr_db(pilots, response), np.nan)
        )

    def _synchronise(self, spectrum: Samples) -> tuple[Bools, Samples, Samples]:
        """Whether the pilots fit some delay, and the pilots and the data with that delay undone."""
        fine = np.zeros((len(spectrum), _OVERSAMPLING * self.samples), dtype=np.complex64)
        fine[:, self._pilots] = spectrum[:, self._pilots]
        profile = power(ifft(fine))
        step = (2 * np.pi * profile.argmax(axis=1) / fine.shape[1])[:, None]
        pilots, data = (spectrum[:, bins] * np.exp(1j * step * bins) for bins in (self._pilots, self._data))
        return profile.max(axis=1) > _PILOT_THRESHOLD * profile.mean(axis=1), pilots, data

    def _snr_db(self, pilots: Samples, response: Samples) -> Floats:
        noise = power(pilots - response[:, self._nearest_to_pilot]).mean(axis=1) + TINY
        filled = (len(self._data) + len(self._pilots)) / self.samples
        return decibels(filled * (power(pilots).mean(axis=1) - noise) / noise)
