"""A packet for a whole vector: a train of OFDM symbols, each with its own pilots, words and signature.

One symbol of any length would do if the carriers agreed perfectly. A train needs them to agree only as well
as for one of its symbols. Each byte has as many tones as in a short packet, and so is as robust.
"""

import math

import numpy as np

from baseband.arrays import Ints, Samples, fft, hash64, ifft, power
from baseband.packet.ofdm import PART_BITS, PacketFormat
from baseband.received import Detection

LONGEST_SYMBOL = 4  # short packets
GUARD_SAMPLES = 32  # before each symbol of a train, and so half of that either way for its start and echoes

_BYTES_IN = {1: 2, 2: 8, LONGEST_SYMBOL: 20}  # a symbol that is so many short packets long


def plan_train(short_samples: int, bits: int, elements: int, most_samples: int) -> tuple[int, int, int]:
    """A symbol's length in short packets, its words, and the number of symbols.

    Where the train would be longer than `most_samples`, its symbols hold more words with fewer tones each.

    >>> [plan_train(512, 16, elements, 1 << 18) for elements in (1, 4, 10, 25)]
    [(1, 1, 1), (2, 4, 1), (4, 10, 1), (4, 9, 3)]
    """
    if elements == 1:
        return 1, 1, 1
    size = math.ceil(bits / PART_BITS)
    times = next((times for times, room in _BYTES_IN.items() if room >= size * elements), LONGEST_SYMBOL)
    most_symbols = most_samples // (times * short_samples + GUARD_SAMPLES)
    symbols = min(math.ceil(elements / (_BYTES_IN[times] // size)), most_symbols)
    words = math.ceil(elements / symbols)
    return times, words, math.ceil(elements / words)


def train_samples(symbol_samples: int, symbols: int) -> int:
    """A train's length in samples. A lone symbol repeats, and so needs no guard."""
    return symbol_samples if symbols == 1 else symbols * (symbol_samples + GUARD_SAMPLES)


class PacketTrain:
    """Builds and reads trains that carry `elements` words, of which there are at least two.

    RISK holds for all its symbols together.

    >>> packets = PacketTrain(PacketFormat(512, 16), elements=25, most_samples=1 << 18, salt=0)
    >>> found = packets.decode(np.roll(packets.build(np.arange(25)[None]), 777))
    >>> found.word.tolist() == [list(range(25))], bool(found.heard.all())
    (True, True)
    """

    def __init__(self, short: PacketFormat, elements: int, most_samples: int, salt: int) -> None:
        times, self._words, count = plan_train(short.samples, short.bits, elements, most_samples)
        self._elements, self._guard = elements, 0 if count == 1 else GUARD_SAMPLES
        self._symbols = [
            PacketFormat(
                times * short.samples, short.bits, symbol_salt, self._words, short.signature_bits, count
            )
            for symbol_salt in (hash64(salt, elements, np.arange(count)) >> 1).tolist()
        ]
        self._pilots = self._joined([symbol.pilots_alone() for symbol in self._symbols])[0]
        of_symbol = np.arange(len(self._pilots)) * count // len(self._pilots)
        self._finders = fft(self._pilots * (of_symbol == np.arange(2)[:, None])).conj()

    def _joined(self, symbols: list[Samples]) -> Samples:
        """The symbols one after the other, each behind its cyclic prefix."""
        return np.hstack([np.hstack([one[:, one.shape[1] - self._guard :], one]) for one in symbols])

    def build(self, payloads: Ints) -> Samples:
        """Frames of shape (nodes, samples), from payloads of shape (nodes, elements)."""
        padded = np.pad(payloads, ((0, 0), (0, self._words * len(self._symbols) - self._elements)))
        parts = np.split(padded, len(self._symbols), axis=1)
        return self._joined([symbol.build(part) for symbol, part in zip(self._symbols, parts, strict=True)])

    def decode(self, captures: Samples) -> Detection:
        """Each `word` and whether it was `heard`, (nodes, elements). A lost symbol costs only its words."""
        parts = np.split(self._aligned(captures), len(self._symbols), axis=1)
        found = [
            symbol.decode(part[:, self._guard // 2 :][:, : symbol.samples])
            for symbol, part in zip(self._symbols, parts, strict=True)
        ]
        words, heard = np.hstack([one.word for one in found]), np.hstack([one.heard for one in found])
        snr_db = np.fmax.reduce([one.snr_db for one in found])
        return Detection(words[:, : self._elements], heard[:, : self._elements], snr_db)

    def _aligned(self, captures: Samples) -> Samples:
        """The captures, each rotated to begin where its train does.

        A train begins where the pilots of its first two symbols fit best.
        """
        if len(self._symbols) == 1:
            return captures
        spectra = fft(captures)
        starts = np.sum([power(ifft(spectra * finder)) for finder in self._finders], axis=0).argmax(axis=1)
        return np.array([self._rejoined(*pair) for pair in zip(captures, starts, strict=True)])

    def _rejoined(self, capture: Samples, start: int) -> Samples:
        """One whole train from a capture, with the phase step at the seam removed.

        A capture holds the end of one train and the start of the next, which a CFO turns.
        """
        train, seam, reach = np.roll(capture, -start), len(capture) - start, self._symbols[0].samples // 2
        fit = train * self._pilots.conj()
        before, after = fit[max(seam - reach, 0) : seam].sum(), fit[seam : seam + reach].sum()
        train[seam:] *= np.exp(1j * np.angle(before * after.conj()))
        return train
