"""A node's live value, read from a file or a command."""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from typing import Any

from sdr_node.config.settings import Rules, Value
from sdr_node.errors import NodeError, wrong_length
from sdr_node.host import system
from sdr_node.values.numbers import parse_value
from sdr_node.values.source import ValueSource, within_range

COMMAND_TIMEOUT_S = 2.0
_MAX_BYTES = 1 << 16
_UTF_16_MARKS = (b"\xff\xfe", b"\xfe\xff")
_FAILURES_TO_WARN = 2  # in a row. A single one may be a file that is just being written


def _run(command: str) -> bytes:
    """The output of a command. Raises OSError or ValueError."""
    # A file takes the output, since a pipe would stay open in any process that the command leaves behind.
    with tempfile.TemporaryFile() as output:
        words = system.command_line(command)
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=output, **system.APART)
        try:
            status = process.wait(COMMAND_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            system.kill_with_children(process)
            process.wait()
            raise ValueError(
                f"it took more than {COMMAND_TIMEOUT_S:g} s. Let it write to a file instead"
            ) from None
        if status:
            raise ValueError(f"it exited with status {status}")
        output.seek(0)
        return output.read(_MAX_BYTES)


class Sensor(ValueSource):
    """What `--value-from` names: `cmd:COMMAND`, `file:PATH` or a path. Each value is read anew."""

    def __init__(self, address: str) -> None:
        self._address = address

    def starting_value(self, rules: Rules, offered: Value | None, question: int | None = None) -> Value:
        value = self.read(rules.elements)
        if problem := wrong_length(value, rules.elements):
            raise NodeError(problem)  # no refusal, since the next reading may fit
        return within_range(value, rules)

    def reading(self, offered: float | None = None) -> float | None:
        try:
            return self.read()
        except NodeError:
            return None

    def read(self, elements: int | None = None) -> Any:
        """The present number or, with `elements`, vector. Raises NodeError."""
        try:
            return parse_value(self._text(), elements)
        except ValueError as error:
            raise NodeError(f"--value-from {self._address} {error}") from error

    def _text(self) -> str:
        address = self._address
        try:
            if address.startswith("cmd:"):
                data = _run(address.removeprefix("cmd:"))
            else:
                # Without NO_WAIT, a device that has nothing to say would hang the node.
                flags = os.O_RDONLY | system.BINARY | system.NO_WAIT
                with open(os.open(address.removeprefix("file:"), flags), "rb") as file:
                    data = file.read(_MAX_BYTES) or b""
            return data.decode("utf-16" if data[:2] in _UTF_16_MARKS else "utf-8-sig").strip()
        except (OSError, ValueError) as error:
            hint = " For a command, write cmd:COMMAND." if " " in address and ":" not in address else ""
            raise NodeError(
                f"--value-from {address}: {getattr(error, 'strerror', None) or error}.{hint}"
            ) from error

    def followed(
        self, rules: Rules, offered: Value | None, pause_s: float, warn: Callable[[str], None]
    ) -> ValueSource:
        return _BackgroundSensor(self, pause_s, warn)


class _BackgroundSensor(ValueSource):
    """A sensor that a thread reads again and again, so that a slow one does not keep its node off the air."""

    def __init__(self, sensor: Sensor, pause_s: float, warn: Callable[[str], None]) -> None:
        self._sensor, self._pause_s, self._warn = sensor, pause_s, warn
        self._latest: tuple[float | None, float] = None, 0.0  # and when it came
        self._failures = 0  # in a row
        self._closing = threading.Event()
        self._read()
        self._thread = threading.Thread(target=self._poll, daemon=True)
        self._thread.start()

    def reading(self, offered: float | None = None) -> float | None:
        """The latest reading, or None while the sensor fails or hangs."""
        value, read_at_s = self._latest
        return value if time.monotonic() - read_at_s < self._pause_s + 2 * COMMAND_TIMEOUT_S else None

    def _poll(self) -> None:
        while not self._closing.wait(self._pause_s):
            self._read()

    def _read(self) -> None:
        try:
            self._latest, self._failures = (self._sensor.read(), time.monotonic()), 0
        except NodeError as error:
            self._latest, self._failures = (None, 0.0), self._failures + 1
            if self._failures == _FAILURES_TO_WARN:
                self._warn(f"{error} The node relays the others' values until it has one again.")

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * COMMAND_TIMEOUT_S)
