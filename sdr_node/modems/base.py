"""The interface of a modem, which turns a protocol's symbols into frames, and captures into receptions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from baseband.arrays import Bools, Floats, Ints, Samples
from baseband.meters import Silence
from baseband.multitone.tones import SAMPLES
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import FRAME_REACH, FrameSettings, Rules
from sdr_node.telemetry import RoundTelemetry

_LEAST_SNR_DB = -11.0  # of a tone frame with four active slots


@dataclass(frozen=True)
class FrameFormat:
    """What the frames of a trial are like."""

    samples: int
    turns: int = 1  # so many frames carry every element once
    cfo_sensitivity: int = 1  # carriers must agree so many times as well as for one value
    has_lanes: bool = False  # more than one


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
    """The modem of a batch of nodes, for one trial. The defaults suit one whose symbols are words."""

    symbol: ClassVar[DTypeLike] = np.int64
    slots: ClassVar[int] = 1  # a frame's cost as the paper counts it
    is_analog: ClassVar[bool] = False  # noise then moves a state, where otherwise it loses a word
    is_user_waveform: ClassVar[bool] = False  # it then gets a gain that stays, and `silence` as measured
    reach: ClassVar[float] = FRAME_REACH
    other_keys: ClassVar[tuple[str, ...]] = ("receiver.dynamic_range_db",)  # of a scenario, that it reads
    length_key: ClassVar[str | None] = None  # the scenario's key that sets a frame's length, if any does

    def __init__(self, rules: Rules, setup: Setup) -> None:
        self._rules, self._setup = rules, setup
        self.silence = Silence(len(setup.index))

    @classmethod
    def frame_format(cls, rules: Rules, setup: Setup) -> FrameFormat:
        """The length and the needs of this trial's frames."""
        return FrameFormat(SAMPLES)

    @staticmethod
    def least_snr_db(frame: FrameSettings) -> float:
        """The SNR at which half of a lone sender's frames are heard, over a link that does not fade."""
        return _LEAST_SNR_DB

    def word_bits(self) -> int | None:
        """How many bits a symbol has, if it is a plain whole number."""
        return None

    def as_symbols(self, given: Any) -> NDArray[Any]:
        """An array of symbols, from what a protocol's `send` gave."""
        return for_each_node(given, self._setup.index, self.symbol)

    def checked(self, symbols: NDArray[Any], sending: Bools) -> NDArray[Any]:
        """The symbols as they can go on the air."""
        return symbols

    @abstractmethod
    def modulate(self, senders: Outgoing) -> tuple[Samples, Samples | None]:
        """The senders' frames, and what their receivers need to cancel them."""

    @abstractmethod
    def demodulate(self, captures: Samples, sent: Outgoing, sent_samples: Samples | None) -> Any:
        """What the protocol's `update` gets: a dataclass of arrays."""

    @abstractmethod
    def ideal(self, air: IdealAir, sent: Outgoing) -> Any:
        """What `update` gets on the paper's channel, which has no samples."""

    def ideal_power(self, sent: Outgoing) -> Floats:
        """The share of full power that each node's frame counts for on the paper's channel."""
        return np.ones(len(sent.sending))

    def cfo(self, sent: Outgoing, received: Any) -> Floats | None:
        """Each node's CFO to the others as a share of the sample rate, if the nodes are to track it."""
        return None

    def report(self, telemetry: RoundTelemetry, sent: Outgoing, received: Any, sign: float) -> None:
        """Fill in this modem's part of a round's telemetry. `sign` is −1 where values were negated."""
        report_words(telemetry, sent.symbols, sent.sending, received)
        report_neighbours(telemetry, received.others_snr_db)


def report_words(telemetry: RoundTelemetry, words: Ints, sending: Bools, received: Detection) -> None:
    """Fill in the words that were sent and heard, if each node has just one. A record holds no more."""
    if words.size == len(sending):
        telemetry.sent_word = np.where(sending, words.ravel(), np.nan)
        telemetry.heard_word = np.where(received.heard, received.word, np.nan).ravel()


def report_neighbours(telemetry: RoundTelemetry, others_snr_db: Floats | None) -> None:
    """Count only other nodes as heard, where the receiver can tell them from its self-interference."""
    if others_snr_db is not None:
        telemetry.heard, telemetry.snr_db = ~np.isnan(others_snr_db), others_snr_db


def for_each_node(given: ArrayLike, index: Ints, dtype: DTypeLike | None) -> NDArray[Any]:
    """A new array with an entry for each node. A protocol may give one entry for all."""
    shape = index.shape
    return np.array(given if np.shape(given) == shape else np.broadcast_to(given, shape), dtype=dtype)


def no_snr(sent: Outgoing) -> Floats:
    """NaN for each node, since the paper's channel has no noise."""
    return np.full(len(sent.sending), np.nan)
