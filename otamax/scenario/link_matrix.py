"""Links as a square matrix with names. Rows send and columns receive."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import TITLE_LINES, Header, as_number, early_rows, split_rows
from otamax.scenario.limits import MAX_LINK_ROWS
from otamax.scenario.link_rows import MEASURES, NO_LINK, LinkRows, is_reading, link_row
from otamax.scenario.text import shorten
from otamax.words import list_some

Cell = tuple[int, str, str, str]  # line, sender, receiver, and the number as it is written

_READ_AS = {
    "gain": "gains in dB, so a 0 is a link too",
    "adjacency": "adjacency, so a 0 is no link",
    "pdr": "delivery ratios, so a 0 is no link",
}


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
        if below and delimiter == " " and len(below[0]) == len(cells) + 1:
            cells = ["", *cells]
        if below and _heads_a_matrix(cells, below):
            return Header(path, number, delimiter, ["\0", *cells[1:]], cells)
    return None


def _heads_a_matrix(cells: list[str], below: list[list[str]]) -> bool:
    corner, names, first = cells[0], cells[1:], below[0]
    if len(names) < 2 or len(first) < 2 or first[0] not in names or not is_reading(first[1]):
        return False
    if as_number(corner) is None:
        return True
    # A list of links between numbered nodes begins alike, and so does a matrix with no names.
    labels = [row[0] for row in below]
    return len(names) > 2 and len(set(labels)) == len(labels) and set(labels) <= set(names)


def read_matrix(header: Header, lines: list[str], measure: str | None, warnings: list[str]) -> LinkRows:
    said = [kind for kind in MEASURES if kind in header.columns[0].lower()]
    if measure is None and len(said) == 1:
        measure = said[0]
    if measure is None:
        measure = _guess_measure(_cells(header, lines))
        warnings.append(
            f"{header.where}: the matrix is read as {_READ_AS[measure]}. "
            "Say what it holds in its corner, or with `measure`: gain, snr, rssi, pdr or adjacency."
        )
    rows = (link_row(*cell, measure) for cell in _cells(header, lines))
    return LinkRows(measure, rows, measure == "pdr")


def _guess_measure(cells: Iterable[Cell]) -> str:
    """Gains that all lie from 0 to 1 dB are far less likely than a matrix whose zeros are no links."""
    texts = {
        text for _, sender, receiver, text in cells if sender != receiver and text.lower() not in NO_LINK
    }
    if any(text.endswith("%") for text in texts):
        return "pdr"
    numbers = set(map(as_number, texts))
    if numbers == {0} or not all(number is not None and 0 <= number <= 1 for number in numbers):
        return "gain"
    return "adjacency" if numbers <= {0, 1} else "pdr"


def _cells(header: Header, lines: list[str]) -> Iterator[Cell]:
    names, waiting = header.columns[1:], set(header.columns[1:])
    if len(waiting) < len(names) or len(names) ** 2 > MAX_LINK_ROWS:
        raise InputError(
            f"{header.where}: a matrix needs different names, and at most {MAX_LINK_ROWS:,} cells."
        )
    for line, (sender, *cells) in header.rows(lines):
        if sender not in waiting:
            raise InputError(
                f'{header.path}:{line}: "{shorten(sender)}" has a second row, or no column. '
                "A matrix needs one of each for every node."
            )
        waiting.remove(sender)
        yield from ((line, sender, name, cell) for name, cell in zip(names, cells, strict=False))
    if waiting:
        raise InputError(f"{header.where}: the matrix has no row for {list_some(sorted(waiting))}. Add it.")
