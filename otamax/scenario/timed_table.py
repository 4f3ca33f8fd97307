"""Tables of a time, a node's name and some numbers: the nodes' paths, or their readings."""

import math
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baseband.arrays import Ints
from otamax.errors import InputError
from otamax.scenario.cells import DecimalMarks, Header, heading_unit, read_quantity, units_joined
from otamax.scenario.limits import MAX_METRES
from otamax.scenario.link_rows import NO_LINK
from otamax.scenario.table import METRES, NODE_HEADINGS
from otamax.scenario.text import node_name, shorten
from otamax.scenario.times import DATE, TIME_HEADINGS, TimeReader
from otamax.scenario.timetable import Timetable

_AXES = ("x", "y", "z")
_NAMES = {word: "name" for word, column in NODE_HEADINGS.items() if column == "name"} | {
    thing + tail: "name" for thing in ("robot", "agent", "vehicle") for tail in ("", "_id")
}
_WHO_AND_WHEN = _NAMES | dict.fromkeys(TIME_HEADINGS, "time") | {DATE: DATE}
_PLACES = {word: column for word, column in NODE_HEADINGS.items() if column in _AXES}
_PLACES |= {f"{word}_{unit}": axis for word, axis in _PLACES.items() for unit in METRES}


@dataclass(frozen=True)
class TimedRows:
    """As a file has them. The owners of `rows` are places in `names`."""

    path: Path
    names: list[str]
    rows: Timetable
    lines: Ints  # of the rows
    warnings: list[str]
    by_position: bool = False  # the names are the nodes' places in the scenario, from 0

    def where(self, row: int) -> str:
        return f"{self.path}:{self.lines[row]}"


def read_paths(lines: list[str], path: Path) -> TimedRows:
    """Its numbers are x, y and z in metres; z is NaN if the table has none."""
    header = _find_header(lines, path, _PLACES, ("x", "y"))
    written, marks = header.as_written(lines), DecimalMarks()

    def reader(axis: str) -> Callable[[list[str], int], float]:
        if axis not in header.columns:
            return lambda cells, line: math.nan
        place = header.columns.index(axis)
        if (usual := heading_unit(written[place], METRES) or "m") not in METRES:
            raise InputError(f'{header.where}: "{shorten(usual)}" is no unit of length. Use m, cm, mm or km.')

        def metres(cells: list[str], line: int) -> float:
            number, unit = _quantity(cells[place], axis, METRES, marks, path, line)
            if abs(number) > MAX_METRES:
                raise InputError(f"{path}:{line}: {axis} is {number:g}, beyond the limit of {MAX_METRES:g}.")
            return number * METRES[unit or usual]

        return metres

    return _read_rows(header, lines, _AXES, [reader(axis) for axis in _AXES], marks)


def read_readings(lines: list[str], path: Path) -> TimedRows:
    header, marks = (
        _find_header(lines, path, {"value": "value", "reading": "value"}, ("value",)),
        DecimalMarks(),
    )
    place = header.columns.index("value")

    def reading(cells: list[str], line: int) -> float:
        is_none = cells[place].lower() in NO_LINK
        return math.nan if is_none else _quantity(cells[place], "the value", {}, marks, path, line)[0]

    return _read_rows(header, lines, ("value",), [reading], marks)


def _quantity(
    text: str, what: str, units: Mapping[str, float], marks: DecimalMarks, path: Path, line: int
) -> tuple[float, str]:
    try:
        return read_quantity(marks.read(text, lambda: f"{path}:{line}"), units)
    except ValueError as error:
        raise InputError(
            f'{path}:{line}: {what} is "{shorten(text)}", which is not a number. Correct or remove the row.'
        ) from error


def _find_header(lines: list[str], path: Path, numbers: Mapping[str, str], needed: tuple[str, ...]) -> Header:
    """A column called `name` is the name, whatever others could be."""
    early, meanings = units_joined(lines), _WHO_AND_WHEN | dict(numbers)
    only_name = {word: column for word, column in meanings.items() if column != "name" or word == "name"}
    header = Header.find(early, path, only_name, lambda known: "name" in known and len(known) > 1)
    header = header or Header.find(early, path, meanings, lambda known: len(known) > 1)
    wanted = f"The table needs these columns: time, name, {', '.join(needed)}."
    if header is None:
        raise InputError(f"{path}:1: no header row found. {wanted}")
    columns = {"time" if column == DATE else column for column in header.columns}
    for column in ("time", "name", *needed):
        if column not in columns:
            raise InputError(f'{header.where}: no column is called "{column}". {wanted}')
    return header


def _read_rows(
    header: Header,
    lines: list[str],
    wanted: tuple[str, ...],
    readers: list[Callable[[list[str], int], float]],
    marks: DecimalMarks,
) -> TimedRows:
    path, columns = header.path, header.columns
    when, who = (
        [columns.index(column) for column in (DATE, "time") if column in columns],
        columns.index("name"),
    )
    clock = TimeReader(header.as_written(lines)[when[-1]], lambda line: f"{path}:{line}", header.line)
    as_written: dict[str, int] = {}
    names: dict[str, int] = {}
    cells_read = array("d")
    for line, cells in header.rows(lines):
        if not cells[who]:
            raise InputError(f"{path}:{line}: this row names no node. Add the name, or remove the row.")
        if (owner := as_written.get(cells[who])) is None:
            owner = names.setdefault(node_name(cells[who], f"{path}:{line}"), len(names))
            as_written[cells[who]] = owner
        time_s = clock.seconds(" ".join([cells[place] for place in when]), line)
        cells_read.extend([line, owner, time_s, *[read(cells, line) for read in readers]])
    if not names:
        raise InputError(f"{header.where}: the table has no rows. Add some.")
    marks.check()
    table = np.frombuffer(cells_read).reshape(-1, 3 + len(readers))
    table[:, 2], dated_as = clock.settle(table[:, 2])
    table = _without_repeats(table[np.lexsort((table[:, 2], table[:, 1]))], path, list(names))
    rows = Timetable(table[:, 1].astype(int), table[:, 2].copy(), table[:, 3:].copy(), dated_as)
    ignored = [column for column in columns if column not in ("", "time", DATE, "name", *wanted)]
    warnings = [f'{header.where}: the column "{shorten(column)}" is ignored.' for column in ignored]
    return TimedRows(path, list(names), rows, table[:, 0].astype(int), warnings + _warn_of_twins(names, path))


def _warn_of_twins(names: Iterable[str], path: Path) -> list[str]:
    """A slip in one row would otherwise make a node of its own."""
    first: dict[str, str] = {}
    plain = {name: unicodedata.normalize("NFKC", name).casefold().strip(".,;: ") for name in names}
    return [
        f'{path}: "{first[key]}" and "{name}" are read as two nodes. If they are one, spell it alike.'
        for name, key in plain.items()
        if first.setdefault(key, name) != name
    ][:1]


def _without_repeats(table: np.ndarray, path: Path, names: list[str]) -> np.ndarray:
    """The columns are the line, the owner, the time and the numbers."""
    earlier, later = table[:-1, 1:], table[1:, 1:]
    is_same = (earlier == later) | (np.isnan(earlier) & np.isnan(later))
    repeats = is_same[:, 0] & is_same[:, 1]
    for row in np.flatnonzero(repeats & ~is_same.all(axis=1))[:1]:
        raise InputError(
            f'{path}:{table[row + 1, 0]:.0f}: "{names[int(table[row, 1])]}" has another row for this time in '
            f"line {table[row, 0]:.0f}. Remove one, or write the times with more digits."
        )
    return table[np.append(True, ~repeats)]
