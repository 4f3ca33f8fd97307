"""The robot's program, as its node's process sees it."""

import threading
import time
from collections.abc import Iterable

from sdr_node.host.system import wait_for_end_of_parent
from sdr_node.runtime.team.messages import Ask, Leave, Outbox, Ready, Standing


class Program:
    def __init__(self, pid: int, wishes: Iterable[Ask | Leave], outbox: Outbox) -> None:
        self._pid, self._wishes, self._outbox = pid, wishes, outbox
        self._ask: Ask | None = None  # the latest, until it has its answer
        self._told: Standing | None = None
        self._woken = threading.Event()
        self.is_leaving = False

    def begin(self, stopping: threading.Event) -> None:
        """Once the radio is open. `stopping` is set when the program has ended, in whatever way."""

        def listen() -> None:
            for wish in self._wishes:
                self._ask, self.is_leaving = wish if isinstance(wish, Ask) else None, isinstance(wish, Leave)
                self._woken.set()
            stopping.set()

        def watch() -> None:
            wait_for_end_of_parent(self._pid)  # its forks may keep the pipe open
            stopping.set()

        for work in (listen, watch):
            threading.Thread(target=work, daemon=True).start()
        self._outbox.send(Ready())

    @property
    def waiting(self) -> Ask | None:
        """The question that the program waits for, if there is any."""
        ask, told = self._ask, self._told
        if ask is None or time.monotonic() > ask.deadline_s:
            return None
        return None if told is not None and told.is_final and told.number == ask.question.number else ask

    def tell(self, standing: Standing) -> bool:
        """Returns whether that was news."""
        if is_news := standing != self._told:
            self._told = standing
            self._outbox.send(standing)
        return is_news

    def wait(self, seconds: float) -> None:
        """Or until the program says something."""
        self._woken.wait(seconds)
        self._woken.clear()
