"""The node table."""

from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import DecimalMarks, Header
from otamax.scenario.text import Reader, shorten, suggest
from otamax.scenario.tree import Item
from sdr_node.settings import MAX_NODES

COLUMNS = ("name", "value", "x", "y", "z", "radio")

_OTHER_NAMES = dict.fromkeys(("id", "node", "mac"), "name")
_NUMERIC = ("value", "x", "y", "z")
_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")


def _find_header(lines: list[str], path: Path) -> Header:
    """A column called `name` is the name, whatever others could be."""
    plain = {column: column for column in COLUMNS}
    header = Header.find(lines, path, plain, lambda known: "name" in known)
    if header is None or not set(header.columns) & set(_NUMERIC):
        header = (
            Header.find(lines, path, plain | _OTHER_NAMES, lambda known: "name" in known and len(known) > 1)
            or header
        )
    if header is None:
        header = Header.find(lines, path, plain | _OTHER_NAMES, lambda known: "name" in known)
    if header is None:
        raise InputError(f"{path}:1: no header row found. Start the table with the columns name and value.")
    return header


def _check_header(header: Header, needs_values: bool) -> list[str]:
    """Returns warnings."""
    missing = [column for column in COLUMNS if column not in header.columns]
    unknown = [column for column in header.columns if column and column not in COLUMNS]
    for column in unknown:
        if (hint := suggest(column, [other for other in missing if other != "z"])).startswith("Did"):
            raise InputError(f'{header.where}: there is no column "{shorten(column)}". {hint}')
    if "value" in missing and unknown and needs_values:
        raise InputError(
            f'{header.where}: no column is called "value". Rename the one that holds the values.'
        )
    return [f'{header.where}: the column "{shorten(column)}" is ignored.' for column in unknown]


def read_table(path: Path, reader: Reader, needs_values: bool = True) -> list[Item]:
    """A mapping for each node."""
    lines = reader.text(path).split("\n")
    header, marks = _find_header(lines, path), DecimalMarks()
    reader.warnings += _check_header(header, needs_values)
    nodes: list[Item] = []
    for number, cells in header.rows(lines, optional=header.columns[-1] == "radio"):
        where = f"{path}:{number}"
        if len(nodes) == MAX_NODES:
            raise InputError(f"{where}: more than the limit of {MAX_NODES:,} nodes.")
        row = {
            key: Item(marks.read(cell, where.__str__) if key in _NUMERIC else cell, where)
            for key, cell in zip(header.columns, cells, strict=False)
            if cell and key in COLUMNS
        }
        nodes.append(Item(row, where))
    # A spreadsheet's total would pass for the largest value.
    if nodes and str(nodes[-1].get("name").value).lower().rstrip(":") in _SUMMARIES:
        raise nodes[-1].error("this last row looks like a summary. Remove it, or give the node another name.")
    marks.check()
    return nodes
