"""Each node's captures as a SigMF recording: one capture segment and one annotation for each round
in which the node listened."""

import csv
import json
from collections import defaultdict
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
    """In half duplex, a round in which a node sent has none."""
    return ~sent | (scenario.radio.duplex == "full")


class IqWriter:
    """Samples go to disk at once. They follow the order of the node's rows in rounds.csv, so a run that is
    killed before it writes its annotations can still be replayed."""

    def __init__(self, folder: Path, scenario: Scenario, level: str, appender: files.Appender) -> None:
        self._appender = appender
        self._folder, self._scenario, self._level = folder, scenario, level
        self._paths = [data_path(folder, node, name) for node, name in enumerate(scenario.names)]
        self._radios: dict[str, dict[str, str]] = {}
        self._samples: dict[int, int] = {}
        with files.writing(folder / "iq"):
            (folder / "iq").mkdir()

    def describe(self, radios: dict[str, dict[str, str]]) -> None:
        self._radios |= radios

    def add(self, trial: int, round_: int, node: int, samples: Samples) -> None:
        self._appender.append(self._paths[node], samples.astype("<c8", copy=False).tobytes())
        if node not in self._samples:
            self._samples[node] = len(samples)
            self._write_meta(node, [f"trial {trial} round {round_}"])

    def annotate(self) -> None:
        labels: dict[int, list[str]] = defaultdict(list)
        with (self._folder / layout.ROUNDS).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if row["round"] != "0" and has_capture(self._scenario, np.array(row["y"] == "1")):
                    labels[int(row["node"])].append(f"trial {row['trial']} round {row['round']}")
        for node in self._samples:
            self._write_meta(node, labels[node])

    def _write_meta(self, node: int, labels: list[str]) -> None:
        name, radio, samples = self._scenario.nodes[node].name, self._scenario.radio, self._samples[node]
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
                {"core:sample_start": k * samples, "core:frequency": radio.frequency_hz}
                for k in range(len(labels))
            ],
            "annotations": [
                {"core:sample_start": k * samples, "core:sample_count": samples, "core:label": label}
                for k, label in enumerate(labels)
            ],
        }
        files.replace(self._paths[node].with_suffix(".sigmf-meta"), json.dumps(meta, indent=1))
