"""What every radio can do, as the rest of a node sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from baseband.arrays import Bools, Samples
from sdr_node.config.settings import RadioSettings

USUAL_GAIN_RANGE_DB = (-1.0, 71.0)  # of the receiver; inside a Pluto's at every frequency below 4 GHz
MARKS = 3600  # the numbers that `Device.leave_mark` takes


@dataclass(frozen=True)
class SelfTest:
    """Whether samples pass between the host and the radio's chip, whatever its antennas do."""

    verdict: Literal["passed", "blocked", "inconclusive"]
    text: str  # what was seen, and any cure


class SelfTesting(ABC):
    """A driver that has a self-test."""

    @abstractmethod
    def self_test(self) -> SelfTest:
        """Test whether samples pass through the radio.

        The test radiates nothing, raises nothing, and leaves the radio silent and set as it was.
        """


class Movable(ABC):
    """A driver whose radio may be simulated, so that its links can follow a robot."""

    @abstractmethod
    def move(self, position: tuple[float, ...]) -> None:
        """Put a simulated radio at x, y and perhaps z, in metres. A real one gets no request."""


class Radio(Protocol):
    """What a transceiver needs of a radio, real or simulated.

    Samples are complex64, with full scale at ±1. Every call may raise RadioError.
    """

    def transmit(self, frame: Samples | None) -> None:
        """Start repeating `frame`. None sends nothing but keeps the oscillator running for the next frame."""

    def capture(self, samples: int) -> Samples:
        """A block that was all received after this call began."""

    def silence(self) -> None:
        """Stop the stream and power the transmit oscillator down."""

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        """Tune both oscillators and set the receive gain."""

    def set_tx_gain(self, gain_db: float) -> None:
        """Set the transmit gain, up to the configured one. The oscillator's leakage falls with it."""


class Device(Radio, Protocol):
    """A radio that a node process opens by URI. It is silent when opened and when closed."""

    identity: dict[str, str]  # kind (sim, virtual-pluto, pluto or its scheme), model, serial, firmware

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        """The least and the most receive gain, at the frequency that it is configured for."""

    def configure(self, settings: RadioSettings) -> None: ...

    def describe(self) -> dict[str, Any]:
        """Its versions, and its settings as it reads them back."""

    def read_back(self) -> list[str]:
        """In words, each setting that is no longer as it was set."""

    def self_test(self) -> SelfTest | None:
        """Run the driver's self-test, if it has one. The radio must be configured."""

    def leave_mark(self, mark: int) -> None:
        """Keep a number below MARKS on the radio, to no effect. Whoever opens it by any URI can read that."""

    def read_mark(self) -> int | None:
        """The last mark that was left, or None if the radio can keep none."""

    def move(self, position: tuple[float, ...]) -> None:
        """Tell a simulated radio where it is. A real one gets no request."""

    def close(self) -> None:
        """Release the radio. Raises RadioError if it could not be silenced first."""


class Rack(Protocol):
    """The two calls that carry samples, for a batch of radios at once."""

    def transmit(self, rows: list[int], frames: Samples) -> None: ...

    def listen(self, samples: int, deaf: Bools) -> Callable[[slice], Samples]:
        """Gives a function that captures on some rows, each once. A `deaf` row has zeros instead."""


class PlainRack:
    """A `Rack` that calls each radio in turn."""

    def __init__(self, radios: Sequence[Radio]) -> None:
        self._radios = radios

    def transmit(self, rows: list[int], frames: Samples) -> None:
        for row, frame in zip(rows, frames, strict=True):
            self._radios[row].transmit(frame)

    def listen(self, samples: int, deaf: Bools) -> Callable[[slice], Samples]:
        def capture(row: int) -> Samples:
            return np.zeros(samples, dtype=np.complex64) if deaf[row] else self._radios[row].capture(samples)

        return lambda rows: np.stack([capture(row) for row in range(len(self._radios))[rows]])
