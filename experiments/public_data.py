"""The public files that some experiments need. docs/internals/experiments.md says where to get them."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from baseband.arrays import Floats
from experiments.runner import Runner
from otamax.errors import InputError

FILES = {
    "grenoble": "grenoble.k7.gz, of the 6TiSCH simulator",
    "intel-positions": "mote_locs.txt, of the Intel Lab data",
    "intel-temperatures": "intelTemperatureTrain.csv, of SensorPGM",
    "gps": "GPS_L1_recording_10ms_4MHz_cf32.iq, of PySDR",
}

INTEL_SENSORS, INTEL_HALF_HOURS = 50, 144
INTEL_COLUMN = 20  # the half hour whose temperatures are the values; its maximum is 27.6
_GPS_FORMAT = {"core:datatype": "cf32_le", "core:sample_rate": 4e6, "core:version": "1.0.0"}


def _table(path: Path, name: str, rows: int, columns: int, delimiter: str | None) -> Floats:
    """The first `rows` of a file of numbers. A line of headings is passed over."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        table = np.loadtxt([line for line in lines if not line[:1].isalpha()], delimiter=delimiter, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: this is no table of numbers: {error} Pass {FILES[name]}.") from error
    if len(table) < rows or table.shape[1] != columns:
        raise InputError(
            f"{path}: this has {len(table)} rows of {table.shape[1]} numbers, and not {rows} of {columns}. "
            f"Pass {FILES[name]}."
        )
    return table[:rows]


def intel_temperatures(runner: Runner) -> Floats:
    """The Intel Lab's temperatures in °C, (sensors, half hours). Rows go with the positions by order."""
    name = "intel-temperatures"
    return _table(runner.public[name], name, INTEL_SENSORS, INTEL_HALF_HOURS, ",")


def _intel_nodes(runner: Runner) -> dict[str, dict[str, float]]:
    places = _table(runner.public["intel-positions"], "intel-positions", INTEL_SENSORS, 3, None)
    return {f"mote{mote:g}": {"x": x, "y": y} for mote, x, y in places.tolist()}


def _gps_as_sigmf(runner: Runner) -> Path:
    meta = runner.folder / "gps.sigmf-meta"
    shutil.copyfile(runner.public["gps"], meta.with_suffix(".sigmf-data"))
    meta.write_text(json.dumps({"global": _GPS_FORMAT, "captures": [], "annotations": []}))
    return meta


def add_to(keys: dict[str, Any], name: str, runner: Runner) -> dict[str, Any]:
    """A scenario's keys, with what this public file gives."""
    if name == "grenoble":
        return keys | {"topology": keys["topology"] | {"edges": str(runner.public[name])}}
    if name == "intel-positions":
        return keys | {"nodes": _intel_nodes(runner)}
    if name == "intel-temperatures":
        return keys | {"values": intel_temperatures(runner)[:, INTEL_COLUMN].tolist()}
    interferer = {"kind": "sigmf", "path": str(_gps_as_sigmf(runner))}
    return keys | {"channel": keys["channel"] | {"interference": [interferer]}}
