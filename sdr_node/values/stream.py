"""A node's live value from standard input or a named pipe, with one reading on each line."""

import math
import os
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from sdr_node.errors import NodeError
from sdr_node.host import system
from sdr_node.host.output import nobody_reads
from sdr_node.values.sensor import COMMAND_TIMEOUT_S, Sensor

STANDARD_INPUT = "-"
_MAX_LINE_BYTES = 1 << 16


def is_stream(address: str) -> bool:
    """Whether `--value-from` names standard input or a named pipe."""
    with suppress(OSError, ValueError):
        return address == STANDARD_INPUT or stat.S_ISFIFO(os.stat(address.removeprefix("file:")).st_mode)
    return False


def _lines(descriptor: int) -> Iterator[bytes]:
    """The lines of a stream. A buffered file would hold its lock on this thread as Python exits."""
    rest = b""
    while block := os.read(descriptor, _MAX_LINE_BYTES):
        *whole, rest = (rest + block).replace(b"\r", b"\n").split(b"\n")
        yield from whole
        rest = rest[:_MAX_LINE_BYTES]
    yield rest


class SensorStream(Sensor):
    """A sensor that writes lines. A reading holds until the next one, or until it is `max_age_s` old.

    It also ends with the program that gave it, which is gone once the node's input and output are closed.
    """

    def __init__(self, address: str, max_age_s: float | None) -> None:
        super().__init__(address)
        self._max_age_s = math.inf if max_age_s is None else max_age_s
        self._latest: tuple[str | NodeError, float] | None = None  # a line or what is wrong, and when it came
        self._has_writer = False
        self._orphaned_at_s: float | None = None  # when it was first seen that both are closed
        self._begun = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        try:
            if self._address == STANDARD_INPUT:
                return self._take_lines(0)
            while True:  # one writer after another, as with `echo 21.5 > pipe`
                descriptor = os.open(self._address.removeprefix("file:"), os.O_RDONLY | system.BINARY)
                try:
                    self._take_lines(descriptor)
                finally:
                    os.close(descriptor)
        except OSError as error:
            self._note(NodeError(f"--value-from {self._address}: {error.strerror}."))
        finally:
            self._begun.set()

    def _take_lines(self, descriptor: int) -> None:
        self._has_writer = True
        for line in filter(bytes.strip, _lines(descriptor)):
            self._note(line.decode("utf-8-sig", "replace"))
        self._has_writer = False

    def _is_from_a_dead_program(self, came_at_s: float) -> bool:
        """Whether a line came before both ends closed. The lines of a named pipe's next writer count."""
        if self._orphaned_at_s is None and not self._has_writer and nobody_reads():
            self._orphaned_at_s = time.monotonic()
        return self._orphaned_at_s is not None and came_at_s <= self._orphaned_at_s

    def _note(self, reading: str | NodeError) -> None:
        self._latest = reading, time.monotonic()
        self._begun.set()

    def _text(self) -> str:
        """The latest line. Only the first call waits for one."""
        self._begun.wait(COMMAND_TIMEOUT_S)
        self._begun.set()
        if self._latest is None:
            raise NodeError(f"--value-from {self._address} has given no line yet.")
        line, came_at_s = self._latest
        if isinstance(line, NodeError):
            raise NodeError(str(line))
        if self._is_from_a_dead_program(came_at_s):
            raise NodeError(
                f"--value-from {self._address}: the node's input and output have both closed, so the program "
                "that gave its last value has ended. Start the node anew with that program."
            )
        if time.monotonic() - came_at_s > self._max_age_s:
            raise NodeError(f"--value-from {self._address} has given no line for over {self._max_age_s:g} s.")
        return line
