"""A node's live value, read from a file or a command."""

import math
import os
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from typing import Any

from sdr_node.config.settings import Value
from sdr_node.errors import NodeError
from sdr_node.host import system

COMMAND_TIMEOUT_S = 2.0
_MAX_BYTES = 1 << 16
_NUMBER = r"[-+]?(?:\d+(?:_\d+)*[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"[^\s\d.,:;+-][^\s\d,:;]*|\s[^\s\d.,:;+-][^\s,:;]*"  # after a space it may hold digits, as m2 does
_READING = re.compile(rf"({_NUMBER})[ \t]*(?:{_UNIT})?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def _run(command: str) -> bytes:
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


def read_value(source: str, elements: int | None = None) -> Any:
    """`source` is `cmd:COMMAND`, `file:PATH` or a path."""
    try:
        if source.startswith("cmd:"):
            data = _run(source.removeprefix("cmd:"))
        else:
            # Without NO_WAIT, a device that has nothing to say would hang the node.
            flags = os.O_RDONLY | system.BINARY | system.NO_WAIT
            with open(os.open(source.removeprefix("file:"), flags), "rb") as file:
                data = file.read(_MAX_BYTES) or b""
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    except (OSError, ValueError) as error:
        hint = " For a command, write cmd:COMMAND." if " " in source and ":" not in source else ""
        raise NodeError(
            f"--value-from {source}: {getattr(error, 'strerror', None) or error}.{hint}"
        ) from error
    return parse_value(text, source, elements)


def parse_value(text: str, source: str, elements: int | None) -> Value:
    """For a question of so many `elements`, or for a single value."""
    if elements is None:
        return parse_reading(text, source)
    try:
        return parse_vector(text)
    except ValueError as error:
        raise NodeError(f"--value-from {source} gave {text[:40]!r}: {error}") from error


def parse_vector(text: str) -> tuple[float, ...]:
    """Numbers with decimal points, between commas, semicolons or spaces. Raises ValueError.

    >>> parse_vector("[3, 4.5]"), parse_vector("3 4.5"), parse_vector("3;4,5")
    ((3.0, 4.5), (3.0, 4.5), (3.0, 4.5))
    """
    plain = text.strip().strip("[]()").strip().replace("−", "-")
    has_decimal_commas = ";" in plain
    cells = (
        plain.replace(",", ".").split(";")
        if has_decimal_commas
        else plain.split("," if "," in plain else None)
    )
    for element, cell in enumerate(cells):
        if not re.fullmatch(_NUMBER, cell.strip()) or not math.isfinite(float(cell)):
            raise ValueError(f"element {element} is {cell.strip()[:20]!r}, which is not a number.")
    return tuple(map(float, cells))


def parse_flag(text: str) -> Value:
    """The flag --value. Raises ValueError."""
    try:
        return float(text)
    except ValueError:
        return parse_vector(text)


def parse_reading(text: str, source: str) -> float:
    """One number, with a decimal point or comma. A unit after it is passed over, and never converts it.

    >>> [parse_reading(text, "-") for text in ("21.5", "21,5 °C", "-3e2mV")]
    [21.5, 21.5, -300.0]
    """
    found = _READING.fullmatch(text.strip().replace("−", "-"))
    if found is not None and _MAY_BE_THOUSANDS.fullmatch(found[1]):
        raise NodeError(
            f"--value-from {source} gave {text[:40]!r}, whose comma may mark decimals or thousands. "
            "Write a decimal point."
        )
    if found is None or not math.isfinite(value := float(found[1].replace(",", "."))):
        raise NodeError(
            f"--value-from {source} gave {text[:40]!r}. It must give one number, and at most a unit."
        )
    return value


class PolledSensor:
    """Reads again and again on a thread, so that a slow sensor does not keep its node off the air."""

    def __init__(self, read: Callable[[], float], pause_s: float, warn: Callable[[str], None]) -> None:
        self._read_once, self._pause_s, self._warn = read, pause_s, warn
        self._latest: tuple[float | None, float] = None, 0.0  # and when it came
        self._failures = 0  # in a row
        self._closing = threading.Event()
        self._read()
        self._thread = threading.Thread(target=self._poll, daemon=True)
        self._thread.start()

    @property
    def value(self) -> float | None:
        """None while the sensor fails or hangs."""
        value, read_at_s = self._latest
        return value if time.monotonic() - read_at_s < self._pause_s + 2 * COMMAND_TIMEOUT_S else None

    def _poll(self) -> None:
        while not self._closing.wait(self._pause_s):
            self._read()

    def _read(self) -> None:
        try:
            self._latest, self._failures = (self._read_once(), time.monotonic()), 0
        except NodeError as error:
            self._latest, self._failures = (None, 0.0), self._failures + 1
            if self._failures == 2:  # a single one may be a file that is just being written
                self._warn(f"{error} The node relays the others' values until it has one again.")

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * COMMAND_TIMEOUT_S)
