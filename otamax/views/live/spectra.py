"""The receivers' spectra on the live page, and the choice of the captures that they show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baseband.analog.frame import GROUPS, cell_edges, draw_roles
from baseband.arrays import Floats, Samples
from baseband.meters import spectrum_dbfs
from otamax.engine.interfaces import SPECTRUM_ROUNDS, Start
from otamax.scenario.loader import Scenario
from otamax.views.summary.hearing import capture_note
from sdr_node.telemetry import RoundTelemetry

_POINTS = 512
_FLOOR_DBFS = -120


@dataclass(frozen=True)
class _KeptCapture:
    """One receiver's samples of one round, with what the page says of them."""

    key: int  # of its trial's frames
    round: int
    samples: Samples
    has_heard: bool
    note: str
    dropped: int | None  # a bit for each group of the analog frame


class Spectra:
    """Keeps a capture of each receiver, from a round in which it heard someone if there is one."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._of_this_round: dict[int, Samples] = {}
        self._kept: dict[int, _KeptCapture] = {}
        self._is_asked, self._key = False, 0

    def began(self, start: Start) -> None:
        self._key = start.frame_key

    def wants_samples(self, round_: int) -> bool:
        """Whether this round's captures are needed.

        Samples slow a round. So they are taken early in a trial, or else for a browser that has asked.
        """
        was_asked, self._is_asked = self._is_asked, False
        some_lack_one = sum(capture.has_heard for capture in self._kept.values()) < len(self._scenario.nodes)
        return was_asked or round_ == 1 or (some_lack_one and round_ <= SPECTRUM_ROUNDS)

    def captured(self, node: int, samples: Samples) -> None:
        self._of_this_round[node] = samples

    def stepped(self, label: str, round_: int, telemetry: RoundTelemetry) -> None:
        """Keep this round's captures, but never one of silence in place of one with a signal."""
        taken, self._of_this_round = self._of_this_round, {}
        for node, samples in taken.items():
            has_heard, has_sent = telemetry.heard[node] == 1, telemetry.y[node] == 1
            if has_heard or node not in self._kept or not self._kept[node].has_heard:
                note = capture_note(self._scenario.names[node], label, round_, has_heard, has_sent)
                dropped = np.nan if telemetry.dropped is None else telemetry.dropped[node]
                groups = None if np.isnan(dropped) else int(dropped)
                self._kept[node] = _KeptCapture(self._key, round_, samples, bool(has_heard), note, groups)

    def as_json(self, node: int) -> dict[str, Any] | None:
        """A node's spectrum for the page, or None. It also asks for fresh samples."""
        self._is_asked = True
        if (capture := self._kept.get(node)) is None:
            return None
        khz = self._scenario.radio.sample_rate_hz / 1e3
        spans, note = self._dropped_spans(capture) * khz, capture.note
        if len(spans):
            note += f" Shaded: {len(spans)} of {GROUPS} groups dropped as interference."
        elif capture.dropped is not None:
            note += " Nothing was dropped as interference."
        dbfs = np.maximum(spectrum_dbfs(capture.samples, _POINTS), _FLOOR_DBFS).round(1).tolist()
        drawn = {"khz": khz, "dbfs": dbfs, "dropped": spans.tolist()}
        return {"node": node, "note": note} | drawn

    def _dropped_spans(self, capture: _KeptCapture) -> Floats:
        """The edges of the bands dropped as interference, as shares of the sample rate: (bands, 2)."""
        is_dropped = (capture.dropped or 0) >> np.arange(GROUPS) & 1 == 1
        cells = draw_roles(capture.key, capture.round - 1)[is_dropped]
        return np.stack([cell_edges(cells.min(axis=1))[:, 0], cell_edges(cells.max(axis=1))[:, 1]], axis=1)
