"""Links over time. A row holds until its link's next one, and a link is not there before its first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from baseband.arrays import Floats, Ints
from otamax.files import as_named
from otamax.formats.timetable import Timetable

Ends = tuple[str, str]


@dataclass(frozen=True, eq=False)
class LinkHistory:
    """The rows of a file of links with their times. Each array has shape (rows,)."""

    ends: list[Ends]
    links: Ints  # places in `ends`
    times_s: Floats
    levels_db: Floats  # in the measure's default unit; NaN for a link that is gone
    dated_as: str | None

    def timetable(self, names: Sequence[str], directed: bool) -> Timetable:
        """The history for these nodes.

        Its owners are `Topology.ids`, and its number the level. Rows of one time are averaged.
        """
        count, number_of = len(names), {name: number for number, name in enumerate(names)}
        meant = as_named({end for ends in self.ends for end in ends}, names)
        place = {cell: number_of[name] for cell, name in meant.items()}
        senders, receivers = np.array([(place[a], place[b]) for a, b in self.ends]).T[:, self.links]
        ids, times_s, levels_db = _averaged(receivers * count + senders, self.times_s, self.levels_db)
        if not directed:
            ids, times_s, levels_db = _both_ways(ids, times_s, levels_db, count)
        return Timetable(ids, times_s, levels_db[:, None], self.dated_as)


def _averaged(ids: Ints, times_s: Floats, levels_db: Floats) -> tuple[Ints, Floats, Floats]:
    """One row for each link and time, sorted by both."""
    moments, which = np.unique(ids + 1j * times_s, return_inverse=True)
    live = np.bincount(which, ~np.isnan(levels_db))
    mean_db = np.bincount(which, np.nan_to_num(levels_db)) / np.where(live > 0, live, np.nan)
    return moments.real.astype(int), moments.imag.copy(), mean_db


def _both_ways(ids: Ints, times_s: Floats, levels_db: Floats, count: int) -> tuple[Ints, Floats, Floats]:
    """The rows of an undirected network.

    At each time, a pair has the mean of those of its two directions that are there.

    A row that ends a direction which is not there means the other, as in a log of contacts.
    """
    turned = ids % count * count + ids // count
    pairs, ways = np.minimum(ids, turned), (ids > turned).astype(int)
    order = np.lexsort((times_s, pairs))
    rows = zip(*(column[order].tolist() for column in (pairs, times_s, ways, levels_db)), strict=True)
    merged = []
    for pair, of_pair in groupby(rows, key=lambda row: row[0]):
        there: dict[int, float] = {}  # the level of each way that is
        for time_s, at_once in groupby(of_pair, key=lambda row: row[1]):
            given = {way: level_db for *_, way, level_db in at_once}
            if all(math.isnan(level_db) and way not in there for way, level_db in given.items()):
                there = {}
            there = {way: level_db for way, level_db in (there | given).items() if not math.isnan(level_db)}
            merged.append((pair, time_s, sum(there.values()) / len(there) if there else math.nan))
    one_way, moments_s, mean_db = np.array(merged).T
    both = np.append(one_way, one_way % count * count + one_way // count)
    return _averaged(both, np.tile(moments_s, 2), np.tile(mean_db, 2))
