"""Reads a table of paths, which says where each node is at some times."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from otamax.errors import InputError
from otamax.formats.tables.columns import Column
from otamax.formats.tables.missing_columns import open_table
from otamax.formats.tables.positions import PLACES, is_in_degrees, lacking_axes, take_axes
from otamax.formats.tables.sheet import Sheet
from otamax.formats.tables.table import Table, TableKind
from otamax.formats.tables.times import DATE, TIME
from otamax.formats.text.numbers import NO_READING
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import shorten
from otamax.formats.traces.timed_rows import NAME, Entry, TimedReader, TimedRows, lacking_time


def _lacks(named: Mapping[Column, int]) -> list[Column]:
    return lacking_time(named) + ([NAME] if NAME not in named else []) + lacking_axes(named)


PATHS = TableKind((TIME, DATE, NAME, *PLACES), _lacks)
ONE_PATH = TableKind(PATHS.columns, lambda named: lacking_time(named) + lacking_axes(named))


def read_paths(sheet: Sheet, reader: Reader, owner: str | None = None) -> TimedRows:
    """The paths in a table.

    Their numbers are x, y and z, which is NaN if it has none. With an `owner`, all rows are that node's.
    """
    table = open_table(sheet, PATHS if owner is None else ONE_PATH, reader)
    timed, points = TimedReader(table, reader.warnings), _Points(table, owner)
    found = timed.read(points.entries_of, width=3)
    reader.warnings += points.check_gaps()
    _check_heights(found)
    if owner is None:
        timed.warn_of_single_rows(found)
    return replace(found, in_degrees=is_in_degrees(table))


class _Points:
    """Reads each row's position.

    A row with neither x nor y is a gap in tracking, and the node goes straight on to its next position.
    """

    def __init__(self, table: Table, owner: str | None) -> None:
        self._table, self._owner = table, owner
        name = table.take(NAME) if owner is None else None
        east, north, self._up = take_axes(table, is_in_degrees(table))
        assert east is not None and north is not None
        (x, self._read_x), (y, self._read_y) = east, north
        self._x, self._y, self._name = x.place, y.place, None if name is None else name.place
        self._placed: set[str] = set()
        self._gaps: dict[str, list[int]] = {}  # their lines, by name

    def entries_of(self, cells: list[str], line: int) -> list[Entry]:
        """The row's node and position; nothing for a gap."""
        name, x, y = "" if self._name is None else cells[self._name], cells[self._x], cells[self._y]
        if x.lower() in NO_READING and y.lower() in NO_READING:
            self._gaps.setdefault(name, []).append(line)
            return []
        self._placed.add(name)
        z = math.nan
        if self._up is not None and cells[self._up[0].place].lower() not in NO_READING:
            z = self._up[1](cells[self._up[0].place], line)
        return [(self._owner or name, (self._read_x(x, line), self._read_y(y, line), z))]

    def check_gaps(self) -> list[str]:
        """Refuses a node that has only gaps, and returns a warning if there are any."""
        where, lines = self._table.sheet.where, sorted(line for gaps in self._gaps.values() for line in gaps)
        for name in (name for name in self._gaps if name and name not in self._placed):
            raise InputError(
                f'{where(self._gaps[name][0])}: "{shorten(name)}" has no position in any row. Give it one, '
                "or remove its rows."
            )
        return [
            f"{where(line)}: rows with no position are passed over, {len(lines):,} in all. A node goes "
            "straight across such a gap."
            for line in lines[:1]
        ]


def _check_heights(found: TimedRows) -> None:
    """Refuses a node that has a z in only some of its rows."""
    lacks, owners = np.isnan(found.rows.numbers[:, 2]), found.rows.owners
    for row in np.flatnonzero(lacks & np.isin(owners, owners[~lacks]))[:1]:
        raise InputError(f"{found.where(row)}: this row has no z, and others of its node have one. Add it.")
