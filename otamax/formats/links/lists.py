"""Reads links from a file with no header: TOSSIM's gains, or a list of edges."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from msgspec import structs

from otamax.errors import InputError
from otamax.formats.links.headings import Declared, settle
from otamax.formats.links.matrix import Cell, title_heading, warn_of_titles
from otamax.formats.links.measures import MEASURES, WHICH_MEASURE
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.rows import LinkRows, is_reading
from otamax.formats.tables.sheet import Row, Sheet
from otamax.formats.text.numbers import as_number
from otamax.formats.text.reader import Reader

_TOSSIM_CELLS = 4  # `gain SENDER RECEIVER DB` and `noise NODE DBM VARIANCE`
_NAME_THEM = "Call the columns sender and receiver, or put the nodes' names round a matrix."


def _data_rows(sheet: Sheet, delimiter: str, first: int) -> Iterator[Row]:
    for line, cells in sheet.split(delimiter, first - 1):
        if any(cells) and not cells[0].startswith(("#", "```")):
            yield line, cells


def read_tossim(sheet: Sheet, options: LinkFileOptions) -> LinkRows | None:
    """The links of a file of TOSSIM's, whose gains are those of whole paths. None for any other form."""
    early = [(row.line, row.delimiter, row.cells) for row in sheet.early_rows]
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
    for line, (word, *cells) in _data_rows(sheet, delimiter, min(first, next(damaged, first))):
        whole = len(cells) >= _TOSSIM_CELLS - 1 and not any(cells[_TOSSIM_CELLS - 1 :])
        if whole and word.lower() == "gain":
            links.append((line, cells[0], cells[1], cells[2]))
        elif whole and word.lower() == "noise" and (level := as_number(cells[1])) is not None:
            noise_dbm[cells[0]] = level
        else:
            raise InputError(
                f"{sheet.where(line)}: write `gain SENDER RECEIVER DB` or `noise NODE DBM VARIANCE`."
            )
    if options.measure in ("gain", "rssi"):  # its nodes send 0 dBm, so both are other words for the same
        options = structs.replace(options, measure=None)
    reading = settle(Declared(MEASURES["pathgain"], "db"), options, sheet.label)
    return replace(LinkRows.of_cells(reading, links), noise_dbm=noise_dbm)


def _is_no_title(cells: list[str]) -> bool:
    """Whether a line is a damaged first row of TOSSIM's, which must not be skipped in silence."""
    if len(cells) < _TOSSIM_CELLS or cells[0].startswith("#"):
        return False
    numbers = sum(as_number(cell) is not None for cell in cells[1:_TOSSIM_CELLS])
    return numbers == _TOSSIM_CELLS - 1 or (numbers > 0 and cells[0].lower() in ("gain", "noise"))


def read_list(sheet: Sheet, options: LinkFileOptions, reader: Reader) -> LinkRows:
    """The links of a bare list, whose rows have a sender, a receiver and perhaps a number."""
    early = sheet.common_rows
    if len(early) < 2:
        raise InputError(f"{sheet.where(1)}: no header row, or no link, found. {_NAME_THEM}")
    first, width, where = early[0].line, len(early[0].filled), sheet.where(early[0].line)
    rows = list(_data_rows(sheet, early[0].delimiter, first))
    declared = title_heading(sheet.lines[: first - 1])
    if options.measure is None and declared.measure is None:
        question = {2: "are these rows links?", 3: "what is the third column?"}.get(
            width, "what are these numbers?"
        )
        raise InputError(f"{where}: the file has no header, so {question} {WHICH_MEASURE}")
    warn_of_titles(sheet, first - 1, reader)
    reading = settle(declared, options, where)
    measure = reading.measure.name
    if width > 3 or (width == 2 and measure != "adjacency"):
        raise InputError(f"{where}: a row has {width} cells. Write sender, receiver and {measure}.")
    reader.notes.append(f"{sheet.label}: the first column sends, and the second receives")
    return LinkRows.of_cells(reading, _list_rows(rows, width, sheet))


def has_a_header(sheet: Sheet) -> bool:
    """Whether the first row is a header: words over numbers, or two names that no other row has."""
    if len(sheet.common_rows) < 2:
        return False
    first, *rest = (row.filled for row in sheet.common_rows)
    if not all(map(is_reading, first[2:])):
        return True
    named = Counter(name for cells in rest for name in cells[:2])
    return len(first) == 2 and all(as_number(name) is None and not named[name] for name in first)


def _list_rows(rows: list[Row], width: int, sheet: Sheet) -> Iterator[tuple[int, str, str, str | None]]:
    """Each row's line, sender, receiver and number. All must be as wide as the first."""
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            cause = "With decimal commas, separate the cells by semicolons."
            raise InputError(
                f"{sheet.where(line)}: this row has {len(cells)} cells and the first has {width}. "
                + ("Add the missing cells, or remove the row." if len(cells) < width else cause)
            )
        yield line, cells[0], cells[1], cells[2] if width > 2 else None
