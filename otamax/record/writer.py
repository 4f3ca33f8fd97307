"""Writes a run's folder as the run goes."""

import csv
import io
import json
import platform
import time
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats, Samples
from baseband.meters import spectrum_dbfs
from channel_sim.models.topology import Topology
from otamax import files
from otamax.engine.interfaces import SPECTRUM_ROUNDS, Moment, RunListener, Start
from otamax.engine.result import Result
from otamax.record import layout
from otamax.record.iq import IqWriter
from otamax.record.scenes import SceneWriter
from otamax.record.vectors import VectorWriter
from otamax.scenario.derive import as_value, protocol_of, round_s_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import least_snr_db, with_its_reach
from otamax.scenario.saving import save_scenario
from sdr_node.telemetry import Column, RoundTelemetry, filled

_PACKAGES = ("otamax", "numpy", "scipy", "pyzmq", "pyadi-iio", "pylibiio")
_MAX_LINKS_KEPT = 20_000  # more cannot be drawn, and the scenario gives them anyway
_SPECTRUM_NODES = 16  # whose captures are held until it is known which of them heard someone


def software() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def _quoted(name: str) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="").writerow([files.as_text(name)])
    return text.getvalue()


@dataclass
class _Written:
    """What the record already has, and need not be told again."""

    scenes: SceneWriter
    links: Topology | None = None
    has_spectrum: bool = False
    has_spectrum_of_a_signal: bool = False
    vectors: VectorWriter = field(default_factory=VectorWriter)

    def copy(self) -> "_Written":
        return replace(self, scenes=copy(self.scenes), vectors=copy(self.vectors))


