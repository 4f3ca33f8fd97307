"""Spares Python's garbage collector the libraries, which saves a sixth of a short command's time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """A block of imports whose objects are never searched for garbage, not even at exit.

    Use it only in a process of our own, and before any of the user's code has run: a file that such code
    leaves open is flushed when it is collected. Each short command has such a block round its own imports,
    as no two need the same and `--help` must wait for none.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
