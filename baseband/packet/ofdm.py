"""A digital packet for TDMA: one OFDM symbol of coherent BPSK, with pilots and a signature.

Each byte of the payload picks a codeword that is spread across the band, so a longer packet trades air time
for sensitivity. The buffer repeats, so any capture of one packet's length holds a whole packet.

The signature is a long hash of the payload, with one bit in each bin. It need not arrive without
errors: enough of its bits must match. For a payload that was misread, each matches by a coin's toss.
"""

import math
from functools import cache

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
    hash64,
    ifft,
    power,
)
from baseband.received import Detection

RISK = 1e-9
"""That a capture gives a payload which was not sent, whatever the noise and the interference."""

_PAYLOAD_SHARE = 1 / 3  # of the data bins; the rest carry the signature
PART_BITS = 8  # at most, so that the receiver can try every codeword
_OVERSAMPLING = 4  # the delay is found to a quarter of a sample
_PILOT_THRESHOLD = 12.0  # their correlation peak over its mean; noise passes it in a packet of a hundred
_EDGE = 0.44  # of the sample rate, as for the analog frame
_DC_SHARE = 256  # one bin in so many stays empty on each side of DC
_DATA_SHARE = 0.75  # of the bins, at most; the rest are pilots
_KNOTS = 32  # the response is smoothed over a sixteenth of the band: enough to follow echoes of a few samples


@cache
def least_matches(length: int, risk: float = RISK) -> int:
    """The fewest of a signature's bits that must match, so that chance does as well at most with `risk`.

    That chance is Σ C(length, k) / 2^length, over k from this number to `length`.

    >>> least_matches(30), least_matches(224)
    (30, 157)
    """
    allowed, ways, ways_at_k = 2**length // math.ceil(1 / risk), 0, 1
    for k in range(length, -1, -1):
        ways += ways_at_k
        if ways > allowed:
            return k + 1
        ways_at_k = ways_at_k * k // (length - k + 1)
    raise AssertionError


def codebook(bits: int, length: int) -> Floats:
    """A row of 0s and 1s for each number: its own bits, so that no two rows are alike, and then a hash."""
    numbers = np.arange(1 << bits)[:, None]
    hashed = (hash64(numbers, np.arange(length - bits)) >> 63).reshape(len(numbers), -1)
    return np.hstack([numbers >> np.arange(bits) & 1, hashed]).astype(np.float32)


