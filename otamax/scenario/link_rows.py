"""What every form of a file of links is read into."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

STRENGTHS = ("gain", "snr", "rssi")
MEASURES = (*STRENGTHS, "pdr", "adjacency")
NO_LINK = ("", "-", "–", "—", "nan", "na", "n/a", "none", "null", "-inf")
WHICH_MEASURE = "Say what it holds with `measure` in `topology`: gain, snr, rssi, pdr or adjacency."

LinkRow = tuple[int, str, str, str | None, str | None, bool]
"""Line, sender, receiver; strength and delivery as written, or None; whether it holds for any channel."""


@dataclass(frozen=True)
class LinkRows:
    measure: str  # one of MEASURES
    rows: Iterable[LinkRow]
    has_pdr: bool = False
    noise_dbm: Mapping[str, float] = field(default_factory=dict)  # by receiver, where the file gives it


def link_row(line: int, sender: str, receiver: str, cell: str | None, measure: str) -> LinkRow:
    """For the forms that have one number for a link."""
    strength, delivery = (cell, None) if measure in STRENGTHS else (None, cell)
    return line, sender, receiver, strength, delivery, False


def is_reading(cell: str) -> bool:
    """Whether a cell is a number, or says that there is no link."""
    return cell.lower() in NO_LINK or bool(re.match(r"[-+−]?[\d.]", cell))


def natural_order(name: str) -> list[tuple[int, str]]:
    """n2 comes before n10."""
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]
