"""The trial that the live page shows, as far as it has come."""

from collections import deque
from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats, in_any_element
from otamax.engine.interfaces import Start
from otamax.views.live.history import History, plain
from otamax.views.summary.hearing import RECENT_ROUNDS, link_health
from otamax.views.summary.nodes import LEFT_OUT, Standings, lost_in
from otamax.views.summary.outcome import label_of
from sdr_node.telemetry import Column, RoundTelemetry, filled

ROUNDS_KEPT = 200  # with all their columns
_COLUMNS = ("x", "y", "snr_db", "clipped")


class LiveTrial:
    """The run's thread replaces each of its fields whole, so that the server's may read them at any time."""

    def __init__(self, names: list[str], start: Start) -> None:
        self.start, self.label = start, label_of(start.trial, start.turnout.question)
        self.history, self.target = History(), start.target
        self._names, self._last_heard = names, np.zeros(len(names))
        self._rounds: deque[tuple[int, dict[str, Column]]] = deque(maxlen=ROUNDS_KEPT)
        self._initial = dict(zip(names, start.values.tolist(), strict=True))
        self._absent = {names[node]: LEFT_OUT for node in start.turnout.without}
        self._add(0, {"x": start.states}, ~in_any_element(np.isnan(start.states)))

    def stepped(self, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        self._last_heard = np.where(telemetry.heard == 1, round_, self._last_heard)
        self._add(round_, filled(telemetry), present)

    def _add(self, round_: int, columns: dict[str, Column], present: Bools) -> None:
        self.history.add(round_, columns["x"], self.target)
        self._rounds.append((round_, {key: _first_element(own) for key, own in columns.items()}))
        nodes = list(zip(self._names, columns["x"].tolist(), present, strict=True))
        self._absent = {name: lost_in(round_) for name, _, is_here in nodes if not is_here} | self._absent
        states = {name: state for name, state, is_here in nodes if is_here}
        target = np.array(self.target).tolist()
        self.round = round_
        self.standings = Standings(self._initial, states, self._absent, target, self.start.tolerance)

    def last_rounds(self) -> list[dict[str, Any]]:
        return [
            {"k": round_} | {key: plain(columns[key]) for key in _COLUMNS if key in columns}
            for round_, columns in self._rounds.copy()
        ]

    def health(self) -> list[tuple[str, bool]]:
        recent = [columns for round_, columns in self._rounds.copy() if round_ > 0][-RECENT_ROUNDS:]
        unknown = np.full(len(self._names), np.nan)

        def column(key: str) -> Floats:
            return np.array([own.get(key, unknown) for own in recent]).reshape(-1, len(self._names))

        heard, snr_db, clipped, sent = map(column, ("heard", "snr_db", "clipped", "y"))
        return link_health(self._last_heard, heard == 1, snr_db, clipped, sent == 1)


def _first_element(column: Column) -> Column:
    return column if column.ndim == 1 else column[:, 0].copy()
