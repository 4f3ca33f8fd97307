"""What holds for every radio, whatever its driver does: when it is silent, and how loud it may be."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from baseband.arrays import Samples
from sdr_node.config.settings import RadioSettings
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.radios.base import Movable, SelfTest, SelfTesting
from sdr_node.radios.driver import Driver

_MOST_OF_FULL_SCALE = 8.0  # leaves room for a filter's overshoot


def _identity_of(driver: Driver, uri: str) -> dict[str, str]:
    """What a record says of the radio.

    Its kind decides whether a result is called a measurement, so only otamax's own drivers give theirs.
    """
    given = getattr(driver, "identity", None)
    identity = {"kind": uri.partition(":")[0], "model": type(driver).__name__, "serial": uri, "firmware": ""}
    is_ours = type(driver).__module__.startswith(f"{__package__}.")
    reported = [
        key for key in identity if isinstance(given, dict) and key in given and (is_ours or key != "kind")
    ]
    return identity | {key: str(driver.identity[key]) for key in reported}


class GuardedRadio:
    """A `Device` made of any driver. It is silent when it has been opened, configured or closed."""

    def __init__(self, kind: type[Driver], uri: str, name: str) -> None:
        self._uri = uri
        self._settings: RadioSettings | None = None
        self._may_radiate = True  # as a crash leaves it
        with self._doing("connect"):
            self.driver = kind(uri, name)
        try:
            self.silence()
        except NodeError:
            with suppress(Exception):
                self.driver.close()
            raise
        self.identity = _identity_of(self.driver, uri)

    @contextmanager
    def _doing(self, what: str) -> Iterator[None]:
        """Turn whatever a driver raises into a RadioError that says `what` it could not do."""
        try:
            yield
        except NodeError:
            raise
        except Exception as error:
            raise RadioError(f"{self._uri}: cannot {what}: {type(error).__name__}: {error}") from error

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        return self.driver.rx_gain_range_db

    def configure(self, settings: RadioSettings) -> None:
        if settings.duplex == "full" and not self.driver.full_duplex:
            raise RefusedError(f"{self._uri}: it cannot listen while it sends. Set `radio.duplex: half`.")
        self._settings, self._may_radiate = None, True
        with self._doing("take its settings"):
            self.driver.configure(settings)
        self.silence()
        low, high = self.rx_gain_range_db
        if settings.rx_gain_db is not None and not low <= settings.rx_gain_db <= high:
            raise RefusedError(
                f"{self._uri}: at {settings.frequency_hz / 1e6:g} MHz its receive gain goes from "
                f"{low:g} to {high:g} dB. Change radio.rx_gain_db from {settings.rx_gain_db:g}, or remove it."
            )
        self._settings = settings

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        low, high = self.rx_gain_range_db  # which a node's first gain, before calibration, may lie beyond
        with self._doing("tune"):
            self.driver.adjust(frequency_hz, min(max(rx_gain_db, low), high))

    def set_tx_gain(self, gain_db: float) -> None:
        if self._settings is None or not gain_db <= self._settings.tx_gain_db:
            raise RefusedError(f"{self._uri}: it is not configured for a transmit gain of {gain_db:g} dB.")
        with self._doing("set its transmit gain"):
            self.driver.set_tx_gain(gain_db)

    def transmit(self, frame: Samples | None) -> None:
        self._may_radiate = True
        with self._doing("transmit"):
            self.driver.transmit(frame)

    def capture(self, samples: int) -> Samples:
        with self._doing("capture"):
            block = np.ascontiguousarray(self.driver.capture(samples), dtype=np.complex64)
        # Counts in place of shares of full scale would pass for clipping.
        most = np.inf if self.identity["kind"] == "sim" else _MOST_OF_FULL_SCALE  # it may have no converter
        if block.shape != (samples,) or not np.abs(block.view(np.float32)).max() <= most:
            raise RadioError(
                f"{self._uri}: its driver's capture is not {samples:,} finite samples with full scale at 1."
            )
        return block

    def silence(self) -> None:
        with self._doing("go silent"):
            self.driver.silence()
        self._may_radiate = False

    def describe(self) -> dict[str, Any]:
        with self._doing("read its settings"):
            return {"settings": {}} | json.loads(json.dumps(self.driver.describe(), default=str))

    def read_back(self) -> list[str]:
        with self._doing("read its settings"):
            return self.driver.read_back()

    def self_test(self) -> SelfTest | None:
        return self.driver.self_test() if isinstance(self.driver, SelfTesting) else None

    def leave_mark(self, mark: int) -> None:
        with self._doing("take a mark"):
            self.driver.leave_mark(mark)

    def read_mark(self) -> int | None:
        with self._doing("read its mark"):
            return self.driver.read_mark()

    def move(self, position: tuple[float, ...]) -> None:
        if isinstance(self.driver, Movable):
            with self._doing("move"):
                self.driver.move(position)

    def close(self) -> None:
        try:
            self.silence()  # also if it was silent, since a radio that restarts is not
        except RadioError:
            if self._may_radiate:
                raise
        finally:
            self._may_radiate = False
            with self._doing("close"):
                self.driver.close()
