"""The error for a table that lacks a column.

It lists the headings, and suggests a line of `columns` to add.
"""

import difflib
import re

from otamax.errors import InputError
from otamax.formats.tables.columns import Column
from otamax.formats.tables.sheet import TITLE_LINES, EarlyRow, Sheet
from otamax.formats.tables.table import Table, TableKind
from otamax.formats.text.numbers import as_number, begins_as_a_number
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import quote_some, shorten

_ALIKE = 0.6  # of two spellings; under it, the columns' order counts instead


def open_table(sheet: Sheet, kind: TableKind, reader: Reader) -> Table:
    """The sheet as a table of this kind. Raises InputError if no line is such a header."""
    if (table := Table.find(sheet, kind, reader)) is not None:
        return table
    raise lack_of_columns(sheet, kind, reader)


def likely_table(sheet: Sheet, kind: TableKind, reader: Reader) -> Table | None:
    """The table under the likeliest header, which may lack columns.

    Of the lines that could head the data, that one names the most.
    """
    rows = sheet.common_rows
    numbers = next((row for row in rows if any(map(begins_as_a_number, row.cells))), None)
    tables = [
        Table(sheet, row, kind, reader)
        for row in sheet.possible_headers
        if len(row.filled) > 1 and (numbers is None or row.line <= numbers.line)
    ]
    fitting = [table for table in tables if rows and _could_head(table, rows[-1])]
    towards_the_data = -1 if numbers is None else 1

    def merit(table: Table) -> tuple[int, ...]:
        return len(table.fields), sum(map(bool, table.header.cells)), towards_the_data * table.header.line

    return max(fitting or [table for table in tables if len(table.fields) > 1], key=merit, default=None)


def _could_head(table: Table, data: EarlyRow) -> bool:
    """Whether the table's header could stand over this row of `data`.

    It is split alike and as wide, and is all words, or has one where the data has a number.
    """
    header = table.header
    if header.delimiter != data.delimiter or len(header.filled) < len(data.filled):
        return False
    is_word = [bool(cell) and not begins_as_a_number(cell) for cell in header.cells]
    heads_numbers = any(
        word and begins_as_a_number(cell) for word, cell in zip(is_word, data.cells, strict=False)
    )
    return heads_numbers or not any(map(begins_as_a_number, header.cells))


def lack_of_columns(sheet: Sheet, kind: TableKind, reader: Reader) -> InputError:
    """The error for a sheet in which no line has all the columns of this kind."""
    if (table := likely_table(sheet, kind, reader)) is not None:
        return ask_for(table, table.lacking or kind.lacks({}))
    line = sheet.common_rows[0].line if sheet.common_rows else 1
    needed = ", ".join(column.name for column in kind.lacks({}))
    return InputError(f"{sheet.where(line)}: no header row found. Add one with these columns: {needed}.")


def ask_for(table: Table, columns: list[Column], *more: str) -> InputError:
    """The error that asks which headings are these `columns`.

    The line that it shows is a suggestion, and nothing is read by it.
    """
    renamed = _suggested(table, columns)
    missing = " or ".join(f'"{column.name}"' for column in columns)
    headings = quote_some(heading.written for heading in table.headings if heading.written)
    sentences = [f"{table.where}: no column is called {missing}. The headings are {headings}."]
    sentences += [column.if_missing for column in columns if column.name not in renamed.values()]
    sentences += more
    if renamed:
        line = table.columns_line(renamed)
        sentences.append(f"Say which is which, with a line such as this in the scenario: {line}")
    return InputError(" ".join(dict.fromkeys(sentences)))


def _suggested(table: Table, columns: list[Column]) -> dict[str, str]:
    """For each column, the likeliest of the headings that are left."""
    known, header = {field.place for field in table.fields}, table.header
    rows = [cells for _, cells in table.sheet.split(header.delimiter, header.line, header.line + TITLE_LINES)]
    rows = [cells for cells in rows if any(map(begins_as_a_number, cells))] or rows
    free = {
        table.headings[place].written: [cells[place] for cells in rows if place < len(cells)] or [""]
        for place in table.unread
        if place not in known
    }
    renamed = {}
    for column in columns:
        if likely := [text for text in free if _could_be(column, text, free[text])]:
            del free[best := max(likely, key=lambda text: _likeness(column, text, free[text][0]))]
            renamed[best] = column.name
    heights = [text[:-1] + "z" for text, name in renamed.items() if name == "x" and text[:-1] + "z" in free]
    return {shorten(text): name for text, name in (renamed | dict.fromkeys(heights, "z")).items()}


def _could_be(column: Column, heading: str, cells: list[str]) -> bool:
    """Whether a heading and its cells could be this column.

    Under a heading that says nothing, numbers are names only if they are whole and not all the same.
    """
    if not column.holds_names or _has_a_word_of(column, heading) or as_number(cells[0]) is None:
        return True
    return all(map(str.isdecimal, cells)) and (len(set(cells)) > 1 or len(cells) == 1)


def _has_a_word_of(column: Column, heading: str) -> bool:
    return any(word in known for known in column.headings for word in re.findall(r"[^\W_]+", heading.lower()))


def _likeness(column: Column, heading: str, cell: str) -> tuple[bool, bool, float]:
    """Whether the heading holds one of the column's words, whether its first cell fits, and its spelling."""
    has_a_word = _has_a_word_of(column, heading)
    is_a_date = begins_as_a_number(cell) and as_number(cell) is None
    fits = not begins_as_a_number(cell) if column.holds_names else as_number(cell) is not None
    spelling = difflib.SequenceMatcher(None, column.name, heading.lower()[:100]).ratio()
    return has_a_word or (is_a_date and column.name == "time"), fits, spelling if spelling > _ALIKE else 0
