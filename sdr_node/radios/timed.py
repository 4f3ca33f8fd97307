"""Times a radio's calls, for the doctor."""

from time import perf_counter

from baseband.arrays import Samples
from sdr_node.radios.base import Radio


class TimedRadio:
    """A radio that passes every call on, and notes how long the latest load and the latest capture took."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self.load_s = self.capture_s = self._gain_s = 0.0

    def transmit(self, frame: Samples | None) -> None:
        started = perf_counter()
        self._radio.transmit(frame)
        if frame is not None:
            self.load_s = self._gain_s + perf_counter() - started

    def capture(self, samples: int) -> Samples:
        started = perf_counter()
        block = self._radio.capture(samples)
        self.capture_s = perf_counter() - started
        return block

    def silence(self) -> None:
        self._radio.silence()

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        self._radio.adjust(frequency_hz, rx_gain_db)

    def set_tx_gain(self, gain_db: float) -> None:
        started = perf_counter()
        self._radio.set_tx_gain(gain_db)
        self._gain_s = perf_counter() - started
