"""Runs trials on every core or on a Dask cluster. Where a trial runs has no effect on its numbers."""

import importlib
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from loky import ProcessPoolExecutor

from otamax.engine.threads import cores
from otamax.errors import BenchError, InputError
from sdr_node.host.collector import lasting_imports
from sdr_node.host.system import ENDING_SIGNALS, wait_for_end_of_parent

_WAKE_S = 0.5  # on Windows, Ctrl-C does not interrupt a wait

Task = TypeVar("Task")
Row = TypeVar("Row")


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        wait_for_end_of_parent(parent)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with lasting_imports():
        importlib.import_module("otamax.engine.simulator")


@contextmanager
def _signals_wait() -> Iterator[None]:
    """A signal's exception would leave the pool half changed, so it is raised when this block ends."""
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, *ENDING_SIGNALS) if in_main}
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


class _Pool(ProcessPoolExecutor):  # type: ignore[misc]
    def submit(self, *arguments: Any, **keywords: Any) -> Future[Any]:
        with _signals_wait():  # the first call starts the workers
            return super().submit(*arguments, **keywords)

    def shutdown(self, wait: bool = True, kill_workers: bool = False) -> None:
        with _signals_wait():
            super().shutdown(wait, kill_workers)


@contextmanager
def processes(workers: int) -> Iterator[tuple[Executor, int]]:
    # Unlike the standard library's, loky's workers do not run the caller's script again.
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    pool = _Pool(workers, initializer=_prepare_worker, initargs=(os.getpid(),), env=one_thread)
    try:
        yield pool, 2 * workers
    finally:
        pool.shutdown(kill_workers=True)  # a trial may take minutes, and is redone on resuming


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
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
            yield client.get_executor(pure=False), max(64, 4 * sum(client.nthreads().values()))
        except (KilledWorker, ImportError) as error:
            raise BenchError(
                f"Dask could not run a trial: {error}. Do its workers have this otamax?"
            ) from error


def run_all(
    work: Callable[[Task], Row],
    tasks: Iterable[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Task, Row]]:
    """In the order in which they finish. Only a few tasks are held at a time."""
    workers, waiting = workers or cores(), iter(tasks)
    if scheduler is None and workers == 1:
        yield from ((task, work(task)) for task in waiting)
        return
    with processes(workers) if scheduler is None else _cluster(scheduler) as (executor, width):
        running: dict[Future[Any], Task] = {}
        try:
            while True:
                running |= {
                    executor.submit(work, task): task for task in islice(waiting, width - len(running))
                }
                if not running:
                    return
                for future in wait(running, _WAKE_S, return_when=FIRST_COMPLETED).done:
                    if future.cancelled():
                        raise BenchError("the scheduler went away. Run the same command again.")
                    yield running.pop(future), future.result()
        except BrokenExecutor as error:
            raise BenchError(
                "a worker died, perhaps for want of memory. Run again with fewer --workers."
            ) from error
