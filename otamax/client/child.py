"""The process of a robot's node. The program cannot starve it, and it outlives a crash to power down."""

import logging
import os
import subprocess
import sys
import threading
import time

from otamax.bench.silence import silence_radio
from otamax.errors import BenchError, InputError
from sdr_node.host import system
from sdr_node.runtime.team.messages import Ask, Failed, Joining, Leave, Outbox, Ready, Standing, unpack
from sdr_node.runtime.team.unserved import MOST_LINGER_S

_START_S = 60.0
_STOP_S = 6.0  # for a radio that is slow to answer
_REFUSED = 2  # the exit status of a node that has silenced its radio, or never opened it


class Child:
    def __init__(self, joining: Joining) -> None:
        """Returns at once. Raises BenchError."""
        self._uri = joining.uri
        self._changed = threading.Condition()
        self._standing: Standing | None = None
        self._failure: Failed | None = None
        self._is_ready = self.has_ended = False
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sdr_node.runtime.team"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                **system.APART,  # Ctrl-C reaches the program alone
            )
        except OSError as error:
            raise BenchError(f"cannot start the node's process: {error}") from error
        assert self._process.stdin is not None
        self._outbox = Outbox(self._process.stdin, first=joining)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            for message in unpack(pipe, Ready | Failed | Standing):
                self._take(message)
        if self._process.wait() not in (0, _REFUSED) and self._is_ready:
            self._silence()
        self._outbox.close(0)
        with self._changed:
            self.has_ended = True
            self._changed.notify_all()

    def _take(self, message: Ready | Failed | Standing) -> None:
        with self._changed:
            if isinstance(message, Failed):
                self._failure = message
            else:
                self._is_ready = True
                self._standing = message if isinstance(message, Standing) else None
            self._changed.notify_all()

    def _silence(self) -> None:
        if (problem := silence_radio(self._uri)) is not None:
            logging.getLogger("otamax").warning(
                "%s It may still radiate: run `otamax silence`, or unplug it.", problem
            )

    @property
    def exit_reason(self) -> str:
        if self._failure is not None:
            return self._failure.reason
        return f"The node's process ended with status {self._process.returncode}."

    def wait_until_ready(self) -> None:
        """Raises InputError or BenchError."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_ready or self.has_ended, _START_S)
        if self._is_ready:
            return
        if not self.has_ended:
            raise BenchError(f"{self._uri}: the node did not start within {_START_S:g} s.")
        raise (InputError if self._failure is not None and self._failure.refused else BenchError)(
            self.exit_reason
        )

    def ask(self, ask: Ask) -> Standing | None:
        """What the node knows once it has the answer, has ended, or is out of time; None if nothing."""

        def standing() -> Standing | None:
            own = self._standing
            return own if own is not None and own.number == ask.question.number else None

        def is_over() -> bool:
            return self.has_ended or ((own := standing()) is not None and own.is_final)

        self._outbox.send(ask)
        with self._changed:
            self._changed.wait_for(is_over, ask.deadline_s - time.monotonic())
            return standing()

    def close(self) -> None:
        """If this is interrupted, the node still powers down."""
        self._outbox.send(Leave())
        system.resume(self._process)
        if not self._ends_within(MOST_LINGER_S + _STOP_S):
            self._process.kill()
            self._ends_within(2 * _STOP_S)

    def _ends_within(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.has_ended, seconds)
