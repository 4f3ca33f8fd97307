"""Links as a matrix with names round it, such as a pivot table. Rows send, unless its corner says not."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import SUMMARIES, TITLE_LINES, Header, as_number, early_rows, split_rows
from otamax.scenario.limits import MAX_LINK_ROWS
from otamax.scenario.link_headings import (
    RECEIVERS,
    SENDERS,
    Heading,
    Reading,
    read_corner,
    read_heading,
    settle,
    words_of,
)
from otamax.scenario.link_rows import NO_LINK, TRUTH, LinkRows, is_reading
from otamax.scenario.measures import MEASURES, WHICH_MEASURE
from otamax.scenario.model import LinkFileOptions
from otamax.scenario.text import shorten

Cell = tuple[int, str, str, str]  # line, sender, receiver, and the number as it is written

_READ_AS = {
    "gain": "gains in dB",
    "adjacency": "adjacency, so a 0 is no link",
    "pdr": "delivery ratios, so a 0 is no link",
}
_LEAST_DELIVERY = 0.01  # if no cell reaches it, they are far more likely powers than delivery ratios


def find_names(lines: list[str], path: Path) -> Header | None:
    """The row of names, with the corner as its first column."""
    for number, delimiter, cells in early_rows(lines, path):
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) < 2 or not all(cells[1:]) or delimiter not in lines[number - 1]:
            continue
        below = [
            row for _, row in split_rows(lines[: number + TITLE_LINES], delimiter, number, path) if any(row)
        ]
        below = below[1:] if below and _names_the_rows(below[0], cells) else below
        if below and delimiter == " " and len(below[0]) == len(cells) + 1:
            cells = ["", *cells]
        if (
            below
            and _heads_a_matrix(cells, below)
            and not _is_among_numbers(cells, lines[: number - 1], delimiter)
        ):
            return Header(path, number, delimiter, ["\0", *cells[1:]], cells)
    return None


def _is_among_numbers(cells: list[str], above: list[str], delimiter: str) -> bool:
    """A row in the middle of a damaged square is no row of names."""
    widths = (len(line.split() if delimiter == " " else line.split(delimiter)) for line in above)
    return as_number(cells[0]) is not None and len(cells) in widths


def _names_the_rows(row: list[str], names: list[str]) -> bool:
    """pandas may put the columns' name in the corner, and the rows' name on a line below it."""
    return row[0].lower() in (*SENDERS, *RECEIVERS) and row[0] not in names and not any(row[1:])


def _heads_a_matrix(cells: list[str], below: list[list[str]]) -> bool:
    corner, names, first, labels = cells[0], cells[1:], below[0], [row[0] for row in below]
    if len(names) < 2 or not set(labels) & set(names) or not all(map(is_reading, first[1:2])):
        return False
    if as_number(corner) is None:
        return first[0] in names or (len(first) <= len(cells) and all(map(is_reading, first[1:])))
    # A list of links between numbered nodes begins alike, and so does a matrix with no names.
    return len(names) > 2 and len(set(labels)) == len(labels) and set(labels) <= set(names)


def title_heading(titles: Sequence[str]) -> Heading:
    """A line above the numbers counts if it is nothing but a heading, such as `# RSSI (mW)`."""
    return next(filter(None, map(read_heading, reversed(titles))), Heading())


def warn_of_titles(titles: Sequence[str], path: Path, warnings: list[str]) -> None:
    """Where no header marks the start of the numbers."""
    for number, text in enumerate(titles, 1):
        is_remark = text.lstrip().startswith(("#", "```")) or read_heading(text) is not None
        if any(map(str.isalnum, text)) and not is_remark:
            warnings.append(f"{path}:{number}: this line is taken for a title, and ignored.")


def read_matrix(header: Header, lines: list[str], options: LinkFileOptions, warnings: list[str]) -> LinkRows:
    cells, said = list(_cells(header, lines)), read_corner(header.columns[0])
    if said == Heading():
        said = title_heading(lines[: header.line - 1])
    if said.measure is None and options.measure is None:
        name = _unnamed_measure(cells, said, options, header.where)
        said = Heading(MEASURES[name])
        warnings.append(f"{header.where}: the matrix is read as {_READ_AS[name]}. {WHICH_MEASURE}")
    return matrix_rows(settle(said, options, header.where), cells)


def matrix_rows(reading: Reading, cells: list[Cell]) -> LinkRows:
    return replace(LinkRows.of_cells(reading, cells), zero_is_link=not _zero_marks_no_link(cells))


def _zero_marks_no_link(cells: list[Cell]) -> bool:
    """As networkx has it: the diagonal is 0. Elsewhere, more cells are 0 than empty, and some are neither."""
    if any(as_number(text) != 0 for _, sender, receiver, text in cells if sender == receiver):
        return False
    others = Counter(text for _, sender, receiver, text in cells if sender != receiver)
    empty = sum(count for text, count in others.items() if text.lower() in NO_LINK)
    zeros = sum(count for text, count in others.items() if as_number(text) == 0)
    return empty < zeros < others.total() - empty


def _unnamed_measure(cells: list[Cell], said: Heading, options: LinkFileOptions, where: str) -> str:
    """Gains that all lie from 0 to 1 dB are far less likely than a matrix whose zeros are no links."""
    texts = {text.lower() for _, sender, receiver, text in cells if sender != receiver} - set(NO_LINK)
    if any(text.endswith("%") for text in texts):
        return "pdr"
    numbers = {TRUTH[text] if text in TRUTH else as_number(text) for text in texts}
    shares = [number for number in numbers if number is not None and 0 <= number <= 1]
    are_shares = len(shares) == len(numbers) and any(shares)
    if options.unit or said.unit not in ("", "db") or (are_shares and max(shares) < _LEAST_DELIVERY):
        raise InputError(f"{where}: what are the numbers of this matrix? {WHICH_MEASURE}")
    if said.unit or not are_shares:
        return "gain"
    return "adjacency" if numbers <= {0, 1} else "pdr"


def _rows_receive(label: str) -> bool:
    """The first end that a corner names is that of the rows, as in `rx/tx` or a pivot table's `dst`."""
    said = read_heading(label) is not None  # as `rx power` is
    ends = [word for word in words_of(label) if word in (*SENDERS, *RECEIVERS)]
    return not said and bool(ends) and ends[0] in RECEIVERS


