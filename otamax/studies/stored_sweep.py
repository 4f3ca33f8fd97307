"""The files of a sweep's folder, and `load_sweep`, which reads those of any release.

Every format has the same four files. Format 3 added the signed error and the means to their columns,
format 4 the air time and the transmissions, and format 5 the energy. Format 2 changed only sweep.json.

In a sweep at a reliability, trials.csv holds the trials that confirmed each point's setting, and summary.csv
gains a row as each point's search ends.
"""

import csv
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from matplotlib.figure import Figure

from otamax import files
from otamax.errors import InputError
from otamax.notebook import html_table
from otamax.record.layout import SCENARIO
from otamax.studies.csv_text import text_of
from otamax.studies.curves import Curves
from otamax.studies.measure import NUMBERS, Row
from otamax.studies.statistics import summarise

T = TypeVar("T")

FORMAT = 5
HEAD, JOURNAL, SUMMARY = "sweep.json", "trials.csv", "summary.csv"
SEARCH = "search.jsonl"  # every trial of a sweep at a reliability, from which that resumes

Point = dict[str, str]  # one combination of settings: each varied key, and its value as it was written
Journal = dict[tuple[int, int], Row]  # the rows of trials.csv, by the numbers of their point and trial


@dataclass(frozen=True)
class SweepResult:
    """The sweep in the folder `path`, as `sweep` and `load_sweep` return it.

    `trials` and `summary` are the rows of trials.csv and summary.csv. A measure that the sweep's release did
    not take is None. `settings` are the scenario's keys at the first point, and `vary` has each varied key's
    values as text. `figure` shows success, error and cost, and is None if no trial has finished.
    """

    path: Path
    trials: list[Row] = field(repr=False)
    summary: list[Row]
    figure: Figure | None = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    vary: dict[str, list[str]]
    level: str
    release: str  # of the otamax that ran the trials
    reused: int = 0  # trials that an earlier run had done
    warnings: list[str] = field(default_factory=list)
    reliability: float | None = None  # for which each point's cheapest setting was sought

    def _repr_html_(self) -> str:
        keys = [*self.vary, "trials", "success", "error", "frames"]
        kind = "medians"
        if self.reliability is not None:
            keys = [*self.vary, "confirmed", "setting", "trials", "success", "samples", "energy"]
            kind = f"means at a reliability of {self.reliability:g}"
        rows = [[row[key] for key in keys] for row in self.summary]
        return html_table(f"{self.path}: {kind}, simulated", keys, rows, self.warnings)


def load_sweep(folder: str | Path) -> SweepResult:
    """Open the sweep in `folder`, of this or any earlier release, finished or not. Raises InputError.

    It runs no trial, imports none of your code, and changes no file.
    """
    path = Path(folder)
    head = read_head(path)
    if not head:
        raise InputError(
            f"{path} holds no sweep: its {HEAD} is missing or damaged. Name the folder that a sweep wrote."
        )
    if head["format"] > FORMAT:
        raise InputError(f"{path} holds a sweep of otamax {head['otamax']}. Upgrade to that to open it.")
    journal, settings = read_journal(path), read_settings(path)
    trials = [journal[key] for key in sorted(journal)]
    if (reliability := head.get("reliability")) is None:
        keys = _varied_keys(trials[0]) if trials else []
        summary, warnings = _summary_of(path, trials, keys)
    else:
        summary, keys, warnings = _findings_of(path, head.get("points", 0))
    figure = None
    if summary:
        curves = Curves(summary, keys, None if "protocol" in keys else settings.get("protocol"))
        with curves.styled():
            figure = curves.overview(head["level"])
            figure.draw_without_rendering()  # its ticks take their style when they are first drawn
    vary = {key: list(dict.fromkeys(row[key] for row in [*summary, *trials])) for key in keys}
    return SweepResult(
        path, trials, summary, figure, settings, vary, head["level"], head["otamax"], 0, warnings, reliability
    )


def read_head(folder: Path) -> dict[str, Any]:
    """The content of sweep.json; empty if the folder has no such file that can be read."""
    with suppress(OSError, ValueError, TypeError):
        head = dict(json.loads((folder / HEAD).read_text(encoding="utf-8-sig")))
        if isinstance(head.get("format"), int) and {"level", "otamax"} <= head.keys():
            return head
    return {}


def read_settings(folder: Path) -> dict[str, Any]:
    """The stored scenario's keys. They are not checked, since today's release may refuse to run them."""
    path = folder / SCENARIO
    try:
        return dict(yaml.safe_load(path.read_bytes()))
    except FileNotFoundError:  # the sweep was killed as it began
        return {}
    except (OSError, ValueError, TypeError, yaml.YAMLError) as error:
        raise InputError(f"{path}: this file is damaged. Restore it, or remove it.") from error


