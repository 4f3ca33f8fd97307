"""Links as a square of bare numbers, in a file or a numpy array. Rows send and columns receive."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import DELIMITERS, TITLE_LINES, Row, as_number, split_rows
from otamax.scenario.limits import MAX_LINK_ROWS
from otamax.scenario.link_headings import Heading, settle
from otamax.scenario.link_matrix import matrix_rows, title_heading
from otamax.scenario.link_rows import NO_LINK, TRUTH, LinkRows, is_reading
from otamax.scenario.listed_values import numbered
from otamax.scenario.measures import MEASURES, WHICH_MEASURE
from otamax.scenario.model import LinkFileOptions

_LIST_WIDTH = 3  # sender, receiver and a number


@dataclass(frozen=True)
class Square:
    rows: list[Row]
    titles: Sequence[str] = ()  # the lines above them
    names: list[str] | None = None  # from a line above them


def find_square(lines: list[str], path: Path, options: LinkFileOptions) -> Square | None:
    """As many rows of numbers as each is wide, perhaps under a line of names. None for any other form."""
    for first in range(min(len(lines), TITLE_LINES)):
        for delimiter in DELIMITERS:
            cells = _split(lines[first], delimiter)
            if (
                len(cells) > 1
                and all(map(is_reading, cells))
                and (found := _at(lines, first, delimiter, path))
            ):
                return found if _is_no_other_form(found, path, options) else None
        if _is_data(lines[first]):
            break
    return None


def _is_data(line: str) -> bool:
    """A line of numbers, with at most two names before them, is no title."""
    cells = re.split(r"[\s,;|]+", line.strip().rstrip(",;|"))
    numbers = sum(map(is_reading, filter(None, cells)))
    return (
        not line.lstrip().startswith("#")
        and numbers > 0
        and is_reading(cells[-1])
        and len(cells) - numbers <= 2
    )


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip().strip('"') for cell in (line.split() if delimiter == " " else line.split(delimiter))]


def _at(lines: list[str], first: int, delimiter: str, path: Path) -> Square | None:
    width = len(_split(lines[first], delimiter))
    if width**2 > 2 * MAX_LINK_ROWS or len(lines) - first > 2 * width + TITLE_LINES:
        return None
    rows = [row for row in split_rows(lines, delimiter, first, path) if _holds_numbers(row[1])]
    if len(rows) == width - 1 and not any(cells[-1] for _, cells in rows):  # each ends in its delimiter
        rows, width = [(line, cells[:-1]) for line, cells in rows], width - 1
    if width < 2 or any(len(cells) != width or not all(map(is_reading, cells)) for _, cells in rows):
        return None
    if len(rows) == width + 1 and rows[0][1] == list(map(str, range(width))) and _blank_diagonal(rows[1:]):
        return Square(rows[1:], lines[:first], rows[0][1])  # pandas numbers the columns
    above = _split(lines[first - 1].lstrip("# "), delimiter) if first else []
    if len(rows) != width or (len(above) == width + 1 and not above[0]):
        return None
    named = (
        len(set(above)) == width == len(above)
        and all(above)
        and title_heading([lines[first - 1]]) == Heading()
    )
    if named and not (delimiter == " " and lines[first - 1].startswith("#")):
        return Square(rows, lines[: first - 1], above)
    return Square(rows, lines[:first])


def _holds_numbers(cells: list[str]) -> bool:
    """A row of empty cells is a node that sends to nobody, and an empty line is nothing."""
    return (len(cells) > 1 or any(cells)) and not cells[0].startswith(("#", "```"))


def _number(cell: str) -> float | None:
    return 0.0 if cell.lower() in NO_LINK else TRUTH.get(cell.lower(), as_number(cell))


def _blank_diagonal(rows: list[Row]) -> bool:
    return all(_number(cells[place]) == 0 for place, (_, cells) in enumerate(rows))


def _could_name_a_node(cell: str) -> bool:
    number = as_number(cell)
    return number is not None and number >= 0 and number == round(number)


def _is_no_other_form(square: Square, path: Path, options: LinkFileOptions) -> bool:
    """Numbered nodes make a list of links, or a matrix with names, look like a square."""
    rows, where = [cells for _, cells in square.rows], f"{path}:{square.rows[0][0]}"
    if square.names is None and _has_numbers_for_names(rows, where):
        return False
    if len(rows) <= _LIST_WIDTH:
        return _is_no_list(rows, where, options)
    if [cells[0] for cells in rows] == list(map(str, range(len(rows)))) and not _blank_diagonal(square.rows):
        raise InputError(f"{where}: does the first column count the rows? Remove it, or add a header.")
    return True


def _has_numbers_for_names(rows: list[list[str]], where: str) -> bool:
    """Different whole numbers stand along the top and down the side, by an empty corner or counting up."""
    corner, names, labels = rows[0][0], rows[0][1:], [cells[0] for cells in rows[1:]]
    if not all(len(set(side)) == len(side) > 1 and all(map(str.isdecimal, side)) for side in (names, labels)):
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
    """A list has no link twice, and none from a node to itself. A matrix's diagonal is all alike."""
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


def read_square(square: Square, where: str, options: LinkFileOptions) -> LinkRows:
    count, said = len(square.rows), title_heading(square.titles)
    if count**2 > MAX_LINK_ROWS:
        raise InputError(f"{where}: a matrix may have at most {MAX_LINK_ROWS:,} cells.")
    names = square.names or numbered(count)
    cells = [
        (line, sender, receiver, cell)
        for sender, (line, row) in zip(names, square.rows, strict=True)
        for receiver, cell in zip(names, row, strict=True)
    ]
    if said.measure is None and options.measure is None:
        if {_number(text) for text in {cell[3] for cell in cells}} != {0, 1}:
            raise InputError(f"{where}: the matrix has no header, so what are these numbers? {WHICH_MEASURE}")
        said = Heading(MEASURES["adjacency"])
    return replace(matrix_rows(settle(said, options, where), cells), by_position=square.names is None)
