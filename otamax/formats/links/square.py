"""Links as a square of bare numbers, in a file or a numpy array. Rows send and columns receive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from otamax.errors import InputError
from otamax.formats.limits import MAX_TABLE_ROWS
from otamax.formats.links.headings import Declared, settle
from otamax.formats.links.matrix import ROWS_SEND, matrix_rows, title_heading
from otamax.formats.links.measures import MEASURES, WHICH_MEASURE
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.rows import TRUTH, LinkRows, is_reading
from otamax.formats.tables.sheet import DELIMITERS, TITLE_LINES, Row, Sheet
from otamax.formats.text.numbers import NO_READING, as_number
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import numbered

_LIST_WIDTH = 3  # sender, receiver and a number


@dataclass(frozen=True)
class Square:
    """A matrix of links whose rows have no names."""

    rows: list[Row]
    titles: Sequence[str] = ()  # the lines above them
    names: list[str] | None = None  # from a line above them


def find_square(sheet: Sheet, options: LinkFileOptions) -> Square | None:
    """As many rows of numbers as each is wide, perhaps under a line of names. None for any other form."""
    for first, delimiter in product(range(min(len(sheet.lines), TITLE_LINES)), DELIMITERS):
        rows = _rows_from(sheet, first, delimiter)
        if rows and (square := _under_its_titles(rows, sheet.lines[:first], delimiter)):
            return square if _is_no_other_form(square, sheet, options) else None
    return None


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip().strip('"') for cell in (line.split() if delimiter == " " else line.split(delimiter))]


def _rows_from(sheet: Sheet, first: int, delimiter: str) -> list[Row] | None:
    """All the rest of the file, if that is rows of numbers of one width, and about as many."""
    cells = _split(sheet.lines[first], delimiter)
    width = len(cells)
    if width < 2 or len(sheet.lines) - first > 2 * width + TITLE_LINES or not all(map(is_reading, cells)):
        return None
    rows = [row for row in sheet.split(delimiter, first) if _holds_numbers(row[1])]
    if len(rows) > width + 1 or all(all(cells) or not any(cells) for _, cells in rows):
        rows = [row for row in rows if any(row[1])]  # here a row of empty cells only parts the others
    if len(rows) == width - 1 > 1 and not any(cells[-1] for _, cells in rows):  # each ends in its delimiter
        rows, width = [(line, cells[:-1]) for line, cells in rows], width - 1
    return rows if all(len(cells) == width and all(map(is_reading, cells)) for _, cells in rows) else None


def _under_its_titles(rows: list[Row], titles: Sequence[str], delimiter: str) -> Square | None:
    """The rows as a Square; None if they are not square, or are only the end of something longer."""
    top, width = rows[0][1], len(rows[0][1])
    are_numbered = top == list(map(str, range(width))) or (width > _LIST_WIDTH and _are_whole_names(top))
    earlier = [_split(line, delimiter) for line in titles if not line.lstrip().startswith("#")]
    if any(len(cells) >= width and is_reading(cells[-1]) and any(cells) for cells in earlier):
        return None
    if len(rows) == width + 1 and are_numbered and _blank_diagonal(rows[1:]):
        return Square(rows[1:], titles, top)
    above = _split(titles[-1].lstrip("# "), delimiter) if titles else []
    if len(rows) != width or (len(above) == width + 1 and not above[0]):
        return None
    are_names = (
        len(set(filter(None, above))) == len(above) == width and title_heading(titles[-1:]) == Declared()
    )
    if are_names and not (delimiter == " " and titles[-1].startswith("#")):  # that is more likely a remark
        return Square(rows, titles[:-1], above)
    return Square(rows, titles)


def _are_whole_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) > 1 and all(map(str.isdecimal, cells))


def _holds_numbers(cells: list[str]) -> bool:
    """Whether a row can belong to the square, as an empty line or a comment cannot.

    A row of empty cells can, since it is a node that sends to nobody.
    """
    return (len(cells) > 1 or any(cells)) and not cells[0].startswith(("#", "```"))


def _number(cell: str) -> float | None:
    return 0.0 if cell.lower() in NO_READING else TRUTH.get(cell.lower(), as_number(cell))


def _blank_diagonal(rows: list[Row]) -> bool:
    return all(_number(cells[place]) == 0 for place, (_, cells) in enumerate(rows))


def _could_name_a_node(cell: str) -> bool:
    number = as_number(cell)
    return number is not None and number >= 0 and number == round(number)


def _is_no_other_form(square: Square, sheet: Sheet, options: LinkFileOptions) -> bool:
    """Whether it is truly a square.

    Numbered nodes make a list of links, or a matrix with names, look like one.
    """
    rows, where = [cells for _, cells in square.rows], sheet.where(square.rows[0][0])
    if square.names is None and _has_numbers_for_names(rows, where):
        return False
    if len(rows) <= _LIST_WIDTH:
        return _is_no_list(rows, where, options)
    if [cells[0] for cells in rows] == list(map(str, range(len(rows)))) and not _blank_diagonal(square.rows):
        raise InputError(f"{where}: does the first column count the rows? Remove it, or add a header.")
    return True


def _has_numbers_for_names(rows: list[list[str]], where: str) -> bool:
    """Whether the top and the side hold names: different whole numbers, by an empty corner or counting up."""
    corner, names, labels = rows[0][0], rows[0][1:], [cells[0] for cells in rows[1:]]
    if not (_are_whole_names(names) and _are_whole_names(labels)):
        return False
    if not corner:
        return bool(set(names) & set(labels))
    numbers = list(map(int, names))
    if len(rows) <= _LIST_WIDTH or names != labels or numbers != sorted(numbers):
        return False
    if numbers[0] > 1 or numbers[-1] - numbers[0] >= len(numbers):
        raise InputError(
            f"{where}: are the first row and the first column names? If so, empty the corner. If not, put "
            "names round the matrix."
        )
    return True


def _is_no_list(rows: list[list[str]], where: str, options: LinkFileOptions) -> bool:
    """Whether two or three rows are a matrix, and not a list of links.

    A list has no link twice, and none from a node to itself. A matrix's diagonal is all alike.
    """
    if not all(_could_name_a_node(cell) for cells in rows for cell in cells[:2]):
        return True
    links = {tuple(map(as_number, cells[:2])) for cells in rows}
    if len(rows) < _LIST_WIDTH:
        return options.measure != "adjacency" or {end for link in links for end in link} <= {0, 1}
    is_a_list = len(links) == len(rows) and all(sender != receiver for sender, receiver in links)
    is_a_matrix = len({_number(cells[place]) for place, cells in enumerate(rows)}) == 1
    if is_a_list and is_a_matrix:
        raise InputError(
            f"{where}: are these three links, or a matrix of three nodes? Add a header with `sender` and "
            "`receiver`, or put the nodes' names round the matrix."
        )
    return is_a_matrix or (
        options.measure == "adjacency" and {end for link in links for end in link} <= {0, 1}
    )


def read_square(square: Square, label: str, where: str, options: LinkFileOptions, reader: Reader) -> LinkRows:
    """The links of a square. With no measure named, it must hold only 0 and 1."""
    count, declared = len(square.rows), title_heading(square.titles)
    if count**2 > MAX_TABLE_ROWS:
        raise InputError(f"{where}: a matrix may have at most {MAX_TABLE_ROWS:,} cells.")
    names = square.names or numbered(count)
    cells = [
        (line, sender, receiver, cell)
        for sender, (line, row) in zip(names, square.rows, strict=True)
        for receiver, cell in zip(names, row, strict=True)
    ]
    if declared.measure is None and options.measure is None:
        if {_number(text) for text in {cell[3] for cell in cells}} != {0, 1}:
            raise InputError(f"{where}: the matrix has no header, so what are these numbers? {WHICH_MEASURE}")
        declared = Declared(MEASURES["adjacency"])
    order = ", in the order of the scenario's nodes" if square.names is None else ""
    reader.notes.append(f"{label}: {ROWS_SEND}{order}")
    return replace(matrix_rows(settle(declared, options, where), cells), by_position=square.names is None)
