"""The node table, as spreadsheets and people save it."""

import csv
import io
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.text import read_text, shorten, suggest
from otamax.scenario.tree import Item
from sdr_node.settings import MAX_NODES

COLUMNS = ("name", "value", "x", "y", "radio")

_NUMERIC = ("value", "x", "y")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 50
_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or one

Row = tuple[int, list[str]]


def _rows(lines: list[str], delimiter: str, first: int, path: Path) -> Iterator[Row]:
    number = first
    try:
        if delimiter == " ":
            for number, line in enumerate(lines, first):
                yield number, shlex.split(line) if '"' in line else line.split()
            return
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = first + reader.line_num
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}:{number}: cannot split this row: {error}. Check its quotes.") from error


def _column(cell: str) -> str:
    """`Value (°C)` is the column `value`."""
    return re.sub(r"\s*[(\[].*[)\]]$", "", cell.lstrip("# ")).lower()


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The early line and the delimiter that name the most known columns, `name` among them."""
    found = []
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            if len(line) < 10_000 and line.count('"') % 2 == 0 and "name" in line.lower():
                header = [
                    _column(cell) for _, cells in _rows([line], delimiter, number, path) for cell in cells
                ]
                if "name" in header:
                    found.append((len(set(header) & set(COLUMNS)), number, delimiter, header))
    if not found:
        raise InputError(f"{path}:1: no header row found. Start the table with the columns name and value.")
    return max(found, key=lambda candidate: candidate[0])[1:]


def _check_header(header: list[str], where: str) -> list[str]:
    """Returns warnings."""
    for column in COLUMNS:
        if header.count(column) > 1:
            raise InputError(f'{where}: the column "{column}" appears twice. Remove or rename one.')
    missing = [column for column in COLUMNS if column not in header]
    unknown = [column for column in header if column and column not in COLUMNS]
    for column in unknown:
        if (hint := suggest(column, missing)).startswith("Did"):
            raise InputError(f'{where}: there is no column "{shorten(column)}". {hint}')
    if "value" in missing and unknown:
        raise InputError(f'{where}: no column is called "value". Rename the one that holds the values.')
    return [f'{where}: the column "{shorten(column)}" is ignored.' for column in unknown]


def _settle_decimals(cells: list[Item]) -> None:
    """Read decimal commas, unless they could as well separate thousands."""
    commas = [cell for cell in cells if "," in str(cell.value)]
    if not commas:
        return
    points = [cell for cell in cells if "." in str(cell.value)]
    if points or all(_GROUPED.fullmatch(str(cell.value)) for cell in commas):
        raise commas[0].error(
            f"the comma in {commas[0].describe()} may mark decimals or thousands. "
            "Write every number with a decimal point and no thousands separator."
        )
    for cell in commas:
        cell.value = str(cell.value).replace(",", ".")


def read_table(path: Path) -> tuple[list[Item], list[str]]:
    """A mapping for each node, and warnings."""
    lines = read_text(path).split("\n")
    start, delimiter, header = _find_header(lines, path)
    warnings = _check_header(header, f"{path}:{start}")
    nodes: list[Item] = []
    numbers: list[Item] = []
    for number, cells in _rows(lines[start:], delimiter, start + 1, path):
        where = f"{path}:{number}"
        if not any(cells) or cells[0] == "```" or [_column(cell) for cell in cells] == header:
            continue
        if cells[0].startswith("#") and (len(cells) < len(header) or cells[0].startswith("# ")):
            continue
        if any(cells[len(header) :]) or (
            delimiter == " " and len(cells) < len(header) - (header[-1] == "radio")
        ):
            raise InputError(
                f"{where}: this row has {len(cells)} cells and the header has {len(header)}. "
                "With decimal commas, separate the cells by semicolons."
            )
        if len(nodes) == MAX_NODES:
            raise InputError(f"{where}: more than the limit of {MAX_NODES:,} nodes.")
        pairs = list(zip(header, cells, strict=False))
        if delimiter == "," and any(c and not key for key, c in pairs[header.index("name") :]):
            raise InputError(f"{where}: a cell stands under no column. With decimal commas, use semicolons.")
        row = {key: Item(cell, where) for key, cell in pairs if cell and key in COLUMNS}
        numbers += [row[key] for key in _NUMERIC if key in row]
        nodes.append(Item(row, where))
    # A spreadsheet's total would pass for the largest value.
    if nodes and str(nodes[-1].get("name").value).lower().rstrip(":") in _SUMMARIES:
        raise nodes[-1].error("this last row looks like a summary. Remove it, or give the node another name.")
    _settle_decimals(numbers)
    return nodes, warnings
