"""Reads a table of the nodes' values over time: a row for each reading, or a column for each node."""

import math
from collections.abc import Callable, Mapping

from otamax.errors import InputError
from otamax.formats.tables.columns import IGNORE, Column, words_of
from otamax.formats.tables.missing_columns import ask_for, lack_of_columns, likely_table
from otamax.formats.tables.sheet import Sheet
from otamax.formats.tables.table import Field, Table, TableKind
from otamax.formats.tables.times import DATE, TIME
from otamax.formats.text.numbers import NO_READING, as_number
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import shorten
from otamax.formats.traces.timed_rows import NAME, TimedReader, TimedRows, lacking_time

VALUE = Column("value", [["value", "reading"]])


def _lacks(named: Mapping[Column, int]) -> list[Column]:
    return lacking_time(named) + [column for column in (NAME, VALUE) if column not in named]


READINGS = TableKind((TIME, DATE, NAME, VALUE), _lacks)

_NO_NODES_WORDS = {"id", "name", "no"}  # a heading that ends in one of these stands above names


def read_readings(sheet: Sheet, reader: Reader) -> TimedRows:
    """The readings in a table of either layout. A row's one number is NaN for no reading."""
    if (table := Table.find(sheet, READINGS, reader)) is not None:
        return _read_long(table, reader)
    table = likely_table(sheet, READINGS, reader)
    if table is None or table.lacking != [NAME, VALUE] or not _could_be_wide(table.opened()):
        raise lack_of_columns(sheet, READINGS, reader)
    line, first = next(table.rows())
    for place in _node_places(table):
        if first[place].lower() not in NO_READING and as_number(first[place]) is None:
            heading = shorten(table.headings[place].written)
            if_wide = (
                f'If it has a column for each node, then "{heading}" has "{shorten(first[place])}" in line '
                f"{line}, which is not a number. Correct that, or rename the column to `{IGNORE}`."
            )
            raise ask_for(table, table.lacking, if_wide)
    return _read_wide(table, reader)


def _reading_of(table: Table, field: Field) -> Callable[[list[str], int], float]:
    """A function from a row's cells and its line to this field's reading."""
    number_of, place = table.reader_of(field), field.place
    return lambda cells, line: (
        math.nan if cells[place].lower() in NO_READING else number_of(cells[place], line)
    )


def _read_long(table: Table, reader: Reader) -> TimedRows:
    """The readings of a table with a row for each."""
    timed, name, value = TimedReader(table, reader.warnings), table.take(NAME), table.take(VALUE)
    assert name is not None and value is not None
    reading_of = _reading_of(table, value)
    found = timed.read(lambda cells, line: [(cells[name.place], [reading_of(cells, line)])], width=1)
    if table.unread:
        timed.warn_of_single_rows(found)
    return found


def _node_places(table: Table) -> list[int]:
    return [place for place in table.unread if place not in {field.place for field in table.fields}]


def _could_be_wide(table: Table) -> bool:
    """Whether it could have a column for each node.

    It has rows and other columns, and none of these is headed like a column of names.
    """
    places = _node_places(table)
    last_words = {word for place in places for word in words_of(table.headings[place].name)[-1:]}
    return bool(places) and any(table.rows()) and not last_words & _NO_NODES_WORDS


def _read_wide(table: Table, reader: Reader) -> TimedRows:
    """The readings of a table with a column for each node."""
    timed, readers = TimedReader(table, reader.warnings), {}
    places, empty = _node_places(table), list[int]()
    for place in places:
        heading = table.headings[place]
        if heading.name in readers:
            raise InputError(
                f'{table.where}: the node "{shorten(heading.name)}" has two columns. Keep one, with a line '
                f"such as this in the scenario: {table.columns_line({heading.written: IGNORE})}"
            )
        readers[heading.name] = _reading_of(table, Field(VALUE, place, heading, 0, ""))
        table.read_as(place, f"the value of {shorten(heading.name)}")

    def entries_of(cells: list[str], line: int) -> list[tuple[str, list[float]]]:
        if not empty and not all(cells[place] for place in places):
            empty.append(line)
        return [(name, [reading_of(cells, line)]) for name, reading_of in readers.items()]

    found = timed.read(entries_of, width=1)
    reader.warnings += [
        f"{table.sheet.where(line)}: an empty cell is read as no reading, so its node's last one no longer "
        "holds. If it should, repeat it there. If not, write nan."
        for line in empty
    ]
    return found
