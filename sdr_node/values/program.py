"""A robot's program as a source of values, seen from its node's process."""

import threading
from collections import deque
from collections.abc import Iterable

from sdr_node.config.settings import Rules, Value
from sdr_node.errors import NodeError
from sdr_node.host.system import wait_for_end_of_parent
from sdr_node.values.program_messages import Ask, Move, Request
from sdr_node.values.source import ValueSource

_KEPT_ASKS = 2  # a controller may begin a question just as the program moves on to the next


class RobotProgram(ValueSource):
    """The parent process, which gives a value with each question that it asks."""

    def __init__(self, pid: int, requests: Iterable[Request | Move]) -> None:
        self._pid, self._requests = pid, requests
        self._asks: deque[Ask] = deque(maxlen=_KEPT_ASKS)
        self._woken = threading.Event()

    def start(self, stopping: threading.Event) -> None:
        """Take requests from now on, and set `stopping` when the program has ended, in whatever way."""

        def listen() -> None:
            for request in self._requests:
                if isinstance(request, Ask):
                    self._asks.append(request)
                if isinstance(request, Move):
                    self.move = request
                else:
                    self.request = request
                self._woken.set()
            stopping.set()

        def watch() -> None:
            wait_for_end_of_parent(self._pid)  # its forks may keep the pipe open
            stopping.set()

        for work in (listen, watch):
            threading.Thread(target=work, daemon=True).start()

    def ask_numbered(self, number: int | None) -> Ask | None:
        """The program's recent `Ask` of this question, if there is one."""
        return next((ask for ask in self._asks.copy() if ask.question.number == number), None)

    def starting_value(self, rules: Rules, offered: Value | None, question: int | None = None) -> Value:
        """The program's value. Where it has none, the worst of the range stands in."""
        if (ask := self.ask_numbered(question)) is None:
            raise NodeError("its program has not asked this question. Start the controller with --serve.")
        worst = [rules.range[int(seeks_the_least)] for seeks_the_least in rules.seeks_the_least.flat]
        values = tuple(end if value is None else value for value, end in zip(ask.values, worst, strict=True))
        return super().starting_value(rules, values[0] if ask.question.elements is None else values)

    def wait_for_request(self, seconds: float) -> None:
        self._woken.wait(seconds)
        self._woken.clear()
