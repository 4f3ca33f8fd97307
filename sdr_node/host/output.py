"""A node's standard output, on which it prints its results, and whose reader may go away."""

import json
import logging
import os
import sys
import threading
from typing import Any

from sdr_node.host import system

log = logging.getLogger(__name__)

_write_failed = threading.Event()


def nobody_reads() -> bool:
    """Whether the reader of standard output has closed it."""
    return _write_failed.is_set() or system.has_lost_its_reader(1)


def print_json_line(line: dict[str, Any]) -> None:
    """Print one line. If the reader has gone, warn once and go on."""
    try:
        print(json.dumps(line) + "\n", end="", flush=True)  # one write, as nodes may share an output
    except OSError:
        log.warning("nobody reads this node's results any more")
        _write_failed.set()
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
