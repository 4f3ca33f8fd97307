"""Links as a matrix with names round it, such as a pivot table. Rows send, unless its corner says not."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from otamax.errors import InputError
from otamax.formats.limits import MAX_TABLE_ROWS
from otamax.formats.links.headings import (
    ENDS,
    Declared,
    Interpretation,
    read_corner,
    read_heading,
    rows_receive,
    settle,
)
from otamax.formats.links.measures import MEASURES, WHICH_MEASURE
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.rows import TRUTH, LinkRows, is_reading
from otamax.formats.tables.columns import Heading, enter_headings
from otamax.formats.tables.sheet import SUMMARIES, TITLE_LINES, EarlyRow, Row, Sheet
from otamax.formats.text.numbers import BLANKS, NO_READING, as_number
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import shorten

Cell = tuple[int, str, str, str]  # line, sender, receiver, and the number as it is written

ROWS_SEND = "a matrix whose rows send, and whose columns receive"
COLUMNS_SEND = "a matrix whose columns send, and whose rows receive"

_READ_AS = {
    "gain": "gains in dB",
    "adjacency": "adjacency, so a 0 is no link",
    "pdr": "delivery ratios, so a 0 is no link",
}
_LEAST_DELIVERY = 0.01  # if no cell reaches it, they are far more likely powers than delivery ratios


def find_names(sheet: Sheet) -> EarlyRow | None:
    """A matrix's row of names, with the corner as its first cell. None for any other form."""
    for row in sheet.early_rows:
        cells, line, delimiter = row.filled, row.line, row.delimiter
        if len(cells) < 2 or not all(cells[1:]) or delimiter not in sheet.lines[line - 1]:
            continue
        below = [other for _, other in sheet.split(delimiter, line, line + TITLE_LINES) if any(other)]
        if below and (_names_the_rows(below[0], cells) or BLANKS.issuperset(below[0])):
            below = below[1:]
        if below and delimiter == " " and len(below[0]) == len(cells) + 1:
            cells = ["", *cells]
        above = sheet.lines[: line - 1]
        if below and _heads_a_matrix(cells, below) and not _is_among_numbers(cells, above, delimiter):
            return replace(row, cells=cells)
    return None


def _is_among_numbers(cells: list[str], above: Sequence[str], delimiter: str) -> bool:
    """Whether a row stands amid a damaged square or a table with unknown headings, and so has no names."""
    widths = (len(line.split() if delimiter == " " else line.split(delimiter)) for line in above)
    has_a_level = any(as_number(cell) is not None and not cell.isdecimal() for cell in cells)
    return (has_a_level or as_number(cells[0]) is not None) and len(cells) in widths


def _names_the_rows(row: list[str], names: list[str]) -> bool:
    """Whether a row only holds the rows' heading, which pandas may put on a line below the corner."""
    return row[0].lower() in ENDS and row[0] not in names and not any(row[1:])


def _heads_a_matrix(cells: list[str], below: list[list[str]]) -> bool:
    """Whether these cells are a corner and names, of which some also label the rows `below`."""
    corner, names, first, labels = cells[0], cells[1:], below[0], [row[0] for row in below]
    if len(names) < 2 or not set(labels) & set(names) or not all(map(is_reading, first[1:2])):
        return False
    if as_number(corner) is None:
        return first[0] in names or (len(first) <= len(cells) and all(map(is_reading, first[1:])))
    # A list of links between numbered nodes begins alike, and so does a matrix with no names.
    return len(names) > 2 and len(set(labels)) == len(labels) and set(labels) <= set(names)


def title_heading(titles: Sequence[str]) -> Declared:
    """What the lines above the numbers declare. One counts if it is only a heading, as `# RSSI (mW)` is."""
    return next(filter(None, map(read_heading, reversed(titles))), Declared())


def warn_of_titles(sheet: Sheet, titles: int, reader: Reader) -> None:
    """Warns that so many first lines are skipped, where no header marks the start of the numbers."""
    for number, text in enumerate(sheet.lines[:titles], 1):
        is_remark = text.lstrip().startswith(("#", "```")) or read_heading(text) is not None
        if any(map(str.isalnum, text)) and not is_remark:
            reader.warnings.append(f"{sheet.where(number)}: this line is taken for a title, and ignored.")


