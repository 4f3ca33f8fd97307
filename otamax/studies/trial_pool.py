"""The worker processes that share one scenario's trials with this process.

This module imports no numpy, so that a command can start its workers before its own slow imports.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from typing import TypeVar

from otamax.engine.threads import cores
from otamax.studies.pool import processes

HEAD_START_FROM_TRIALS = 20  # at `iq`, so many nearly always last long enough to be worth workers

Outcome = TypeVar("Outcome")


class TrialPool:
    """A worker for each other core, or fewer if the trials are few. None runs until it is needed."""

    def __init__(self, trials: int) -> None:
        self.size = max(0, min(cores(), trials - 1) - 1)
        self._trials, self._stack = trials, ExitStack()
        self._executor: Executor | None = None

    def start_ahead(self, level: str, recorded: bool) -> None:
        """Before the scenario is read, start the workers if the run is likely to use them."""
        if self.size and self._trials >= HEAD_START_FROM_TRIALS and level == "iq" and not recorded:
            self.submit(abs, 0)  # any task starts them all

    def submit(self, work: Callable[[int], Outcome], trial: int) -> Future[Outcome]:
        if self._executor is None:
            self._executor, _ = self._stack.enter_context(processes(self.size))
        return self._executor.submit(work, trial)

    def close(self) -> None:
        self._stack.close()
