"""Each node's captures as a SigMF recording: one capture segment and one annotation for each round
in which the node listened."""

import csv
import json
from collections import defaultdict
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from baseband.arrays import Bools, Samples
from otamax import files
from otamax.record import layout
from otamax.scenario.loader import Scenario
from otamax.words import provenance


def data_path(folder: Path, node: int, name: str) -> Path:
    return folder / "iq" / f"{layout.file_stem(node, name)}.sigmf-data"


def has_capture(scenario: Scenario, sent: Bools) -> Bools:
    """Which rounds have a capture. In half duplex, one in which a node sent has none."""
    return ~sent | (scenario.radio.duplex == "full")


class IqWriter:
    """Samples go to disk at once. They follow the order of the node's rows in rounds.csv, so a run that is
    killed before it writes its annotations can still be replayed."""

    def __init__(self, folder: Path, scenario: Scenario, level: str, appender: files.Appender) -> None:
        self._appender = appender
        self._folder, self._scenario, self._level = folder, scenario, level
        self._paths = [data_path(folder, node, name) for node, name in enumerate(scenario.names)]
        self._radios: dict[str, dict[str, str]] = {}
        self._samples: dict[int, int] = {}  # in a capture, by the trial
        self._nodes: set[int] = set()  # that have any
        with files.writing(folder / "iq"):
            (folder / "iq").mkdir()

    def describe(self, radios: dict[str, dict[str, str]]) -> None:
        self._radios |= radios

    def begin(self, trial: int, frame_samples: int) -> None:
        self._samples[trial] = frame_samples

    def add(self, trial: int, round_: int, node: int, samples: Samples) -> None:
        self._appender.append(self._paths[node], samples.astype("<c8", copy=False).tobytes())
        if node not in self._nodes:
            self._nodes.add(node)
            self._write_meta(node, [(trial, round_)])

    def annotate(self) -> None:
        rounds: dict[int, list[tuple[int, int]]] = defaultdict(list)
        with (self._folder / layout.ROUNDS).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if row["round"] != "0" and has_capture(self._scenario, np.array(row["y"] == "1")):
                    rounds[int(row["node"])].append((int(row["trial"]), int(row["round"])))
        for node in self._nodes:
            self._write_meta(node, rounds[node])

    def _write_meta(self, node: int, rounds: list[tuple[int, int]]) -> None:
        name, radio = self._scenario.nodes[node].name, self._scenario.radio
        counts = [self._samples[trial] for trial, _ in rounds]
        starts = list(accumulate(counts, initial=0))[:-1]
        identity = self._radios.get(name, {})
        origin = provenance(self._level, identity.get("kind"))
        meta: dict[str, Any] = {
            "global": {
                "core:datatype": "cf32_le",
                "core:version": "1.2.0",
                "core:sample_rate": radio.sample_rate_hz,
                "core:recorder": "otamax",
                "core:hw": f"{identity.get('model', 'simulator')} {identity.get('serial', '')}".strip(),
                "core:description": f"Node {name}, {origin}. Full scale is 1.",
            },
            "captures": [
                {"core:sample_start": start, "core:frequency": radio.frequency_hz} for start in starts
            ],
            "annotations": [
                {
                    "core:sample_start": start,
                    "core:sample_count": count,
                    "core:label": f"trial {trial} round {k}",
                }
                for start, count, (trial, k) in zip(starts, counts, rounds, strict=True)
            ],
        }
        files.replace(self._paths[node].with_suffix(".sigmf-meta"), json.dumps(meta, indent=1))