def read_journal(folder: Path) -> Journal:
    """The finished trials. A last row that was cut off in mid-write is left out."""
    rows = _read_rows(folder / JOURNAL, _trial_of, "Delete it, and a sweep that resumes runs it again.")
    return {(row["point"], row["trial"]): row for row in rows}


def _varied_keys(trial: Row) -> list[str]:
    """The keys that a sweep varies, which are the columns between `point` and `trial`."""
    columns = list(trial)
    return columns[1 : columns.index("trial")]


def _trial_of(cells: dict[str, str]) -> Row:
    """A row of trials.csv with its types, and with every column of today's format."""
    row: Row = {"point": int(cells["point"])}
    row |= {key: text_of(cells[key]) for key in _varied_keys(cells)}
    row |= {"trial": int(cells["trial"]), "status": cells["status"]}
    row |= {key: _number(cells.get(key, "")) for key in NUMBERS}
    if row["error"] is None:
        raise ValueError("every trial has an error")
    return row


def _number(cell: str) -> float | None:
    """An int or a float as it was written, or None for an empty cell."""
    if not cell:
        return None
    return int(cell) if cell.isdecimal() else float(cell)


def _read_rows(path: Path, parse: Callable[[dict[str, str]], T], remedy: str) -> Iterator[T]:
    """Each row of a CSV file, parsed; none if there is no such file."""
    reader = csv.reader(files.whole_lines(path))
    try:
        header = next(reader, [])
        for cells in filter(None, reader):
            yield parse(dict(zip(header, cells, strict=True)))
    except (ValueError, LookupError, csv.Error) as error:
        raise InputError(f"{path}:{reader.line_num}: this row is damaged. {remedy}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from error


def shortfall_warnings(summary: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """A warning for each row, labelled by its `keys`, for which no setting was confirmed."""
    return [
        f"{label_of(row, keys)}: no setting was shown to reach {100 * row['reliability']:g}%. "
        + row["shortfall"]
        for row in summary
        if not row["confirmed"]
    ]


def label_of(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(f"{key}={row[key]}" for key in keys)


def _finding_of(cells: dict[str, str]) -> Row:
    """A row of summary.csv with its types, in a sweep at a reliability."""
    columns = list(cells)
    texts = [*columns[: columns.index("trials")], "setting", "shortfall"]
    row: Row = {}
    for column, cell in cells.items():
        if column == "confirmed":
            row[column] = cell == "True"
        else:
            row[column] = (text_of(cell) or None) if column in texts else _number(cell)
    return row


def _findings_of(folder: Path, points: int) -> tuple[list[Row], list[str], list[str]]:
    """The summary of a sweep at a reliability, its varied keys, and warnings."""
    summary = list(_read_rows(folder / SUMMARY, _finding_of, "Run the sweep again, which rewrites the file."))
    columns = list(summary[0]) if summary else ["trials"]
    keys = columns[: columns.index("trials")]
    warnings = shortfall_warnings(summary, keys)
    if len(summary) < points:
        warnings.append(f"{folder}: this sweep is unfinished. It has {len(summary)} of {points} points.")
    return summary, keys, warnings


def _summary_of(folder: Path, trials: list[Row], keys: Sequence[str]) -> tuple[list[Row], list[str]]:
    """A row for each point that has trials, and warnings.

    The numbers of summary.csv count as they are stored. Columns that it lacks are computed from the trials,
    and so is everything if the sweep never finished.
    """

    def parse(cells: dict[str, str]) -> Row:
        numbers = {column: _number(cell) for column, cell in cells.items() if column not in keys}
        return {key: text_of(cells[key]) for key in keys} | numbers | {"trials": int(cells["trials"])}

    if not trials:
        return [], [f"{folder}: no trial of this sweep has finished."]
    by_point: dict[tuple[str, ...], list[Row]] = {}
    for trial in trials:
        by_point.setdefault(tuple(trial[key] for key in keys), []).append(trial)
    stored = list(_read_rows(folder / SUMMARY, parse, f"Remove the file: {JOURNAL} holds all that it does."))
    counted = [by_point.get(tuple(row[key] for key in keys), [])[: row["trials"]] for row in stored]
    if not stored or any(len(rows) < row["trials"] for rows, row in zip(counted, stored, strict=True)):
        summary = [dict(zip(keys, point, strict=True)) | summarise(rows) for point, rows in by_point.items()]
        return summary, [
            f"{folder}: this sweep is unfinished. Its summary is of the {len(trials):,} trials that it "
            "holds, so points may differ in their number of trials, or be missing."
        ]
    summary = [row | summarise(rows) | row for rows, row in zip(counted, stored, strict=True)]
    if later := len(trials) - sum(map(len, counted)):
        return summary, [f"{folder}: the summary leaves out {later:,} further trials that {JOURNAL} holds."]
    return summary, []
