"""Starts, watches and ends one of otamax's own processes: a node of a bench or of a robot, or a channel."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

from otamax.bench.silence import silence_radio
from otamax.errors import BenchError
from sdr_node.host import system

START_S = 60.0
STOP_S = 6.0  # for a radio that is slow to answer
_REFUSED = 2  # the exit status of a node that has silenced its radio, or never opened it
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # many small processes run best so


class ChildProcess:
    """`python -m MODULE`, with a pipe as its standard input. Raises BenchError if it cannot start.

    The module must exit when that pipe closes, so that it cannot outlive this process, even after kill -9.
    Its errors go to the file `log`, or else to this process's own.
    """

    def __init__(
        self, module: str, arguments: Sequence[str] = (), log: Path | None = None, pipes_output: bool = False
    ) -> None:
        self._log = log
        environment = os.environ | _ONE_THREAD | ({"PYTHONIOENCODING": "utf-8"} if log else {})
        try:
            with log.open("ab") if log else nullcontext() as errors:
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, *arguments],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE if pipes_output else subprocess.DEVNULL,
                    stderr=errors,
                    env=environment,
                    **system.APART,  # Ctrl-C reaches the parent alone, which stops things in order
                )
        except OSError as error:
            raise BenchError(f"cannot start {module}: {error}") from error

    @property
    def has_ended(self) -> bool:
        return self.process.poll() is not None

    @property
    def may_have_left_radio_on(self) -> bool:
        """Whether a node that has ended did so without tidying up."""
        return self.process.returncode not in (0, _REFUSED)

    def exit_reason(self) -> str:
        """How it has ended, as in "exited with status 3", with the last line of its log."""
        status = self.process.returncode
        if status < 0:
            return f"was killed by signal {-status}"
        log = self._log
        lines = log.read_text("utf-8", "replace").strip().splitlines() if log and log.exists() else []
        return f"exited with status {status}" + (f": {lines[-1]}" if lines else "")

    def resume(self) -> None:
        """Wake it if it was suspended, so that it can see that it is to stop."""
        system.resume(self.process)

    def ask_to_stop(self) -> None:
        assert self.process.stdin is not None
        self.process.stdin.close()
        self.resume()

    def reap(self, deadline_s: float) -> None:
        """Wait for its end, and kill it at the deadline."""
        try:
            self.process.wait(max(0, deadline_s - time.monotonic()))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def silence_left_radio(uri: str, warn: Callable[[str], None]) -> None:
    """Power down the radio of a node that could not do so itself."""
    if (problem := silence_radio(uri)) is not None:
        warn(f"{problem} It may still radiate: run `otamax silence`, or unplug it.")
