"""The rows that every form of a file of links is read into, with their cells still as text."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from otamax.formats.links.headings import Interpretation
from otamax.formats.tables.times import TimeReader
from otamax.formats.text.numbers import NO_READING, begins_as_a_number

TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class LinkRow(NamedTuple):
    """One link's cells as they are written. A cell is None where the file has no such column."""

    line: int
    sender: str
    receiver: str
    strength: str | None
    delivery: str | None  # a delivery ratio, or an adjacency
    any_channel: bool = False  # the row holds for every channel
    time: str | None = None


@dataclass(frozen=True)
class LinkRows:
    """The rows of a file of links, and how to read their cells."""

    reading: Interpretation
    rows: Iterable[LinkRow]
    pdr: Interpretation | None = None  # of the rows' `delivery`, if that is a ratio
    noise_dbm: Mapping[str, float] = field(default_factory=dict)  # by receiver, where the file gives it
    zero_is_link: bool = True  # of a strength in dB, as far as the form tells
    names: Sequence[str] | None = None  # all nodes, where the form gives them an order
    by_position: bool = False  # the nodes have no names of their own
    clock: TimeReader | None = None  # of a table with times
    close: Callable[[], None] = lambda: None  # says how it was read, once it has been

    @classmethod
    def of_cells(
        cls, reading: Interpretation, cells: Iterable[tuple[int, str, str, str | None]]
    ) -> "LinkRows":
        """The rows of a form that has one number for a link. Each cell has its line, sender and receiver."""
        if reading.measure.is_strength:
            return cls(reading, (LinkRow(*cell, None) for cell in cells))
        rows = (LinkRow(line, sender, receiver, None, text) for line, sender, receiver, text in cells)
        return cls(reading, rows, reading if reading.measure.name == "pdr" else None)


def is_reading(cell: str) -> bool:
    """Whether a cell is a number, or says that there is no link."""
    return cell.lower() in NO_READING or cell.lower() in ("inf", "true", "false") or begins_as_a_number(cell)


def natural_order(name: str) -> list[tuple[int, str]]:
    """A key for sorting names, by which n2 comes before n10."""
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]
