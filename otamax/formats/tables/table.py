"""Finds a table's header, and hands out its columns with their units."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from otamax.errors import InputError
from otamax.formats.tables.columns import IGNORE, Column, Heading, enter_headings
from otamax.formats.tables.sheet import EarlyRow, Row, Sheet
from otamax.formats.text.numbers import BLANKS, CellError, NumberReader, begins_as_a_number
from otamax.formats.text.reader import Reader
from otamax.formats.text.tree import one_line
from otamax.formats.text.units import plain_unit
from otamax.formats.text.words import shorten

INDEX_OF_NAMES, INDEX_OF_TIMES = "index_of_names", "index_of_times"  # headings for a DataFrame's bare index


class CellParser(Protocol):
    """A function from a cell of one column to its number."""

    def __call__(self, text: str, line: int, whose: str = "") -> float:
        """An error begins with `whose`."""


@dataclass(frozen=True)
class Field:
    """A column as one table has it."""

    column: Column
    place: int
    heading: Heading
    rank: int
    unit: str  # as it is written, in lower case


@dataclass(frozen=True)
class TableKind:
    """A kind of table, such as that of nodes: the columns that it may have, and those that it needs."""

    columns: Sequence[Column]
    # From the columns that a line names, each with its best rank: those that it lacks to be the header.
    lacks: Callable[[Mapping[Column, int]], list[Column]]
    unread: Sequence[str] = ()  # headings that are expected, and of no use


def fields_of(headings: Sequence[Heading], columns: Sequence[Column]) -> list[Field]:
    """A field for each heading and each column that it names."""
    return [
        Field(column, place, heading, match.rank, match.unit)
        for place, heading in enumerate(headings)
        for column in columns
        if heading.text and (match := column.match(heading))
    ]


class Table:
    """A sheet, with one of its lines taken for the header."""

    def __init__(self, sheet: Sheet, header: EarlyRow, kind: TableKind, reader: Reader) -> None:
        self.sheet, self.header, self._kind, self._reader = sheet, header, kind, reader
        self.where = sheet.where(header.line)
        self.headings = [Heading.of(cell, reader) for cell in header.cells]
        self.fields = fields_of(self.headings, kind.columns)
        self.numbers = NumberReader(sheet.where)
        self._taken: dict[int, str] = {}  # by place, what the column is read as
        self._line_of_units: int | None = None

    @classmethod
    def find(
        cls, sheet: Sheet, kind: TableKind, reader: Reader, will_do: Callable[["Table"], bool] | None = None
    ) -> "Table | None":
        """The table under the best header, if any has all that this kind needs.

        That is the early line and the delimiter that name the most columns, by the surest words, and no
        others.
        """
        tables = (cls(sheet, row, kind, reader) for row in sheet.possible_headers)
        whole = [table for table in tables if not table.lacking and (will_do is None or will_do(table))]
        return max(whole, key=cls._merit).opened() if whole else None

    @property
    def _ranks(self) -> dict[Column, int]:
        return {field.column: field.rank for field in sorted(self.fields, key=lambda field: -field.rank)}

    @property
    def lacking(self) -> list[Column]:
        return self._kind.lacks(self._ranks)

    def _merit(self) -> tuple[int, ...]:
        """How good a header this is, for comparing: more columns, surer words, fewer cells, no comment."""
        ranks, cells = self._ranks, sum(map(bool, self.header.cells))
        return len(ranks), -sum(ranks.values()), -cells, not self.header.is_comment

    def opened(self) -> "Table":
        """This table, once its header is settled: notes the headings, and takes up a row of units."""
        enter_headings(self.headings, self._reader)
        line, cells = next(self.sheet.rows_under(self.header, optional=len(self.headings)), (0, []))
        units = [plain_unit(cell).strip("()[] ") for cell in cells]
        if cells and self._are_units(units):
            self._line_of_units = line
            self.fields = [self._with_unit(field, units[field.place], line) for field in self.fields]
        return self

    def _are_units(self, cells: list[str]) -> bool:
        """Whether a row holds units.

        It has no number, and names no node or has a known unit under each column that takes one.
        """
        if any(map(begins_as_a_number, cells)):
            return False
        known = [
            cells[field.place] in field.column.quantity.units
            for field in self.fields
            if field.column.quantity
        ]
        names = [cells[field.place] for field in self.fields if field.column.holds_names]
        return BLANKS.issuperset(names) or (bool(known) and all(known))

    def _with_unit(self, field: Field, unit: str, line: int) -> Field:
        """The field with its unit from the row of units."""
        units = field.column.quantity.units if field.column.quantity else None
        if units is None or unit in BLANKS or (field.unit and field.heading.is_renamed):
            return field
        if field.unit and units.get(field.unit, field.unit) != units.get(unit, unit):
            raise InputError(
                f'{self.sheet.where(line)}: this row gives "{shorten(field.heading.written)}" the unit '
                f'"{shorten(unit)}", which its heading contradicts. Correct one.'
            )
        return replace(field, unit=unit)

    def has(self, column: Column) -> bool:
        return any(field.column is column for field in self.fields)

    def take(
        self,
        *columns: Column,
        what: str | None = None,
        rank: Callable[[Field], Any] = lambda field: field.rank,
    ) -> Field | None:
        """The field of the lowest `rank` among those of these columns. Two of that rank are refused."""
        found = sorted((field for field in self.fields if field.column in columns), key=rank)
        if len(found) > 1 and rank(found[0]) == rank(found[1]):
            raise self._clash(found[0].heading, found[1].heading, what or found[0].column.name)
        if found:
            self.read_as(found[0].place, f"the {found[0].column.name}")
        return next(iter(found), None)

    def _clash(self, one: Heading, other: Heading, what: str) -> InputError:
        """The error for two headings that could both be `what`."""
        if one.written.lower() == other.written.lower():
            return InputError(
                f'{self.where}: the column "{shorten(one.written)}" appears twice. Remove or rename one.'
            )
        return InputError(
            f'{self.where}: the columns "{shorten(one.written)}" and "{shorten(other.written)}" could both '
            f"be the {what}. Say which is not, with a line such as this in the scenario: "
            f"{self.columns_line({other.written: IGNORE})}"
        )

    def columns_line(self, renamed: Mapping[str, str]) -> str:
        """The scenario's `columns`, with these added."""
        return "columns: " + one_line({**self._reader.columns, **renamed})

    def read_as(self, place: int, meaning: str) -> None:
        """Notes what the column at this place is taken for."""
        self._taken[place] = meaning

    @property
    def unread(self) -> list[int]:
        """The places of the columns that are neither taken nor known to be of no use."""
        expected = ("", INDEX_OF_NAMES, INDEX_OF_TIMES, *self._kind.unread)
        return [
            place
            for place, heading in enumerate(self.headings)
            if place not in self._taken and not heading.is_ignored and heading.text.lower() not in expected
        ]

    def rows(self, optional: int = 0) -> Iterator[Row]:
        """The rows of data. Between spaces, `optional` cells may lack at the end."""
        header = replace(self.header, line=self._line_of_units or self.header.line)
        return self.sheet.rows_under(header, optional)

    def reader_of(self, field: Field, most: float = float("inf")) -> CellParser:
        """A function from a cell and its line to its number, in the default unit and no more than `most`."""
        quantity, read, what = field.column.quantity, self.numbers.read, f"`{shorten(field.heading.name)}`"
        usual = quantity.unit(field.unit, self.where, self.other_unit(field)) if quantity else None
        if usual is not None:
            self.read_as(field.place, f"{field.column.name} in {usual.name}")
        factor = usual.factor if usual else 1.0

        def number_of(text: str, line: int, whose: str = "") -> float:
            try:
                number, unit = read(text, line, quantity)
            except CellError as error:
                raise InputError(
                    f'{self.sheet.where(line)}: {whose}{what} is "{shorten(text)}", which is {error}'
                ) from error
            number *= unit.factor if unit else factor
            if abs(number) > most:
                raise InputError(
                    f"{self.sheet.where(line)}: {what} is {number:g}, beyond the limit of {most:g}."
                )
            return number

        return number_of

    def other_unit(self, field: Field) -> str:
        """What to do about a unit that is not known."""
        assert field.column.quantity is not None
        renamed = {field.heading.written: f"{field.column.name} ({field.column.quantity.default_unit.name})"}
        return f"Convert the numbers, or say which of these it is, as in {self.columns_line(renamed)}"

    def close(self) -> None:
        """Says what was taken for what, and warns of the rest. Call it once all rows are read."""
        self.numbers.check()
        meanings = [f'"{shorten(self.headings[n].written)}" is {self._taken[n]}' for n in sorted(self._taken)]
        self._reader.notes.append(f"{self.sheet.label}: {_some(meanings)}")
        self._reader.warnings += [
            f'{self.where}: the column "{shorten(self.headings[place].written)}" is ignored.'
            for place in self.unread
        ]


def _some(meanings: list[str], most: int = 12) -> str:
    more = f", and so on for {len(meanings) - most:,} more" if len(meanings) > most else ""
    return re.sub(r'"index_of_\w+"', "the index", ", ".join(meanings[:most])) + more
