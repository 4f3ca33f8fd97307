"""The states of vectors, as the rows of vectors.csv. An element gets a row only when it has changed."""

import csv
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baseband.arrays import Bools, Floats
from otamax import files
from otamax.errors import InputError
from otamax.record import layout


@dataclass
class VectorWriter:
    """Makes the rows of vectors.csv, and remembers what it has written."""

    _last: Floats | None = None  # (nodes, elements, columns); replaced, and never changed in place

    def rows(self, trial: int, round_: int, x: Floats, winner: Floats | None, present: Bools) -> str:
        now = np.stack([x, np.full(x.shape, np.nan) if winner is None else winner], axis=2)
        changed = np.ones(x.shape, dtype=bool)
        if round_ > 0 and self._last is not None:
            changed = ((now != self._last) & ~np.isnan(now)).any(axis=2)
        self._last, lines = now, []
        for node, element in np.argwhere(changed & present[:, None]).tolist():
            cells = ",".join(map(layout.as_cell, now[node, element].tolist()))
            lines.append(f"{trial},{round_},{node},{element},{cells}\n")
        return "".join(lines)


def read_vectors(path: Path, nodes: int, elements: dict[int, int]) -> Floats:
    """The rows of vectors.csv, in VECTOR_KEYS and VECTOR_COLUMNS. `elements` has each trial's length."""
    columns, cells = layout.VECTOR_KEYS + layout.VECTOR_COLUMNS, array("d")
    if elements:
        path.stat()
    reader = csv.DictReader(files.whole_lines(path))
    try:
        for row in reader:
            is_known = 0 <= int(row["node"]) < nodes and int(row["round"]) >= 0
            if not (is_known and 0 <= int(row["element"]) < elements.get(int(row["trial"]), 0)):
                raise ValueError("its trial, round, node or element is out of range")
            cells.extend(float(row[key] or "nan") for key in columns)
    except (ValueError, TypeError, KeyError, csv.Error) as error:
        raise InputError(
            f"{path}:{reader.line_num}: this row is damaged: {error}. Restore the file."
        ) from error
    return np.array(cells).reshape(-1, len(columns))


def in_every_round(rows: Floats, column: str, present: Bools, elements: int) -> Floats:
    """One trial's column as (rounds + 1, nodes, elements). `present` has shape (rounds + 1, nodes)."""
    rows = rows[rows[:, 1] < len(present)]  # a run that was killed may have written part of one more round
    out = np.full((*present.shape, elements), np.nan)
    rounds, nodes, places = rows[:, 1:4].astype(int).T
    out[rounds, nodes, places] = rows[:, len(layout.VECTOR_KEYS) + layout.VECTOR_COLUMNS.index(column)]
    for round_ in range(1, len(out)):
        out[round_] = np.where(np.isnan(out[round_]), out[round_ - 1], out[round_])
    out[~present] = np.nan
    return out
