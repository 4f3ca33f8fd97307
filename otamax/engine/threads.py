"""Spreads a round's work over this host's cores. The pieces are the same for any number of them."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

_MOST_THREADS = 8  # more would only wait for Python's lock
_libraries = cache(ThreadpoolController)


def cores() -> int:
    """How many this process may use: one in a worker, whose siblings have the others."""
    if multiprocessing.current_process().name != "MainProcess":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_matrix_thread() -> AbstractContextManager[object]:
    """A context in which the matrix library uses one thread, since more would compete with ours."""
    return _libraries().limit(limits=1)


class Helpers:
    """Threads that start when they are first needed."""

    def __init__(self, threads: int | None = None) -> None:
        self._count = min(threads or cores(), _MOST_THREADS)
        self._pool = ThreadPoolExecutor(max(1, self._count - 1))

    def spread(self, work: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
        """A `map` that keeps the order. The calling thread works too."""
        results: list[Any] = [None] * len(pieces)
        waiting = iter(range(len(pieces)))

        def take() -> None:
            for number in waiting:
                results[number] = work(pieces[number])

        others = [self._pool.submit(take) for _ in range(min(self._count, len(pieces)) - 1)]
        try:
            take()
        finally:
            wait(others)
        for other in others:
            other.result()
        return results

    def close(self) -> None:
        self._pool.shutdown()


@contextmanager
def spreading(threads: int | None = None) -> Iterator[Spread]:
    with one_matrix_thread(), closing(Helpers(threads)) as helpers:
        yield helpers.spread
