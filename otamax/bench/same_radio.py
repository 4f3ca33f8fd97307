"""Finds one radio under two names. A serial number cannot tell: it may be blank, and clones share theirs."""

from collections import Counter
from collections.abc import Mapping
from typing import TypeVar

from sdr_node.radios import MARKS, Device

Key = TypeVar("Key")


def marks_to_leave(serials: Mapping[Key, str]) -> dict[Key, int]:
    """A different mark for each radio whose serial number another has too."""
    counts = Counter(serials.values())
    doubtful = [key for key, serial in serials.items() if counts[serial] > 1]
    return {key: number for number, key in enumerate(doubtful[:MARKS])}


def pairs_on_one_radio(marks_read: Mapping[Key, float | None]) -> list[tuple[Key, Key]]:
    """The pairs that read the same mark after all had left theirs. None is no mark."""
    first: dict[float, Key] = {}
    marks = {key: mark for key, mark in marks_read.items() if mark is not None}
    return [(first[mark], key) for key, mark in marks.items() if first.setdefault(mark, key) != key]


def find_pairs(radios: Mapping[Key, Device]) -> list[tuple[Key, Key]]:
    """The pairs that are one radio, among radios that this process has open. Raises RadioError."""
    marks = marks_to_leave({key: radio.identity["serial"] for key, radio in radios.items()})
    for key, mark in marks.items():
        radios[key].leave_mark(mark)
    return pairs_on_one_radio({key: radios[key].read_mark() for key in marks})
