"""The trial that the live page shows, as far as it has come."""

from collections import deque
from typing import NamedTuple

import numpy as np

from baseband.arrays import Bools, Floats, in_any_element
from otamax.engine.interfaces import Start
from otamax.views.live.history import History
from otamax.views.summary.hearing import RECENT_ROUNDS, link_health
from otamax.views.summary.nodes import LEFT_OUT, Standings, lost_in
from otamax.views.summary.outcome import label_of
from sdr_node.telemetry import RoundTelemetry


class _RadioRound(NamedTuple):
    """What the nodes' radios did in one round. Each array has shape (nodes,)."""

    sent: Bools
    heard: Bools
    snr_db: Floats
    clipped: Floats  # the share of a capture's samples


class LiveTrial:
    """The running trial: its history, where each node stands, and the recent rounds.

    The run's thread replaces each field whole, so that the server's may read them at any time.
    """

    def __init__(self, names: list[str], start: Start) -> None:
        self.start, self.label = start, label_of(start.trial, start.turnout.question)
        self.history, self.target = History(), start.target
        self._names, self._last_heard = names, np.zeros(len(names))
        self._rounds: deque[_RadioRound] = deque(maxlen=RECENT_ROUNDS)
        self._initial = dict(zip(names, start.values.tolist(), strict=True))
        self._absent = {names[node]: LEFT_OUT for node in start.turnout.without}
        self._add(0, start.states, ~in_any_element(np.isnan(start.states)))

    def stepped(self, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        self._last_heard = np.where(telemetry.heard == 1, round_, self._last_heard)
        unknown = np.full(len(self._names), np.nan)
        snr_db = unknown if telemetry.snr_db is None else telemetry.snr_db
        clipped = unknown if telemetry.clipped is None else telemetry.clipped
        self._rounds.append(_RadioRound(telemetry.y == 1, telemetry.heard == 1, snr_db, clipped))
        self._add(round_, telemetry.x, present)

    def _add(self, round_: int, x: Floats, present: Bools) -> None:
        self.history.add(round_, x, self.target)
        nodes = list(zip(self._names, x.tolist(), present, strict=True))
        self._absent = {name: lost_in(round_) for name, _, is_here in nodes if not is_here} | self._absent
        states = {name: state for name, state, is_here in nodes if is_here}
        target = np.array(self.target).tolist()
        self.round = round_
        self.standings = Standings(self._initial, states, self._absent, target, self.start.tolerance)

    def sent_lately(self) -> list[list[bool]]:
        """For each node, whether it sent in each of the recent rounds."""
        sent = np.array([one.sent for one in self._rounds.copy()])
        return sent.reshape(-1, len(self._names)).T.tolist()

    def health(self) -> list[tuple[str, bool]]:
        """How well each node has heard the others lately, in words, and whether that is bad."""
        recent = np.array(self._rounds.copy(), dtype=float).reshape(
            -1, len(_RadioRound._fields), len(self._names)
        )
        sent, heard, snr_db, clipped = recent.swapaxes(0, 1)
        return link_health(self._last_heard, heard == 1, snr_db, clipped, sent == 1)
