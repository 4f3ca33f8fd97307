"""Spreads a round's work over this host's cores. The pieces are the same for any number of them."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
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


@contextmanager
def spreading(threads: int | None = None) -> Iterator[Spread]:
    """Gives a `map` that keeps the order. Meanwhile the matrix library has no threads of its own."""
    count = min(threads or cores(), _MOST_THREADS)
    with _libraries().limit(limits=1), ThreadPoolExecutor(max(1, count - 1)) as helpers:

        def spread(work: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
            results: list[Any] = [None] * len(pieces)
            waiting = iter(range(len(pieces)))

            def take() -> None:
                for number in waiting:
                    results[number] = work(pieces[number])

            others = [helpers.submit(take) for _ in range(min(count, len(pieces)) - 1)]
            try:
                take()
            finally:
                wait(others)
            for other in others:
                other.result()
            return results

        yield spread
