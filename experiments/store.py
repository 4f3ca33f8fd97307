"""Writes and reads each experiment's stored rows, a CSV file under docs/results."""

import csv
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from otamax import files
from otamax.errors import InputError
from otamax.studies.csv_text import to_csv
from otamax.studies.measure import Row

DIGITS = 5  # the last ones of a float differ from one processor to the next


def path_of(root: Path, name: str) -> Path:
    return root / "docs/results" / f"{name}.csv"


def _rounded(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    return int(cell) if cell.is_integer() else float(f"{cell:.{DIGITS}g}")


def write(root: Path, name: str, rows: list[Row]) -> list[str]:
    """Store an experiment's rows, and return the lines that its file did not hold before."""
    stored = [
        {key: _rounded(cell) for key, cell in row.items()} | {"release": version("otamax")} for row in rows
    ]
    path, text = path_of(root, name), to_csv(stored, list(stored[0]))
    before = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    path.parent.mkdir(parents=True, exist_ok=True)
    files.replace(path, text)
    return [line for line in text.splitlines()[1:] if line not in before]


def _parsed(cell: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return cell or None


def read(root: Path, name: str) -> list[Row]:
    path = path_of(root, name)
    if not path.exists():
        raise InputError(f"{path} is missing. Make it with: ./run results {name}")
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: _parsed(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
