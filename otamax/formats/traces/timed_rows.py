"""What the tables of paths and of readings share: rows of a time, a node and some numbers."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from baseband.arrays import Floats, Ints
from otamax.errors import InputError
from otamax.files import as_named
from otamax.formats.tables.columns import IGNORE, Column
from otamax.formats.tables.table import INDEX_OF_NAMES, Table
from otamax.formats.tables.times import DATE, TIME, TimeReader, take_times
from otamax.formats.text.numbers import begins_as_a_number
from otamax.formats.text.words import node_name, shorten, suggest, warn_of_twins
from otamax.formats.timetable import Timetable

_THINGS = ("node", "mote", "sensor", "robot", "agent", "vehicle")
NAME = Column(
    "name",
    [
        ["name"],
        ["id", "mac", *(thing + tail for thing in _THINGS for tail in ("", "id", "_id"))],
        [INDEX_OF_NAMES],
    ],
    holds_names=True,
    if_missing="Add a column of names. A file with one node's path goes under that node, as its `motion`.",
)

Entry = tuple[str, Sequence[float]]  # a node's name as it is written, and its numbers


@dataclass(frozen=True)
class TimedRows:
    """The paths or readings as a file has them. The owners of `rows` are places in `names`."""

    label: str
    names: list[str]
    rows: Timetable
    lines: Ints  # of the rows
    by_position: bool = False  # the names are the nodes' places in the scenario, from 0
    in_degrees: bool = False  # the first two numbers are a longitude and a latitude

    def where(self, row: int) -> str:
        return f"{self.label}:{self.lines[row]}"

    def places(self, names: Sequence[str]) -> Ints:
        """The place of each of its nodes among a scenario's `names`."""
        known = {str(n) if self.by_position else name: n for n, name in enumerate(names)}
        meant = self.names if self.by_position else list(as_named(self.names, names).values())
        for name, row in zip(meant, self.rows.first_rows, strict=True):
            if name in known:
                continue
            if self.by_position:
                raise InputError(
                    f"{self.where(row)}: this is node {name}, counted from 0, and the scenario has "
                    f"{len(names):,}. Write `nodes: {int(self.names[-1]) + 1}`, or leave `nodes` out."
                )
            raise InputError(f'{self.where(row)}: there is no node "{shorten(name)}". {suggest(name, names)}')
        return np.array([known[name] for name in meant])


def lacking_time(named: Mapping[Column, int]) -> list[Column]:
    return [] if TIME in named or DATE in named else [TIME]


class TimedReader:
    """Reads a table into TimedRows.

    It takes the columns of time at once, so that the caller sees which others are left.
    """

    def __init__(self, table: Table, warnings: list[str]) -> None:
        self._table, self._warnings = table, warnings
        self._when = take_times(table, table.take(TIME))
        self._names: dict[str, int] = {}

    def read(self, entries_of: Callable[[list[str], int], Iterable[Entry]], width: int) -> TimedRows:
        """All rows, sorted. `entries_of` takes a row's cells and its line. Each entry has `width` numbers."""
        table, clock = self._table, TimeReader(self._table, self._when[-1])
        numbers: Floats = np.frombuffer(self._numbers(entries_of, clock)).reshape(-1, 3 + width)
        if not len(numbers):
            raise InputError(f"{table.where}: the table has no rows with numbers. Add some.")
        numbers[:, 2], dated_as = clock.settle(numbers[:, 2])
        table.numbers.check()
        numbers = self._without_repeats(numbers[np.lexsort((numbers[:, 2], numbers[:, 1]))])
        table.close()
        self._warnings += warn_of_twins(self._names, table.sheet.label)
        rows = Timetable(numbers[:, 1].astype(int), numbers[:, 2].copy(), numbers[:, 3:].copy(), dated_as)
        return TimedRows(table.sheet.label, list(self._names), rows, numbers[:, 0].astype(int))

    def _numbers(
        self, entries_of: Callable[[list[str], int], Iterable[Entry]], clock: TimeReader
    ) -> "array[float]":
        """Rows of the line, the owner, the time and the entry's numbers."""
        numbers, owners, when = array("d"), dict[str, int](), [field.place for field in self._when]
        for line, cells in self._table.rows():
            time_s = clock.seconds(" ".join([cells[place] for place in when]), line)
            for name, entry in entries_of(cells, line):
                if (owner := owners.get(name)) is None:
                    owner = owners[name] = self._owner(name, line)
                numbers.extend((line, owner, time_s, *entry))
        return numbers

    def _owner(self, name: str, line: int) -> int:
        """The number of the node with this name."""
        where = self._table.sheet.where(line)
        if not name:
            raise InputError(f"{where}: this row names no node. Add the name, or remove the row.")
        return self._names.setdefault(node_name(name, where), len(self._names))

    def _without_repeats(self, numbers: Floats) -> Floats:
        """The sorted rows without exact repeats. Two different rows for one node and time are refused."""
        earlier, later = numbers[:-1, 1:], numbers[1:, 1:]
        is_same = (earlier == later) | (np.isnan(earlier) & np.isnan(later))
        repeats = is_same[:, 0] & is_same[:, 1]
        for row in np.flatnonzero(repeats & ~is_same.all(axis=1))[:1]:
            first, second = int(numbers[row, 0]), int(numbers[row + 1, 0])
            name, fix = (
                list(self._names)[int(numbers[row, 1])],
                "Remove one, or write the times with more digits.",
            )
            if differing := " and ".join(self._differing(first, second)):
                fix = f"The two rows differ in {differing}. Keep the rows of one kind only."
            raise InputError(
                f'{self._table.sheet.where(second)}: "{name}" has another row for this time in line '
                f"{first}. {fix}"
            )
        return numbers[np.append(True, ~repeats)]

    def _differing(self, *lines: int) -> Iterator[str]:
        """The headings of unread columns that hold different words in these lines."""
        table = self._table
        one, other = (cells for line, cells in table.rows() if line in lines)
        for place, heading in enumerate(table.headings):
            is_unread = place in table.unread or heading.is_ignored
            if is_unread and one[place] != other[place] and not begins_as_a_number(one[place]):
                yield f'"{shorten(heading.written)}"'

    def warn_of_single_rows(self, found: TimedRows) -> None:
        """Warns if no node has a second row, as when a column `id` only numbers the rows."""
        rows, name = found.rows, self._table.take(NAME)
        if name is not None and len(rows.listed) == len(rows.owners) and np.ptp(rows.times_s) > 0:
            other = next((self._table.headings[place].written for place in self._table.unread), None)
            line = self._table.columns_line({name.heading.written: IGNORE, shorten(other or ""): "name"})
            fix = f" If another column holds the names, add a line such as this: {line}" if other else ""
            self._warnings.append(
                f"{self._table.where}: no node has a second row, so each row is a node.{fix}"
            )
