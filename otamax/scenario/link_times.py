"""Links over time. A row holds until its link's next one, and a link is not there before its first."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from baseband.arrays import Floats, Ints
from otamax.errors import InputError
from otamax.files import as_named
from otamax.scenario.link_rows import LinkRow, LinkRows
from otamax.scenario.times import TimeReader
from otamax.scenario.timetable import Timetable

Ends = tuple[str, str]


@dataclass(frozen=True, eq=False)
class LinkHistory:
    """A file's rows as it has them. Each array has shape (rows,)."""

    ends: list[Ends]
    links: Ints  # places in `ends`
    times_s: Floats
    levels_db: Floats  # in the measure's default unit; NaN for a link that is gone
    dated_as: str | None

    def timetable(self, names: Sequence[str], directed: bool) -> Timetable:
        """Its owners are `Topology.ids`, and its number the level. Rows of one time are averaged."""
        number_of = {name: number for number, name in enumerate(names)}
        meant = as_named({end for ends in self.ends for end in ends}, names)
        place = {cell: number_of[name] for cell, name in meant.items()}
        senders, receivers = np.array([(place[a], place[b]) for a, b in self.ends]).T[:, self.links]
        ids, times_s, levels_db = receivers * len(names) + senders, self.times_s, self.levels_db
        if not directed:
            ids = np.append(ids, senders * len(names) + receivers)
            times_s, levels_db = np.tile(times_s, 2), np.tile(levels_db, 2)
        moments, which = np.unique(ids + 1j * times_s, return_inverse=True)
        live = np.bincount(which, ~np.isnan(levels_db))
        mean_db = np.bincount(which, np.nan_to_num(levels_db)) / np.where(live > 0, live, np.nan)
        return Timetable(moments.real.astype(int), moments.imag.copy(), mean_db[:, None], self.dated_as)


class HistoryReader:
    def __init__(self, found: LinkRows, source: str, where: Callable[[int], str]) -> None:
        if found.time_heading is None:
            raise InputError(
                f"{source} has no column of times, which `over_time` needs. Give a table with the columns "
                "time, sender and receiver."
            )
        self._clock = TimeReader(found.time_heading[1], where, found.time_heading[0])
        self._links: dict[Ends, int] = {}
        self._rows = array("d")

    def add(self, ends: Ends, row: LinkRow, level_db: float | None, delivered: float | None) -> None:
        link, time_s = (
            self._links.setdefault(ends, len(self._links)),
            self._clock.seconds(row.time or "", row.line),
        )
        numbers = (np.nan if number is None else number for number in (level_db, delivered))
        self._rows.extend([link, time_s, *numbers, row.any_channel])

    def history(self, least_delivery: float) -> LinkHistory:
        links, written_s, levels_db, delivered, any_channel = np.frombuffer(self._rows).reshape(-1, 5).T
        times_s, dated_as = self._clock.settle(written_s)
        levels_db = np.where(delivered < least_delivery, np.nan, levels_db)
        # A row for every channel gives way to one of the same time for the chosen channel.
        moments = links + 1j * times_s
        kept = (any_channel == 0) | ~np.isin(moments, moments[any_channel == 0])
        return LinkHistory(
            list(self._links), links[kept].astype(int), times_s[kept], levels_db[kept], dated_as
        )
