"""Ends a command with a message and a status, and no traceback."""

import io
import os
import sys
from collections.abc import Callable

from otamax.errors import BenchError, DiskError, InputError


def guarded(program: str, command: Callable[[], object]) -> None:
    """Run a command, and turn what can go wrong into a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the locale may lack a letter of a node's name
    try:
        command()
    except (InputError, BenchError, DiskError) as error:
        print(f"{program}: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except (OSError, MemoryError) as error:
        print(
            f"{program}: {str(error) or 'out of memory. Use fewer nodes or shorter frames.'}", file=sys.stderr
        )
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would flush in vain
        sys.exit(3)
