"""The line of JSON in which a node gives its result."""

import json
import logging
import os
import sys
import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from sdr_node.config.settings import Value
from sdr_node.host import system
from sdr_node.protocols.base import Outcome
from sdr_node.telemetry import RoundTelemetry

log = logging.getLogger(__name__)

_write_failed = threading.Event()


@dataclass
class TrialLine:
    """docs/operations.md describes the fields."""

    node: str
    trial: int
    protocol: str
    value: Value | None
    result: Value | None
    rounds: int = 0
    checked: bool | None = None  # None: the protocol has no check
    holds_result: bool | list[bool] | None = None
    missing: int | None = 0  # None: it sat the trial out, and so was not told
    winner: str | list[str] | None = None
    objective: str | tuple[str, ...] = "max"
    sat_out: str | None = None  # why

    def note(self, telemetry: RoundTelemetry, names: Sequence[str]) -> None:
        if telemetry.winner is not None:
            self.winner = named(telemetry.winner[0], names)
        self.rounds, self.result = self.rounds + 1, telemetry.x[0].tolist()
        if self.checked is not None:
            self.checked = bool(telemetry.outcome[0] == Outcome.DONE)
            self.holds_result = telemetry.holds_result[0].astype(bool).tolist()
        if self.checked is False:  # or a consumer might take what failed its check for the maximum
            self.result = self.winner = None

    def announce(self) -> None:
        announce(asdict(self))


def named(places: Any, names: Sequence[str]) -> str | list[str]:
    """The name of a place in the scenario, or those of each element's."""
    return [names[place] for place in places] if places.ndim else names[places]


def nobody_reads() -> bool:
    return _write_failed.is_set() or system.has_lost_its_reader(1)


def announce(line: dict[str, Any]) -> None:
    try:
        print(json.dumps(line) + "\n", end="", flush=True)  # one write, as nodes may share an output
    except OSError:
        log.warning("nobody reads this node's results any more")
        _write_failed.set()
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
