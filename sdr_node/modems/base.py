"""What every modem is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from baseband.arrays import Bools, Floats, Ints, Samples
from baseband.meters import Silence
from baseband.multitone.tones import SAMPLES
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import FRAME_REACH, FrameSettings, Rules
from sdr_node.telemetry import RoundTelemetry

_LEAST_SNR_DB = -11.0  # of a tone frame with four slots lit


@dataclass(frozen=True)
class Outgoing:
    """What a batch of nodes puts on the air in one round. Arrays have shape (nodes,)."""

    round: int
    symbols: NDArray[Any]
    sending: Bools
    boosting: Bools  # listens with more gain
    holding: Bools  # leaves its last frame on the air
    keys: Ints  # each node's seed for its random phases

    def __getitem__(self, rows: slice) -> "Outgoing":
        return self if len(self.keys[rows]) == len(self.keys) else self._only(rows)

    def senders(self) -> "Outgoing":
        return self if self.sending.all() else self._only(self.sending)

    def _only(self, rows: slice | Bools) -> "Outgoing":
        return Outgoing(
            self.round,
            self.symbols[rows],
            self.sending[rows],
            self.boosting[rows],
            self.holding[rows],
            self.keys[rows],
        )


class IdealAir(Protocol):
    """One use of the paper's channel. Each method gives what arrives at each receiver."""

    heard: Bools
    senders_heard: Ints

    def total(self, signals: Floats) -> Floats: ...

    def mean(self, signals: Floats, negligible: float = 0.0) -> Floats: ...

    def any_bits(self, words: Ints, codes: Ints | None = None) -> Ints: ...


class Modem(ABC):
    """The defaults suit a digital modem, whose symbols are words and whose frames are tone frames."""

    symbol: ClassVar[DTypeLike] = np.int64
    slots: ClassVar[int] = 1  # a frame's cost as the paper counts it
    is_analog: ClassVar[bool] = False  # noise then moves a state, where otherwise it loses a word
    is_user_waveform: ClassVar[bool] = False  # it then gets a gain that stays, and `silence` as measured
    reach: ClassVar[float] = FRAME_REACH

    def __init__(self, rules: Rules, setup: Setup) -> None:
        self._rules, self._setup = rules, setup
        self.silence = Silence(len(setup.index))

    @classmethod
    def frame_samples(cls, rules: Rules, setup: Setup) -> int:
        return cls.samples(rules.frame)

    @staticmethod
    def samples(frame: FrameSettings) -> int:
        return SAMPLES

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        """At which half of a lone sender's frames are heard, over a link that does not fade."""
        return _LEAST_SNR_DB

    def word_bits(self) -> int | None:
        """How many a symbol has, if it is a plain whole number."""
        return None

    def as_symbols(self, given: Any) -> NDArray[Any]:
        """From what a protocol's `send` gave."""
        return for_each_node(given, self._setup.index, self.symbol)

    def checked(self, symbols: NDArray[Any], sending: Bools) -> NDArray[Any]:
        """The symbols as they can go on the air."""
        return symbols

    @abstractmethod
    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples | None]:
        """The senders' frames, and what their receivers need to cancel them."""

    @abstractmethod
    def demodulate(self, captures: Samples, sent: Outgoing, own: Samples | None) -> Any:
        """What the protocol's `update` gets: a dataclass of arrays."""

    @abstractmethod
    def ideal(self, air: IdealAir, sent: Outgoing) -> Any:
        """The same on the paper's channel."""

    def cfo(self, sent: Outgoing, received: Any) -> Floats | None:
        """For nodes that follow drift: the others' carrier less their own, over the sample rate."""
        return None

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Any, sign: float) -> None:
        """Fill in this modem's part of a round's telemetry. `sign` is −1 where values were negated."""
        words = sent.symbols["word"] if sent.symbols.dtype.names else sent.symbols
        telemetry.sent_word = np.where(sent.sending, words, np.nan)
        telemetry.heard_word = np.where(received.heard, received.word, np.nan)
        if (snr_db := getattr(received, "others_snr_db", None)) is not None:  # a leak is no neighbour
            telemetry.heard, telemetry.snr_db = ~np.isnan(snr_db), snr_db


def for_each_node(given: ArrayLike, index: Ints, dtype: DTypeLike | None) -> NDArray[Any]:
    """A copy. A protocol may give one entry for all its nodes."""
    shape = index.shape
    return np.array(given if np.shape(given) == shape else np.broadcast_to(given, shape), dtype=dtype)


def no_snr(sent: Outgoing) -> Floats:
    return np.full(len(sent.sending), np.nan)