class PacketFormat:
    """One OFDM symbol of `samples` samples, which carries `words` words of `bits` bits each.

    The signature gets two thirds of the data bins, unless `signature_bits` gives its least length. Another
    `salt` gives every bin another phase, so a receiver finds no pilots in a foreign packet. So many `symbols`
    of a train share RISK.
    """

    def __init__(
        self,
        samples: int,
        bits: int,
        salt: int = 0,
        words: int = 1,
        signature_bits: int | None = None,
        symbols: int = 1,
    ) -> None:
        self.samples, self.bits, self.words = samples, bits, words
        self._salt, self._risk = salt, RISK / symbols
        side = np.arange(max(2, samples // _DC_SHARE), int(_EDGE * samples))
        bins = np.concatenate([-side, side])
        # Pilots at irregular places leave only one delay that fits them.
        bins = bins[np.argsort(hash64(np.arange(len(bins))))]
        self._data, self._pilots = np.split(bins, [int(len(bins) * _DATA_SHARE)])
        turns = hash64(1 ^ salt, np.arange(samples)) % 256 / 256
        self._cover = np.exp(2j * np.pi * turns).astype(np.complex64)
        self._amplitude = FRAME_RMS * np.sqrt(samples / len(bins))
        self._plan_codewords(signature_bits)
        self._plan_smoothing(samples)

    def _plan_codewords(self, signature_bits: int | None) -> None:
        """Share the data bins out between the words and the signature.

        Each word is cut into parts of at most a byte. The signature gets the bins that these leave.
        """
        least_signature = math.ceil(-math.log2(self._risk))
        if signature_bits is None:
            payload_bins = int(len(self._data) * _PAYLOAD_SHARE)
        else:
            payload_bins = len(self._data) - max(signature_bits, least_signature)
        parts = math.ceil(self.bits / PART_BITS)
        self._part_bits = math.ceil(self.bits / parts)
        self._shifts = self._part_bits * np.arange(parts)
        length = max(payload_bins // (parts * self.words), self._part_bits)
        self._codebook = codebook(self._part_bits, length)
        self.signature_bits = len(self._data) - parts * self.words * length
        if self.signature_bits < least_signature:
            raise ValueError(f"{self.bits} bits and a signature do not fit in {self.samples} samples")

    def _signatures(self, payloads: Ints) -> Bools:
        digests = payloads if self.words == 1 else hash64(payloads, np.arange(self.words)).sum(axis=1)
        return hash64(self._salt, digests.reshape(-1, 1), np.arange(self.signature_bits)) >> 63 == 1

    def _encode(self, payloads: Ints) -> Floats:
        """The bit in each data bin."""
        parts = (payloads[..., None] >> self._shifts) % (1 << self._part_bits)
        return np.hstack([self._codebook[parts].reshape(len(payloads), -1), self._signatures(payloads)])

    def _read(self, soft: Floats) -> tuple[Ints, Bools]:
        """Each payload, and whether its signature fits. `soft` is negative where a bin seems to hold a 1."""
        codewords, signature = soft[:, : -self.signature_bits], soft[:, -self.signature_bits :]
        # The evidence against each codeword's 1s.
        doubts = codewords.reshape(len(soft), self.words, len(self._shifts), -1) @ self._codebook.T
        payloads = doubts.argmin(axis=3) @ (1 << self._shifts)
        matches = ((signature < 0) == self._signatures(payloads)).sum(axis=1)
        return payloads, matches >= least_matches(self.signature_bits, self._risk)

    def _plan_smoothing(self, samples: int) -> None:
        """The pilots' weights for the response at each knot, and each bin's nearest knot."""
        centres = np.linspace(-_EDGE, _EDGE, _KNOTS + 1) * samples
        weights = np.exp(-0.5 * ((self._pilots[:, None] - centres) / (samples / _KNOTS)) ** 2)
        self._smooth = (weights / weights.sum(axis=0)).astype(np.complex64)
        self._nearest = np.abs(self._data[:, None] - centres).argmin(axis=1)
        self._nearest_to_pilot = np.abs(self._pilots[:, None] - centres).argmin(axis=1)

    def build(self, payloads: Ints) -> Samples:
        """Frames of shape (nodes, samples) at full power, from payloads of shape (nodes, words)."""
        spectrum = np.zeros((len(payloads), self.samples), dtype=np.complex64)
        spectrum[:, self._pilots] = self._amplitude
        spectrum[:, self._data] = self._amplitude * (1 - 2 * self._encode(payloads))
        return ifft(spectrum * self._cover)

    def pilots_alone(self) -> Samples:
        """What all packets have in common, of shape (1, samples)."""
        spectrum = np.zeros((1, self.samples), dtype=np.complex64)
        spectrum[:, self._pilots] = self._amplitude
        return ifft(spectrum * self._cover)

    def decode(self, captures: Samples) -> Detection:
        """Each `word`, (nodes, words), which is `heard` if the pilots were found and the signature fits.

        A bin's evidence is Re(Y·H*), with H smoothed from the pilots. The codeword that fits it best wins.

        >>> packets = PacketFormat(512, 16)
        >>> packets.decode(np.roll(packets.build(np.array([[1234]])), 77)).word.tolist()
        [[1234]]
        """
        found, pilots, data = self._synchronise(fft(captures) * self._cover.conj())
        response = pilots @ self._smooth
        payloads, is_signed = self._read((data * response[:, self._nearest].conj()).real)
        heard = found & is_signed
        payloads[~heard] = 0
        snr_db = np.where(heard, self._snr_db(pilots, response), np.nan)
        return Detection(payloads, heard[:, None].repeat(self.words, axis=1), snr_db)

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