def read_matrix(sheet: Sheet, header: EarlyRow, options: LinkFileOptions, reader: Reader) -> LinkRows:
    """The links of a matrix under this `header` of names."""
    where, (corner, *others) = sheet.where(header.line), [Heading.of(cell, reader) for cell in header.cells]
    enter_headings([corner, *others], reader)
    names = {
        place: heading.new or header.cells[place + 1]
        for place, heading in enumerate(others)
        if not heading.is_ignored
    }
    rows, label = _labelled_rows(sheet, header)
    is_turned = rows_receive(corner.text if corner.is_renamed else label or corner.text)
    cells = [
        (line, name, row_name, row[place]) if is_turned else (line, row_name, name, row[place])
        for line, (row_name, *row) in rows
        for place, name in names.items()
    ]
    if (declared := read_corner(corner.text)) == Declared():
        declared = title_heading(sheet.lines[: header.line - 1])
    if declared.measure is None and options.measure is None:
        name = _unnamed_measure(cells, declared, options, where)
        declared = Declared(MEASURES[name])
        reader.warnings.append(f"{where}: the matrix is read as {_READ_AS[name]}. {WHICH_MEASURE}")
    reader.notes.append(f"{sheet.label}: {COLUMNS_SEND if is_turned else ROWS_SEND}")
    return matrix_rows(settle(declared, options, where), cells)


def matrix_rows(reading: Interpretation, cells: list[Cell]) -> LinkRows:
    """A matrix's cells as rows of links."""
    return replace(LinkRows.of_cells(reading, cells), zero_is_link=not _zero_marks_no_link(cells))


def _zero_marks_no_link(cells: list[Cell]) -> bool:
    """Whether a 0 stands for no link, as networkx has it.

    Then the diagonal is 0. Elsewhere, more cells are 0 than empty, and some are neither.
    """
    if any(as_number(text) != 0 for _, sender, receiver, text in cells if sender == receiver):
        return False
    others = Counter(text for _, sender, receiver, text in cells if sender != receiver)
    empty = sum(count for text, count in others.items() if text.lower() in NO_READING)
    zeros = sum(count for text, count in others.items() if as_number(text) == 0)
    return empty < zeros < others.total() - empty


def _unnamed_measure(cells: list[Cell], declared: Declared, options: LinkFileOptions, where: str) -> str:
    """The likeliest measure of a matrix that names none.

    Gains that all lie from 0 to 1 dB are far less likely than a matrix whose zeros are no links.
    """
    texts = {text.lower() for _, sender, receiver, text in cells if sender != receiver} - NO_READING
    if any(text.endswith("%") for text in texts):
        return "pdr"
    numbers = {TRUTH[text] if text in TRUTH else as_number(text) for text in texts}
    shares = [number for number in numbers if number is not None and 0 <= number <= 1]
    are_shares = len(shares) == len(numbers) and any(shares)
    if options.unit or declared.unit not in ("", "db") or (are_shares and max(shares) < _LEAST_DELIVERY):
        raise InputError(f"{where}: what are the numbers of this matrix? {WHICH_MEASURE}")
    if declared.unit or not are_shares:
        return "gain"
    return "adjacency" if numbers <= {0, 1} else "pdr"


def _labelled_rows(sheet: Sheet, header: EarlyRow) -> tuple[list[Row], str]:
    """A matrix's rows of data, and their heading, if any. A node that only sends needs no column."""
    names, rows, heading = header.cells[1:], dict[str, Row](), ""
    if len(set(names)) < len(names):
        raise InputError(f"{sheet.where(header.line)}: a matrix needs a different name for each column.")
    for line, cells in sheet.rows_under(header, optional=len(names)):
        label, where = cells[0], sheet.where(line)
        if not rows and _names_the_rows(cells, names):
            heading = label
            continue
        if not rows and BLANKS.issuperset(cells):  # a row of units that gives none
            continue
        is_pandas_margin = label == "All" == names[-1]
        if is_pandas_margin or (label.lower() in SUMMARIES and label not in names):
            raise InputError(f'{where}: is "{label}" a node or a total? Rename or remove it.')
        if label in rows:
            raise InputError(f'{where}: "{shorten(label)}" has a second row. Remove one.')
        if header.delimiter == " " and not all(cells):
            raise InputError(f"{where}: this row lacks a cell. Write - where there is no link.")
        rows[label] = line, cells
        if len(rows) * len(names) > MAX_TABLE_ROWS:
            raise InputError(f"{where}: a matrix may have at most {MAX_TABLE_ROWS:,} cells.")
    return list(rows.values()), heading
