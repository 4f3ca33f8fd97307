"""The time as a node's loop sees it, so that a simulation can put its own in place of the host's."""

import threading
import time
from typing import Protocol


class Clock(Protocol):
    """The time, and the event that ends a loop."""

    stopping: threading.Event

    def now_s(self) -> float: ...


class HostClock:
    """The host's monotonic clock. Once `stopping` is set, no wait takes any time."""

    def __init__(self) -> None:
        self.stopping = threading.Event()

    def now_s(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        self.stopping.wait(seconds)