def _cells(header: Header, lines: list[str]) -> Iterator[Cell]:
    """A node that only sends needs no column, and one that only receives no row."""
    names, seen, rows_receive = header.columns[1:], set[str](), _rows_receive(header.columns[0])
    if len(set(names)) < len(names):
        raise InputError(f"{header.where}: a matrix needs a different name for each column.")
    for line, (label, *cells) in header.rows(lines, optional=len(names)):
        if not seen and _names_the_rows([label, *cells], names):
            rows_receive = _rows_receive(label)
            continue
        is_pandas_margin = label == "All" == names[-1]
        if is_pandas_margin or (label.lower() in SUMMARIES and label not in names):
            raise InputError(f'{header.path}:{line}: is "{label}" a node or a total? Rename or remove it.')
        if label in seen:
            raise InputError(f'{header.path}:{line}: "{shorten(label)}" has a second row. Remove one.')
        if header.delimiter == " " and not all(cells):
            raise InputError(f"{header.path}:{line}: this row lacks a cell. Write - where there is no link.")
        seen.add(label)
        if len(seen) * len(names) > MAX_LINK_ROWS:
            raise InputError(f"{header.where}: a matrix may have at most {MAX_LINK_ROWS:,} cells.")
        for name, cell in zip(names, cells, strict=False):
            yield (line, name, label, cell) if rows_receive else (line, label, name, cell)
