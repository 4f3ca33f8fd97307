"""Simulated time, and the threads that take turns in it."""

import heapq
import itertools
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from otamax.errors import InputError

T = TypeVar("T")
Work = Callable[[], None]

_LONG_TURN_S = 10.0  # of real time, after which a program probably waits for something that cannot come


class SimulatedTime:
    """Does each piece of work at its time, and those of one moment in the order of their booking."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self._booked: list[tuple[float, int, list[Work]]] = []
        self._order = itertools.count()

    def call_later(self, seconds: float, work: Work) -> Work:
        """Returns what calls it off."""
        slot = [work]
        heapq.heappush(self._booked, (self.now_s + max(seconds, 0), next(self._order), slot))
        return slot.clear

    def advance(self, until_s: float) -> bool:
        """Do the next piece of work. False if there is none up to that time."""
        while self._booked and self._booked[0][0] <= until_s:
            at_s, _, slot = heapq.heappop(self._booked)
            if slot:
                self.now_s = at_s
                slot[0]()
                return True
        return False


class Killed(BaseException):
    """Ends a program wherever it waits, as the loss of its power would."""


class ProgramThread:
    """Runs a function that may wait in simulated time. It and the simulation never run at once."""

    def __init__(self, time: SimulatedTime, name: str, function: Work) -> None:
        self._time, self._name, self._function = time, name, function
        self._its_turn, self._our_turn = threading.Semaphore(0), threading.Semaphore(0)
        self._thread = threading.Thread(target=self._run, name=f"robot {name}", daemon=True)
        self._call_off: Work | None = None  # the end of its present wait
        self._is_killed = False
        self.has_ended = False
        self.error: BaseException | None = None

    def start(self) -> None:
        self._thread.start()
        self._resume()

    def _run(self) -> None:
        self._its_turn.acquire()
        try:
            self._function()
        except BaseException as error:
            self.error = None if self._is_killed else error
        finally:
            self.has_ended = True
            self._our_turn.release()

    def _resume(self) -> None:
        self._call_off = None
        self._its_turn.release()
        if not self._our_turn.acquire(timeout=_LONG_TURN_S):
            logging.getLogger("otamax").warning(
                'The program of "%s" has kept its turn for %g s, and no simulated time passes meanwhile. '
                "It can wait only in its node's calls, a future's `result`, or `await`.",
                self._name,
                _LONG_TURN_S,
            )
            self._our_turn.acquire()

    @property
    def is_running(self) -> bool:
        """Whether the caller is the program."""
        return threading.current_thread() is self._thread

    def wait(self, seconds: float | None) -> None:
        """Let so much time pass or, with None, any. `wake` ends it sooner. Only the program calls this."""
        if not self.is_running:
            raise InputError(
                "in `simulate_team`, only a robot's own function can wait for its node. Other threads and a "
                "future's callbacks have no place in the simulated time."
            )
        if not self._is_killed:
            self._call_off = (
                (lambda: None) if seconds is None else self._time.call_later(seconds, self._resume)
            )
            self._our_turn.release()
            self._its_turn.acquire()
        if self._is_killed:
            raise Killed

    def wait_for(self, condition: Callable[[], bool], seconds: float | None = None) -> None:
        """Wait until the condition holds, which is looked at after each `wake`, or for so long."""
        until_s = None if seconds is None else self._time.now_s + seconds
        while not condition() and (until_s is None or self._time.now_s < until_s):
            self.wait(None if until_s is None else until_s - self._time.now_s)

    def wake(self) -> None:
        if self._call_off is not None:
            self._call_off()
            self._call_off = self._time.call_later(0, self._resume)

    def kill(self) -> None:
        self._is_killed = True
        if self._call_off is not None:
            self._call_off()
            self._resume()


class SimulatedFuture(Future[T]):
    """A future for which a `program` waits in simulated time."""

    def __init__(self, program: ProgramThread) -> None:
        super().__init__()
        self._program = program
        self.add_done_callback(lambda _: program.wake())

    def result(self, timeout: float | None = None) -> T:
        self._program.wait_for(self.done, timeout)
        return super().result(0)

    def exception(self, timeout: float | None = None) -> Any:
        self._program.wait_for(self.done, timeout)
        return super().exception(0)
