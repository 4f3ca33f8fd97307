"""What a radio's driver provides. docs/drivers.md describes it for those who write one."""

from abc import ABC, abstractmethod
from typing import Any

from baseband.arrays import Samples
from sdr_node.config.settings import RadioSettings
from sdr_node.radios.base import USUAL_GAIN_RANGE_DB


class Driver(ABC):
    """The base class of a radio's driver.

    Samples are complex64, with full scale at ±1. Any exception counts as the radio's failure.
    """

    rx_gain_range_db: tuple[float, float] = USUAL_GAIN_RANGE_DB
    """The least and the most receive gain, at the frequency that it is configured for."""
    full_duplex = True
    """False if it cannot capture while it sends."""
    identity: dict[str, str]
    """Any of `model`, `serial` and `firmware`, for the record."""

    @abstractmethod
    def __init__(self, uri: str, name: str) -> None:
        """Open the radio at `uri`, and send nothing. `name` is its node's, or empty."""

    @abstractmethod
    def configure(self, settings: RadioSettings) -> None:
        """Set the sample rate, the frequency and the transmit gain."""

    @abstractmethod
    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        """Tune both oscillators, and set the receive gain."""

    @abstractmethod
    def set_tx_gain(self, gain_db: float) -> None:
        """Set the transmit gain, of which 0 dB is the radio's most."""

    @abstractmethod
    def transmit(self, frame: Samples | None) -> None:
        """Repeat `frame` from now on. None sends nothing, but may keep the oscillator running."""

    @abstractmethod
    def capture(self, samples: int) -> Samples:
        """A block that was all received after this call began."""

    @abstractmethod
    def silence(self) -> None:
        """Stop the stream and power the transmitter down."""

    def close(self) -> None:  # noqa: B027
        """Release the radio."""

    def describe(self) -> dict[str, Any]:
        """For the record: its `settings` as it reads them back, and its `versions`."""
        return {}

    def read_back(self) -> list[str]:
        """In words, each setting that is no longer as it was set."""
        return []

    def leave_mark(self, mark: int) -> None:  # noqa: B027
        """Keep a number below 3,600 on the radio, where it has no effect."""

    def read_mark(self) -> int | None:
        """The last mark that anyone has left on this radio, by whatever URI. None if it can keep none."""
        return None
