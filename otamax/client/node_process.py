"""The process of a robot's node. The program cannot starve it, and it outlives a crash to power down."""

import logging
import threading
import time

from otamax.bench.child_process import START_S, STOP_S, ChildProcess, silence_left_radio
from otamax.errors import BenchError, InputError
from sdr_node.runtime import MOST_LINGER_S
from sdr_node.values import program_messages


class NodeProcess:
    """The program's end of the pipes to its node. Making one returns at once, or raises BenchError."""

    def __init__(self, config: program_messages.RobotConfig) -> None:
        self._uri = config.uri
        self._changed = threading.Condition()
        self._progress: program_messages.QuestionProgress | None = None
        self._failure: program_messages.Failed | None = None
        self._is_ready = self.has_ended = False
        self._child = ChildProcess("sdr_node.runtime.robot_process", pipes_output=True)
        assert self._child.process.stdin is not None
        self._outbox = program_messages.Outbox(self._child.process.stdin, first=config)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._child.process.stdout is not None
        with self._child.process.stdout as pipe:
            for message in program_messages.unpack(
                pipe, program_messages.Ready | program_messages.Failed | program_messages.QuestionProgress
            ):
                self._take(message)
        self._child.process.wait()
        if self._is_ready and self._child.may_have_left_radio_on:
            silence_left_radio(self._uri, logging.getLogger("otamax").warning)
        self._outbox.close(0)
        with self._changed:
            self.has_ended = True
            self._changed.notify_all()

    def _take(
        self, message: program_messages.Ready | program_messages.Failed | program_messages.QuestionProgress
    ) -> None:
        with self._changed:
            if isinstance(message, program_messages.Failed):
                self._failure = message
            else:
                self._is_ready = True
                self._progress = message if isinstance(message, program_messages.QuestionProgress) else None
            self._changed.notify_all()

    @property
    def exit_reason(self) -> str:
        if self._failure is not None:
            return self._failure.reason
        return f"The node's process {self._child.exit_reason()}."

    def wait_until_ready(self) -> None:
        """Return once the radio is open. Raises InputError or BenchError."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_ready or self.has_ended, START_S)
        if self._is_ready:
            return
        if not self.has_ended:
            raise BenchError(f"{self._uri}: the node did not start within {START_S:g} s.")
        if self._failure is not None and self._failure.refused:
            raise InputError(self.exit_reason)
        raise BenchError(self.exit_reason)

    def ask(self, ask: program_messages.Ask) -> program_messages.QuestionProgress | None:
        """What the node knows once it has the answer, has ended, or is out of time; None if nothing."""

        def progress() -> program_messages.QuestionProgress | None:
            latest = self._progress
            return latest if latest is not None and latest.number == ask.question.number else None

        def is_over() -> bool:
            return self.has_ended or ((latest := progress()) is not None and latest.is_final)

        self._outbox.send(ask)
        with self._changed:
            self._changed.wait_for(is_over, ask.deadline_s - time.monotonic())
            return progress()

    def close(self) -> None:
        """End the node. If this is interrupted, it still powers down."""
        self._outbox.send(program_messages.Leave())
        self._child.resume()
        self._child.reap(time.monotonic() + MOST_LINGER_S + STOP_S)
        with self._changed:
            self._changed.wait_for(lambda: self.has_ended, 2 * STOP_S)  # its radio may need silencing
