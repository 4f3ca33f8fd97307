"""Reads a scenario's table of nodes: their names, values, positions and radios."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from otamax.errors import InputError
from otamax.formats.tables.columns import IGNORE, Column
from otamax.formats.tables.missing_columns import ask_for, open_table
from otamax.formats.tables.positions import PLACES, Origin, is_in_degrees, lacking_axes, take_axes
from otamax.formats.tables.sheet import SUMMARIES, Sheet
from otamax.formats.tables.table import INDEX_OF_NAMES, Table, TableKind
from otamax.formats.text.reader import Reader
from otamax.formats.text.tree import Item, from_python
from otamax.formats.text.words import did_you_mean, shorten
from otamax.scenario.loading.vectors import value_reader
from sdr_node.config import MAX_NODES

_RARER_NAMES = ("mote", "moteid", "mote_id", "nodeid", "node_id", "sensor", "sensorid", "sensor_id")
NAME = Column("name", [["name"], ["id", "node", "mac"], _RARER_NAMES, [INDEX_OF_NAMES]], holds_names=True)
VALUE = Column("value", [["value"]])
RADIO = Column("radio", [["radio"]])


def _lacks(named: Mapping[Column, int]) -> list[Column]:
    """The columns that a line lacks to be the header.

    One of the rarer words with no other is more likely part of a title, such as "Sensor readings".
    """
    is_rare = NAME in named and NAME.headings[named[NAME]] is _RARER_NAMES and named[NAME] > 0
    return [NAME] if NAME not in named or (is_rare and len(named) == 1) else []


NODES = TableKind((NAME, VALUE, *PLACES, RADIO), _lacks)

_SLIPS = ("value", "x", "y", "radio")  # a heading that is spelt nearly like one of these is asked about


@dataclass
class NodeTable:
    """Reads a table of nodes. What the rest of the scenario says decides which of its columns are needed."""

    reader: Reader
    needs_values: bool
    needs_positions: bool
    origin: Origin | None  # becomes the first position, if that is in degrees and there is none yet
    was_in_degrees: bool = False

    def read(self, sheet: Sheet) -> list[Item]:
        """A mapping for each node. Latitudes that cannot be read are passed over, if nothing needs them."""
        table = open_table(sheet, NODES, self.reader)
        if is_in_degrees(table):
            try:
                return self._read(table, in_degrees=True)
            except InputError:
                if self.needs_positions:
                    raise
            table = open_table(sheet, NODES, self.reader)
        return self._read(table, in_degrees=False)

    def _read(self, table: Table, in_degrees: bool) -> list[Item]:
        """A mapping for each row, with positions in metres."""
        texts = {field.column.name: field.place for field in map(table.take, (NAME, RADIO)) if field}
        axes = dict(zip("xyz", take_axes(table, in_degrees), strict=True))
        numbers = {key: (axis[0].place, axis[1]) for key, axis in axes.items() if axis}
        value_of = value_reader(table, VALUE, may_be_numbered=self.needs_values)
        self._check_unread(table, has_values=value_of is not None)
        nodes: list[dict[str, Any]] = []
        places: list[str] = []
        for line, cells in table.rows(optional=texts.get("radio") == len(table.headings) - 1):
            places.append(table.sheet.where(line))
            if len(nodes) == MAX_NODES:
                raise InputError(f"{places[-1]}: more than the limit of {MAX_NODES:,} nodes.")
            nodes.append({key: cells[place] for key, place in texts.items() if cells[place]})
            whose = f'node "{shorten(cells[texts["name"]])}": '
            nodes[-1] |= {key: read(cells[n], line, whose) for key, (n, read) in numbers.items() if cells[n]}
            if value_of is not None and (value := value_of(cells, line, whose)) is not None:
                nodes[-1]["value"] = value
        # A spreadsheet's total would pass for the largest value.
        if nodes and str(nodes[-1].get("name")).lower().rstrip(":") in SUMMARIES:
            raise InputError(
                f"{places[-1]}: this last row looks like a summary. Remove it, or give the node another name."
            )
        if in_degrees:
            self._to_metres(nodes, places)
        table.close()
        return [from_python(node, where) for node, where in zip(nodes, places, strict=True)]

    def _check_unread(self, table: Table, has_values: bool) -> None:
        """Refuses a column that is passed over, if it may be a slip for one that is missing."""
        missing = [column.name for column in NODES.columns if column.name in _SLIPS and not table.has(column)]
        for heading in (table.headings[place] for place in table.unread):
            if hint := did_you_mean(heading.name, missing):
                raise InputError(
                    f'{table.where}: there is no column "{shorten(heading.written)}". {hint} If not, add '
                    f"this to the scenario: {table.columns_line({heading.written: IGNORE})}"
                )
        lacking = [VALUE] if self.needs_values and not has_values else []
        if self.needs_positions:
            lacking += lacking_axes({field.column: field.rank for field in table.fields})
        if lacking and table.unread:
            raise ask_for(table, lacking)

    def _to_metres(self, nodes: list[dict[str, Any]], places: list[str]) -> None:
        """Turns the nodes' longitudes and latitudes into metres from the origin, in place."""
        for node, where in zip(nodes, places, strict=True):
            if ("x" in node) != ("y" in node):
                raise InputError(f"{where}: this row has only one of latitude and longitude. Add the other.")
        placed = [number for number, node in enumerate(nodes) if "x" in node]
        if not placed:
            return
        degrees = np.array([(nodes[number]["x"], nodes[number]["y"]) for number in placed])
        self.origin = self.origin or Origin(*degrees[0].tolist())
        metres = self.origin.metres(degrees, lambda row: places[placed[row]])
        self.was_in_degrees = True
        for number, (x, y) in zip(placed, metres.tolist(), strict=True):
            nodes[number] |= {"x": x, "y": y}
