"""Links with no header: TOSSIM's gains, or a list of edges."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from msgspec import structs

from otamax.errors import InputError
from otamax.scenario.cells import TITLE_LINES, Row, as_number, common_rows, early_rows, split_rows
from otamax.scenario.link_headings import Heading, settle
from otamax.scenario.link_matrix import Cell, title_heading, warn_of_titles
from otamax.scenario.link_rows import LinkRows, is_reading
from otamax.scenario.measures import MEASURES, WHICH_MEASURE
from otamax.scenario.model import LinkFileOptions
from otamax.scenario.text import shorten
from otamax.words import list_some

_TOSSIM_CELLS = 4  # `gain SENDER RECEIVER DB` and `noise NODE DBM VARIANCE`
_NAME_THEM = "Call the columns sender and receiver, or put the nodes' names round a matrix."


def _data_rows(lines: list[str], delimiter: str, first: int, path: Path) -> Iterator[Row]:
    for line, cells in split_rows(lines, delimiter, first - 1, path):
        if any(cells) and not cells[0].startswith(("#", "```")):
            yield line, cells


def read_tossim(lines: list[str], path: Path, options: LinkFileOptions) -> LinkRows | None:
    """None for any other form. TOSSIM's gains are those of whole paths."""
    early = list(early_rows(lines, path))
    marked = [
        (number, delimiter)
        for number, delimiter, cells in early
        if len(cells) >= _TOSSIM_CELLS
        and cells[0].lower() in ("gain", "noise")
        and is_reading(cells[2] + cells[3])
    ]
    if len({number for number, _ in marked}) < 2:  # one such row may head a matrix
        return None
    links: list[Cell] = []
    noise_dbm: dict[str, float] = {}
    first, delimiter = marked[0]
    damaged = (number for number, other, cells in early if other == delimiter and _is_no_title(cells))
    for line, (word, *cells) in _data_rows(lines, delimiter, min(first, next(damaged, first)), path):
        whole = len(cells) >= _TOSSIM_CELLS - 1 and not any(cells[_TOSSIM_CELLS - 1 :])
        if whole and word.lower() == "gain":
            links.append((line, cells[0], cells[1], cells[2]))
        elif whole and word.lower() == "noise" and (level := as_number(cells[1])) is not None:
            noise_dbm[cells[0]] = level
        else:
            raise InputError(f"{path}:{line}: write `gain SENDER RECEIVER DB` or `noise NODE DBM VARIANCE`.")
    if options.measure in ("gain", "rssi"):  # its nodes send 0 dBm, so both are other words for the same
        options = structs.replace(options, measure=None)
    reading = settle(Heading(MEASURES["pathgain"], "db"), options, str(path))
    return replace(LinkRows.of_cells(reading, links), noise_dbm=noise_dbm)


def _is_no_title(cells: list[str]) -> bool:
    """A damaged first row of TOSSIM's must not be skipped in silence."""
    if len(cells) < _TOSSIM_CELLS or cells[0].startswith("#"):
        return False
    numbers = sum(as_number(cell) is not None for cell in cells[1:_TOSSIM_CELLS])
    return numbers == _TOSSIM_CELLS - 1 or (numbers > 0 and cells[0].lower() in ("gain", "noise"))


def read_list(lines: list[str], path: Path, options: LinkFileOptions, warnings: list[str]) -> LinkRows:
    delimiter, early = common_rows(lines, path)
    if len(early) < 2:
        raise InputError(f"{path}:1: no header row, or no link, found. {_NAME_THEM}")
    (first, cells), width = early[0], len(early[0][1])
    if _is_header([cells for _, cells in early]):
        columns = list_some([f'"{shorten(cell)}"' for cell in cells])
        raise InputError(f"{path}:{first}: which of the columns {columns} send and receive? {_NAME_THEM}")
    rows = list(_data_rows(lines, delimiter, first, path))
    said = title_heading(lines[: first - 1])
    if options.measure is None and said.measure is None:
        question = {2: "are these rows links?", 3: "what is the third column?"}.get(
            width, "what are these numbers?"
        )
        raise InputError(f"{path}:{first}: the file has no header, so {question} {WHICH_MEASURE}")
    warn_of_titles(lines[: first - 1], path, warnings)
    reading = settle(said, options, f"{path}:{first}")
    measure = reading.measure.name
    if width > 3 or (width == 2 and measure != "adjacency"):
        raise InputError(f"{path}:{first}: a row has {width} cells. Write sender, receiver and {measure}.")
    return LinkRows.of_cells(reading, _list_rows(rows, width, path))


def _is_header(rows: list[list[str]]) -> bool:
    """Words over numbers, or two names that no other row has."""
    first, rest = rows[0], rows[1:]
    if not all(map(is_reading, first[2:])):
        return True
    named = Counter(name for cells in islice(rest, TITLE_LINES) for name in cells[:2])
    return len(first) == 2 and all(as_number(name) is None and not named[name] for name in first)


def _list_rows(rows: list[Row], width: int, path: Path) -> Iterator[tuple[int, str, str, str | None]]:
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}:{line}: this row has {len(cells)} cells and the first has {width}. "
                "With decimal commas, separate the cells by semicolons."
            )
        yield line, cells[0], cells[1], cells[2] if width > 2 else None
