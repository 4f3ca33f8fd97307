"""The process of a robot's node. The program cannot starve it, and it outlives a crash to power down."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from otamax.bench.child_process import START_S, STOP_S, ChildProcess, silence_left_radio
from otamax.client.link import OnReport
from otamax.errors import BenchError, InputError
from sdr_node.runtime import MOST_LINGER_S
from sdr_node.values import program_messages


class NodeProcess:
    """The program's end of the pipes to one process. Making one returns at once, or raises BenchError."""

    def __init__(self, config: program_messages.RobotConfig, on_report: OnReport) -> None:
        self._uri, self._on_report = config.uri, on_report
        self._ready: program_messages.Ready | None = None
        self._failure: program_messages.Failed | None = None
        self._has_started, self._has_ended = threading.Event(), threading.Event()  # the first in any way
        self._child = ChildProcess("sdr_node.runtime.robot_process", pipes_output=True)
        assert self._child.process.stdin is not None
        self.outbox = program_messages.Outbox(self._child.process.stdin)
        self.outbox.send(config)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._child.process.stdout is not None
        with self._child.process.stdout as pipe:
            for report in program_messages.unpack(pipe, program_messages.Report):
                self._take(report)
        self._child.process.wait()
        if self._ready is not None and self._child.may_have_left_radio_on:
            silence_left_radio(self._uri, logging.getLogger("otamax").warning)
        self.outbox.close(0)
        reason = f"The node's process {self._child.exit_reason()}."
        self._failure = self._failure or program_messages.Failed(reason, refused=False)
        self._on_report(self._failure)
        self._has_ended.set()
        self._has_started.set()

    def _take(self, report: program_messages.Report) -> None:
        if isinstance(report, program_messages.Failed):
            self._failure = report
        elif isinstance(report, program_messages.Ready):
            self._ready = report
            self._has_started.set()
        else:
            self._on_report(report)

    @property
    def is_gone(self) -> bool:
        return self._child.has_ended

    def wait_until_ready(self) -> dict[str, str]:
        """Return the radio's identity once that is open. Raises InputError or BenchError."""
        self._has_started.wait(START_S)
        if self._ready is not None:
            return self._ready.radio
        if self._failure is None:
            raise BenchError(f"{self._uri}: the node did not start within {START_S:g} s.")
        raise (InputError if self._failure.refused else BenchError)(self._failure.reason)

    def close(self) -> None:
        """End the node. If this is interrupted, it still powers down."""
        self.outbox.send(program_messages.Leave())
        self._child.resume()
        self._child.reap(time.monotonic() + MOST_LINGER_S + STOP_S)
        if threading.current_thread() is not self._listener:  # in which a future's callback runs
            self._has_ended.wait(2 * STOP_S)  # its radio may need silencing


class ProcessLink:
    """A `NodeLink` to a process on this host. One that has ended is replaced for the next question."""

    def __init__(self, config: program_messages.RobotConfig) -> None:
        self._config = config
        self.on_report: OnReport = lambda report: None
        self._move: program_messages.Move | None = None
        self._process = self._start()

    def _start(self) -> NodeProcess:
        return NodeProcess(self._config, lambda report: self.on_report(report))

    def wait_until_ready(self) -> dict[str, str]:
        return self._process.wait_until_ready()

    def revive(self) -> None:
        if self._process.is_gone:
            self._process.close()
            with suppress(BenchError):  # the question then runs out of time
                self._process = self._start()
                if self._move is not None:
                    self.send(self._move)

    def send(self, message: program_messages.Request | program_messages.Move) -> None:
        if isinstance(message, program_messages.Move):
            self._move = message
        self._process.outbox.send(message)

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def call_later(self, seconds: float, work: Callable[[], None]) -> Callable[[], None]:
        timer = threading.Timer(seconds, work)
        timer.daemon = True
        timer.start()
        return timer.cancel

    def new_future(self) -> Future[Any]:
        return Future()

    def close(self) -> None:
        self._process.close()