class Recorder(RunListener):
    """The listener that writes a run into its folder, round by round."""

    def __init__(self, scenario: Scenario, level: str, out: Path | None, record_iq: bool = False) -> None:
        self.path = files.new_folder(out, Path(scenario.source).stem)
        self.folder = str(self.path)
        self._labels = [f"{node},{_quoted(name)}" for node, name in enumerate(scenario.names)]
        self._started_s = time.perf_counter()
        self._level = level
        self._appender = files.Appender()
        self._written = self._at_mark = _Written(SceneWriter(len(scenario.nodes), round_s_of(scenario)))
        self._is_taking_back = False
        self._captures: dict[int, Samples] = {}  # of this round
        head = {
            "format": layout.FORMAT,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "level": level,
            "seed": scenario.seed,
            "nonce": str(scenario.nonce),  # as text, since many JSON readers round a number this long
            "names": scenario.names,
            "software": software(),
            "iq": record_iq,
            # What a report needs of the protocol, whose code it must not load.
            "seeks_the_extreme": protocol_of(scenario).seeks_the_extreme(),
            "least_snr_db": least_snr_db(with_its_reach(scenario)),
        }
        save_scenario(scenario, self.path / layout.SCENARIO)
        files.append(self.path / layout.ROUNDS, (",".join(layout.KEYS + layout.COLUMNS) + "\n").encode())
        files.replace(self.path / layout.HEAD, json.dumps(head, indent=1) + "\n")
        self._iq = IqWriter(self.path, scenario, level, self._appender) if record_iq else None

    def mark(self) -> None:
        self._finish_taking_back()
        self._appender.mark()
        self._at_mark = self._written.copy()

    def take_back(self) -> None:
        self._is_taking_back = True
        self._appender.take_back()
        self._written, self._captures = self._at_mark.copy(), {}
        self._is_taking_back = False

    def _finish_taking_back(self) -> None:
        """Complete a `take_back` that a second Ctrl-C has broken off, if there is one."""
        if self._is_taking_back:
            self.take_back()

    def _event(self, entry: dict[str, Any]) -> None:
        self._appender.append(self.path / layout.EVENTS, (json.dumps(entry) + "\n").encode())

    def joined(self, radios: dict[str, dict[str, str]]) -> None:
        self._event({"kind": "radios", "radios": radios})
        if self._iq is not None:
            self._iq.describe(radios)

    def calibrated(self, entry: dict[str, Any]) -> None:
        self._event(entry)

    def began(self, start: Start) -> None:
        links = start.links
        entry: dict[str, Any] = {
            "kind": "trial",
            "trial": start.trial,
            "objective": start.objective,
            "true_max": np.array(start.target).tolist(),
            "hops": start.hops,
            "time_s": start.time_s,
            "values": [as_value(value) for value in start.values],
        }
        if start.values.ndim > 1:
            entry["elements"] = start.values.shape[1]
        if start.turnout.without:
            entry["without"] = start.turnout.without
        if start.turnout.question is not None:
            entry["question"] = start.turnout.question
        self._written.scenes.round_s = start.round_s
        if self._iq is not None:
            self._iq.begin(start.trial, start.frame_samples)
        if start.links_change:
            entry["links_change"] = True
        elif links is not self._written.links and len(links.senders) <= _MAX_LINKS_KEPT:
            entry["links"] = {
                "measured": start.measured,
                "senders": links.senders.tolist(),
                "receivers": links.receivers.tolist(),
                "gains_db": np.round(links.gains_db, 2).tolist(),
            }
        self._written.links = links
        self._event(entry)
        present = ~np.isnan(start.states.reshape(len(start.states), -1)[:, 0])
        self._add_rows(start.trial, 0, {"x": start.states}, present)

    def moved(self, moment: Moment) -> None:
        if (event := self._written.scenes.event(moment)) is not None:
            self._event(event)

    def offered(self, trial: int, round_: int, readings: Floats, target: float) -> None:
        values = [None if np.isnan(value) else value for value in readings.tolist()]
        self._event(
            {"kind": "readings", "trial": trial, "round": round_, "values": values, "true_max": target}
        )

    def wants_samples(self, trial: int, round_: int) -> bool:
        return self._level != "ideal" and (self._iq is not None or self._wants_a_spectrum(round_))

    def _wants_a_spectrum(self, round_: int) -> bool:
        written = self._written
        return not written.has_spectrum or (
            not written.has_spectrum_of_a_signal and round_ <= SPECTRUM_ROUNDS
        )

    def captured(self, trial: int, round_: int, node: int, samples: Samples) -> None:
        if self._wants_a_spectrum(round_) and len(self._captures) < _SPECTRUM_NODES:
            self._captures[node] = samples.copy()
        if self._iq is not None:
            self._iq.add(trial, round_, node, samples)

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        self._add_spectrum(trial, round_, telemetry.heard == 1)
        self._add_rows(trial, round_, filled(telemetry), present)

    def _add_spectrum(self, trial: int, round_: int, heard: Bools) -> None:
        """Record the first capture's spectrum.

        If that capture has no other node's signal, the first one that has is recorded too.
        """
        captures, self._captures = self._captures, {}
        node = max(captures, key=lambda node: (heard[node], -node), default=None)
        if node is not None and (heard[node] or not self._written.has_spectrum):
            self._written.has_spectrum, self._written.has_spectrum_of_a_signal = True, bool(heard[node])
            density = np.round(spectrum_dbfs(captures[node], 1024), 1).tolist()
            self._event({"kind": "spectrum", "trial": trial, "round": round_, "node": node, "dbfs": density})

    def _add_rows(self, trial: int, round_: int, columns: dict[str, Column], present: Bools) -> None:
        if columns["x"].ndim > 1:
            self._add_vectors(
                self._written.vectors.rows(trial, round_, columns["x"], columns.get("winner"), present)
            )
        table = np.full((len(present), len(layout.COLUMNS)), np.nan)
        for number, column in enumerate(layout.COLUMNS):
            if column in columns and columns[column].ndim == 1:
                table[:, number] = columns[column]
        table[:, -1] = round(time.perf_counter() - self._started_s, 6)
        lines = []
        for node in np.flatnonzero(present):
            cells = map(layout.as_cell, table[node].tolist())
            lines.append(f"{trial},{round_},{self._labels[node]},{','.join(cells)}\n")
        self._appender.append(self.path / layout.ROUNDS, "".join(lines).encode())

    def _add_vectors(self, rows: str) -> None:
        path, header = self.path / layout.VECTORS, ",".join(layout.VECTOR_KEYS + layout.VECTOR_COLUMNS) + "\n"
        is_new = not path.exists() or path.stat().st_size == 0
        self._appender.append(path, (header + rows if is_new else rows).encode())

    def ended_early(self, trial: int) -> None:
        self._event({"kind": "ended-early", "trial": trial})

    def finished(self, result: Result) -> None:
        self._appender.append(self.path / layout.RESULTS, (result.to_json() + "\n").encode())

    def close(self) -> None:
        self._finish_taking_back()
        if self._iq is not None:
            self._iq.annotate()
