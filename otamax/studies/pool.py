"""Runs trials on every core or on a Dask cluster. Where a trial runs has no effect on its numbers.

This module imports no numpy, so that a command can start its workers before its own slow imports.
That is one reason why it uses loky itself, and not joblib. The other is that joblib keeps its workers after
a call, with the modules that they have imported.
"""

import importlib
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import islice
from typing import Any, Generic, TypeVar

from loky import ProcessPoolExecutor

from otamax.engine.threads import cores
from otamax.errors import BenchError, InputError
from sdr_node.host import lasting_imports, system

_WAKE_S = 0.5  # on Windows, Ctrl-C does not interrupt a wait
_QUEUED = 4  # tasks for each worker, so that none waits while an earlier task is awaited

HEAD_START_FROM_TRIALS = 20  # at `iq`, so many nearly always last long enough to be worth workers

Task = TypeVar("Task")
Row = TypeVar("Row")


def _prepare_worker(parent: int) -> None:
    """Sets a worker up to leave Ctrl-C to its parent, and never to outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        system.wait_for_end_of_parent(parent)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with lasting_imports():
        importlib.import_module("otamax.engine.run.simulator")


@contextmanager
def _signals_wait() -> Iterator[None]:
    """Holds signals back until the block ends, since their exception would leave the pool half changed."""
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {
        number: signal.getsignal(number) for number in (signal.SIGINT, *system.ENDING_SIGNALS) if in_main
    }
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    arrived: list[int] = []
    for number in handlers:
        signal.signal(number, lambda number, _: arrived.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for first in arrived[:1]:
            signal.raise_signal(first)


class _Processes(ProcessPoolExecutor):  # type: ignore[misc]
    """loky's executor, which no signal interrupts while it starts or ends its workers."""

    def submit(self, *arguments: Any, **keywords: Any) -> Future[Any]:
        with _signals_wait():  # the first call starts the workers
            return super().submit(*arguments, **keywords)

    def shutdown(self, wait: bool = True, kill_workers: bool = False) -> None:
        with _signals_wait():
            super().shutdown(wait, kill_workers)


@contextmanager
def processes(workers: int) -> Iterator[tuple[Executor, int]]:
    """An executor of local workers, and the most tasks that it should hold at a time."""
    # Unlike the standard library's, loky's workers do not run the caller's script again.
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    pool = _Processes(workers, initializer=_prepare_worker, initargs=(os.getpid(),), env=one_thread)
    try:
        yield pool, _QUEUED * workers
    finally:
        pool.shutdown(kill_workers=True)  # a trial may take minutes, and is redone on resuming


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on a Dask cluster, and the most tasks that it should hold at a time."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. In the otamax folder, run: pip install '.[dask]'"
        ) from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BenchError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            yield client.get_executor(pure=False), max(64, _QUEUED * sum(client.nthreads().values()))
        except (KilledWorker, ImportError) as error:
            raise BenchError(
                f"Dask could not run a trial: {error}. Do its workers have this otamax?"
            ) from error


class WorkerPool:
    """Worker processes, or those of a Dask `scheduler`. None is started until it is needed."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self._workers, self._scheduler = workers or cores(), scheduler
        self.is_this_process = self._workers == 1 and scheduler is None
        self.stack = ExitStack()

    @classmethod
    def for_trials(cls, trials: int) -> "WorkerPool":
        """A pool for so many trials, of which this process runs the first."""
        return cls(1 if trials == 1 else min(cores(), max(2, trials - 1)))

    @cached_property
    def started(self) -> tuple[Executor, int]:
        """The running executor, and the most tasks that it should hold at a time."""
        opened = processes(self._workers) if self._scheduler is None else _cluster(self._scheduler)
        return self.stack.enter_context(opened)

    def start_ahead(self, trials: int, level: str, recorded: bool) -> None:
        """Before the scenario is read, start the workers if the run is likely to use them."""
        if not self.is_this_process and trials >= HEAD_START_FROM_TRIALS and level == "iq" and not recorded:
            self.started[0].submit(abs, 0)  # any task starts them all

    def close(self) -> None:
        self.stack.close()


class TaskQueue(Generic[Task, Row]):
    """Hands tasks to a pool. Only a few are held at a time."""

    def __init__(self, pool: WorkerPool, work: Callable[[Task], Row], tasks: Iterable[Task]) -> None:
        self._pool, self._work, self._waiting = pool, work, iter(tasks)
        self._running: dict[Future[Any], Task] = {}

    def hand_out(self) -> None:
        """Submits waiting tasks until the pool holds as many as it should."""
        executor, width = self._pool.started
        for task in islice(self._waiting, width - len(self._running)):
            self._running[executor.submit(self._work, task)] = task

    def results(self, in_order: bool = False) -> Iterator[tuple[Task, Row]]:
        """Each task with its result, as they finish or `in_order`. Ends the pool."""
        with self._pool.stack:
            yield from self.finished(in_order)

    def finished(self, in_order: bool = False) -> Iterator[tuple[Task, Row]]:
        """The same, but the pool stays for further tasks."""
        if self._pool.is_this_process:
            yield from ((task, self._work(task)) for task in self._waiting)
            return
        try:
            self.hand_out()
            while self._running:
                awaited = list(self._running)[: 1 if in_order else None]
                for future in wait(awaited, _WAKE_S, return_when=FIRST_COMPLETED).done:
                    if future.cancelled():
                        raise BenchError("the scheduler went away. Run the same command again.")
                    yield self._running.pop(future), future.result()
                self.hand_out()
        except BrokenExecutor as error:
            raise BenchError(
                "a worker died, perhaps for want of memory. Run again with fewer nodes, or with fewer "
                "--workers or cores."
            ) from error


def run_all(
    work: Callable[[Task], Row],
    tasks: Iterable[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Task, Row]]:
    """Runs `work` on each task in a new pool, and gives each with its result as it finishes."""
    return TaskQueue(WorkerPool(workers, scheduler), work, tasks).results()
