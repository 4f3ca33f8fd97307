"""The node table."""

from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import (
    SUMMARIES,
    DecimalMarks,
    Header,
    as_number,
    common_rows,
    heading_unit,
    split_rows,
)
from otamax.scenario.text import Reader, shorten, suggest
from otamax.scenario.tree import Item
from otamax.words import list_some
from sdr_node.told.settings import MAX_NODES

COLUMNS = ("name", "value", "x", "y", "z", "radio")

METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **{"cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048},
}

_OTHER_NAMES = dict.fromkeys(("id", "node", "mac"), "name")
_PLAIN = {column: column for column in COLUMNS}
_RARER_WORDS = {
    **{thing + tail: "name" for thing in ("mote", "node", "sensor") for tail in ("", "id", "_id")},
    **{
        form.format(axis): axis
        for axis in "xyz"
        for form in ("{}_location", "{}_position", "{}_pos", "{}_coord", "{}_m", "pos_{}", "position_{}")
    },
}
NODE_HEADINGS = _PLAIN | _OTHER_NAMES | _RARER_WORDS
_NUMERIC = ("value", "x", "y", "z")


def _find_header(lines: list[str], path: Path) -> Header:
    """A column called `name` is the name, whatever others could be. Rarer words count where they help."""
    header = Header.find(lines, path, _PLAIN, lambda known: "name" in known)
    if header is None or not set(header.columns) & set(_NUMERIC):
        header = Header.find(lines, path, _PLAIN | _OTHER_NAMES, _names_and_more) or header
    try:
        wider = Header.find(lines, path, NODE_HEADINGS, _names_and_more)
    except InputError:  # two columns could mean the same
        if header is None:
            raise
        wider = None
    if wider and (header is None or _known(wider) > _known(header)):
        return wider
    header = header or Header.find(lines, path, _PLAIN | _OTHER_NAMES, lambda known: "name" in known)
    if header is None:
        raise InputError(_lack_of_header(lines, path))
    return header


def _names_and_more(known: set[str]) -> bool:
    return "name" in known and len(known) > 1


def _known(header: Header) -> int:
    return len(set(header.columns) & set(COLUMNS))


def _lack_of_header(lines: list[str], path: Path) -> str:
    _, rows = common_rows(lines, path)
    number, cells = rows[0] if rows else (1, lines[0].split()[:1])
    if all(as_number(cell) is None for cell in cells) and any(cells):
        columns = list_some([f'"{shorten(cell)}"' for cell in cells])
        return f'{path}:{number}: which of the columns {columns} holds the names? Call it "name".'
    return f"{path}:{number}: no header row found. Start the table with the columns name and value."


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
    written = next(split_rows(lines[header.line - 1 : header.line], header.delimiter, 0, path))[1]
    for cell, column in zip(written, header.columns, strict=True):
        if column in ("x", "y", "z") and METRES.get(unit := heading_unit(cell, ()) or "m") != 1:
            reader.other_unit = f"{header.where}: these positions are in {shorten(unit)}"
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
    if nodes and str(nodes[-1].get("name").value).lower().rstrip(":") in SUMMARIES:
        raise nodes[-1].error("this last row looks like a summary. Remove it, or give the node another name.")
    marks.check()
    return nodes
