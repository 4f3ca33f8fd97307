"""The states of a whole trial, in a memory that does not grow with its length."""

from typing import Any

import numpy as np

from baseband.arrays import Floats
from otamax.formats.json_arrays import as_json_lists
from otamax.views.summary.outcome import MOST_ELEMENTS

MOST_NUMBERS = 24_000  # all of them go to the browser several times a second
MOST_ROWS, LEAST_ROWS = 2000, 20


class History:
    """The nodes' states and the target, round by round, for the live page's plot.

    Once it is full, it keeps every second round, then every fourth, and so on, and always the latest.
    """

    def __init__(self) -> None:
        self._every = 1
        self._rows: list[tuple[int, Floats, Floats]] = []

    def add(self, round_: int, states: Floats, target: Any) -> None:
        """Note a round. A reader on another thread may hold the last list, so that is never changed."""
        states = np.array(states, dtype=float).reshape(len(states), -1)[:, :MOST_ELEMENTS].copy()
        rows = self._rows if not self._rows or self._rows[-1][0] % self._every == 0 else self._rows[:-1]
        if len(rows) >= np.clip(MOST_NUMBERS // states.size, LEAST_ROWS, MOST_ROWS):
            self._every *= 2
            rows = [row for row in rows if row[0] % self._every == 0]
        self._rows = [*rows, (round_, states, np.ravel(target)[:MOST_ELEMENTS])]

    def as_json(self) -> dict[str, Any]:
        """The kept rounds. `states` is by round, node and element, and `targets` by round and element."""
        rounds, states, targets = zip(*self._rows, strict=True) if self._rows else ((), (), ())
        return {
            "every": self._every,
            "rounds": rounds,
            "states": as_json_lists(states),
            "targets": as_json_lists(targets),
        }
