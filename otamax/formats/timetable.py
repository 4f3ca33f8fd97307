"""Timetables, which files of motion, links and readings are read into.

Each row has an owner, a time and some numbers. An owner is a node or a link.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from baseband.arrays import Floats, Ints

TIME_DECIMALS = 9  # so that three rounds of 0.7 s end at a row of 2.1 s, and not just before it


@dataclass(frozen=True, eq=False)
class Timetable:
    """Rows of an owner, a time and some numbers.

    Rows are sorted by owner, and each owner's by their times, which differ.
    """

    owners: Ints
    times_s: Floats
    numbers: Floats  # (rows, columns)
    dated_as: str | None = None  # the kind of its times, while they count from 1970 or from midnight

    def from_start(self, start_s: float) -> "Timetable":
        """The same, with dated times counted from `start_s`."""
        if not self.dated_as:
            return self
        return Timetable(self.owners, np.round(self.times_s - start_s, 6), self.numbers)

    @classmethod
    def joined(cls, tables: Sequence["Timetable"]) -> "Timetable":
        """One table from several that have no owner in common, and no dates."""
        if len(tables) == 1:
            return tables[0]
        columns = zip(*((table.owners, table.times_s, table.numbers) for table in tables), strict=True)
        owners, times_s, numbers = map(np.concatenate, columns)
        order = np.argsort(owners, kind="stable")
        return cls(owners[order], times_s[order], numbers[order])

    def renumbered(self, owners: Ints) -> "Timetable":
        """The same rows for other owners. `owners` has the new number of each."""
        order = np.argsort(new := owners[self.owners], kind="stable")
        return Timetable(new[order], self.times_s[order], self.numbers[order], self.dated_as)

    @cached_property
    def _keys(self) -> np.ndarray:
        """Each row's owner + j·time. numpy sorts by the real part first, so one search serves all owners."""
        return self.owners + 1j * self.times_s

    @cached_property
    def first_rows(self) -> Ints:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @cached_property
    def _last_rows(self) -> Ints:
        return np.append(self.first_rows[1:], len(self.owners)) - 1

    @cached_property
    def listed(self) -> Ints:
        """The owners that have rows. The methods below give an entry for each."""
        return self.owners[self.first_rows]

    @cached_property
    def _moments_s(self) -> Floats:
        return np.unique(self.times_s)

    def moments_passed(self, time_s: float) -> int:
        """How many of the table's times have come. While this stays the same, so do the `rows_at`."""
        return int(self._moments_s.searchsorted(time_s, side="right"))

    def next_moment_s(self, time_s: float) -> float:
        """The time of the first row after this time; infinite if there is none."""
        return float(self._moments_s[self.moments_passed(time_s) :].min(initial=np.inf))

    def _rows_after(self, time_s: float) -> Ints:
        return self._keys.searchsorted(self.listed + 1j * time_s, side="right")

    def rows_at(self, time_s: float) -> Ints:
        """For each owner, the row that holds at this time; −1 before its first."""
        after = self._rows_after(time_s)
        return np.where(after > self.first_rows, after - 1, -1)

    def along_at(self, time_s: float) -> Floats:
        """Each listed owner's numbers at this time, interpolated linearly between its rows.

        An owner's first row holds before that row's time, and its last row holds ever after.
        """
        next_rows = self._rows_after(time_s)
        before, after = np.maximum(next_rows - 1, self.first_rows), np.minimum(next_rows, self._last_rows)
        began_s, start = self.times_s[before], self.numbers[before]
        share = (time_s - began_s) / np.where(after > before, self.times_s[after] - began_s, np.inf)
        return start + share[:, None] * (self.numbers[after] - start)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timetable) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self._keys.tobytes() + self.numbers.tobytes()).hexdigest()


@dataclass(frozen=True)
class LinkTimetable:
    """Links that change over time.

    Its owners are the links' `Topology.ids`. Its numbers are the gain and the level as it was measured, and
    both are NaN while a link is gone.
    """

    rows: Timetable
    measure: str  # of the level
    keys: dict[str, Any] = field(default_factory=dict, compare=False)  # of `topology`, as they were given


@dataclass(frozen=True)
class Timetables:
    """All of a scenario's timetables. The owners of `paths` and `readings` are the nodes, by their places."""

    paths: Timetable | None = None  # x, y and z in metres
    links: LinkTimetable | None = None
    readings: Timetable | None = None  # NaN is no reading
