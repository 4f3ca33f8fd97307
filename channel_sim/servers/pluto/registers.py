"""Three of a streaming core's registers: its version, the DMA's status and the scratch register."""

import time
from collections.abc import Callable

from channel_sim.servers.pluto.errors import Linux, refusal

KERNEL_BUFFERS = 4
UNDERFLOW, OVERFLOW = 1, 4

_VERSION, _STATUS, _SCRATCH = 0, 0x80000088, 0x80000008


class Registers:
    """The registers of one streaming core.

    The status is the one part of a virtual Pluto that follows the wall clock, as it judges the client.
    `flag` is set when the client leaves the kernel's buffers unserved for longer than they last, and for
    as long as the stream is `starved`. It stays until it is written back.
    """

    def __init__(self, flag: int, version: int = 0, clock: Callable[[], float] = time.monotonic) -> None:
        self._flag, self._version, self.clock = flag, version, clock
        self._starved = False
        self._address = self._status = self._scratch = 0
        self._due_s: float | None = None

    def _latch(self) -> None:
        if self._starved or (self._due_s is not None and self.clock() > self._due_s):
            self._status |= self._flag

    def starve(self, starved: bool) -> None:
        """Note whether the converter asks for samples that do not reach it."""
        self._latch()
        self._starved = starved

    def served(self, block_s: float | None) -> None:
        """The client has moved a block that lasts this long. None: the stream needs no more."""
        self._latch()
        self._due_s = None if block_s is None else self.clock() + KERNEL_BUFFERS * block_s

    def read(self) -> str:
        self._latch()
        return hex(
            {_VERSION: self._version, _STATUS: self._status, _SCRATCH: self._scratch}.get(self._address, 0)
        )

    def write(self, text: str) -> None:
        """`ADDRESS` chooses what is read next, and `ADDRESS VALUE` writes."""
        try:
            self._address, *values = (int(word, 0) for word in text.split())
        except ValueError:
            raise refusal(Linux.EINVAL) from None
        if values and self._address == _SCRATCH:
            self._scratch = values[0] & 0xFFFFFFFF
        if values and self._address == _STATUS:
            self._latch()
            self._status &= ~values[0]
