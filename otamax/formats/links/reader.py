"""Turns the rows of a file of links, whatever its form, into one level for each link."""

import math
import re
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from otamax.errors import InputError
from otamax.formats.links.cells import LinkCellReader
from otamax.formats.links.headings import Interpretation
from otamax.formats.links.history import Ends, LinkHistory
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.rows import LinkRow, LinkRows, natural_order
from otamax.formats.text.units import PERCENT
from otamax.formats.text.words import node_name, warn_of_twins

_CHANGE_DB, _CHANGE_IN_DELIVERY = 1.0, 0.1  # over time; less is a receiver's own scatter
_NUMPYS_NUMBER = re.compile(r"\d\.\d{18}e\+\d\d")  # as `savetxt` writes a node's number by default


class NoLinksError(InputError):
    """A file holds no link. A scenario cannot do without, but a network that changes can for a while."""


@dataclass(frozen=True)
class MeasuredLinks:
    """The links as a file has them. They do not depend on the scenario's channel or noise."""

    names: list[str]
    levels_db: dict[Ends, float]  # in the measure's default unit; 0 if it is no strength
    reading: Interpretation
    noise_dbm: Mapping[str, float]  # by receiver, where the file gives it
    by_position: bool  # the nodes have no names of their own
    history: LinkHistory | None = None  # with `over_time`


@dataclass(frozen=True)
class _Rows:
    """A file's rows as numbers. Each array has shape (rows,)."""

    links: Ints
    times: Floats  # seconds with `over_time`; else only equal where the rows' times are
    levels_db: Floats  # NaN for a row that says there is no link
    delivered: Floats  # a share; NaN where the row gives none
    any_channel: Bools

    def only(self, kept: Bools) -> "_Rows":
        if kept.all():  # a copy of a million rows would take 50 MiB
            return self
        return _Rows(*(getattr(self, column.name)[kept] for column in fields(self)))

    def mean(self, numbers: Floats, count: int) -> Floats:
        """Each link's mean of these numbers, over its rows that have one."""
        rows = np.bincount(self.links, ~np.isnan(numbers), count)
        return np.bincount(self.links, np.nan_to_num(numbers), count) / np.where(rows > 0, rows, np.nan)

    def spread(self, numbers: Floats, count: int) -> Floats:
        """Each link's highest number less its lowest."""
        lowest, highest = np.full((2, count), np.nan)
        np.fmin.at(lowest, self.links, numbers)
        np.fmax.at(highest, self.links, numbers)
        return highest - lowest


class LinkReader:
    """Reads one file's rows into MeasuredLinks.

    Repeated rows are averaged, strengths in dB. A row that delivered nothing gives no strength.
    """

    def __init__(self, source: str, found: LinkRows, options: LinkFileOptions, warnings: list[str]) -> None:
        if options.over_time and found.clock is None:
            raise InputError(
                f"{source} has no column of times, which `over_time` needs. Give a table with the columns "
                "time, sender and receiver."
            )
        if options.min_pdr is not None and found.pdr is None:
            raise InputError(f"{source} holds no delivery ratios, so `min_pdr` has no effect. Remove it.")
        self._source, self._found, self._options, self._warnings = source, found, options, warnings
        self._cells = LinkCellReader(found, self._where, options.zero_is_link)
        self._clock = found.clock if options.over_time else None
        self._least_delivery = (options.min_pdr or 0) * (1 - 1e-9)
        self._names: dict[str, str] = {}  # as written → as used
        self._links: dict[Ends, int] = {}

    def read(self, channel_snr_db: float) -> MeasuredLinks:
        """The file's links. `channel_snr_db` only helps to judge whether gains are plausible."""
        found, every = self._found, self._read_rows()
        self._cells.check(channel_snr_db)
        # A row with no channel holds for all, unless the link has rows of the chosen one.
        rows = every.only(~every.any_channel | ~np.isin(every.links, every.links[~every.any_channel]))
        levels_db = self._mean_levels(every if self._clock else rows)
        history = self._history(every)
        found.close()
        self._warn(rows, history)
        names = sorted({*self._names.values(), *found.noise_dbm}, key=natural_order)
        if found.names is not None:
            names = [node_name(name, self._source) for name in found.names]
        return MeasuredLinks(names, levels_db, found.reading, found.noise_dbm, found.by_position, history)

    def _where(self, line: int) -> str:
        return f"{self._source}:{line}"

    def _name(self, text: str, line: int) -> str:
        """The name of the node that a cell stands for."""
        if text not in self._names:
            if not text:
                raise InputError(
                    f"{self._where(line)}: this row lacks its sender or its receiver. Remove it."
                )
            plain = f"{float(text):.17g}" if _NUMPYS_NUMBER.fullmatch(text) else text
            self._names[text] = node_name(plain, self._where(line))
        return self._names[text]

    def _read_rows(self) -> _Rows:
        """All rows as numbers, but for those from a node to itself."""
        numbers, first_times = array("d"), dict[int, str | None]()
        for row in self._found.rows:
            ends = self._name(row.sender, row.line), self._name(row.receiver, row.line)
            if ends[0] == ends[1]:
                continue
            link = self._links.setdefault(ends, len(self._links))
            if self._clock is None:
                time = float(row.time != first_times.setdefault(link, row.time))
            else:
                time = self._clock.seconds(row.time or "", row.line)
            delivered, is_bare = self._cells.delivery(row)
            numbers.extend((link, time, self._level_db(row, delivered), delivered, is_bare, row.any_channel))
        links, times, levels_db, shares, bare, any_channel = np.frombuffer(numbers).reshape(-1, 6).T
        shares = np.where(bare, shares * self._cells.bare_delivery.factor, shares)
        return _Rows(links.astype(int), times, levels_db, shares, any_channel == 1)

    def _level_db(self, row: LinkRow, delivered: float) -> float:
        """A row's level: NaN for no link, and 0 for a link with no strength."""
        if row.strength is None:
            return 0.0 if row.delivery is None or delivered > 0 else math.nan
        level_db = None if delivered == 0 else self._cells.strength_db(row)
        return math.nan if level_db is None else level_db

    def _mean_levels(self, rows: _Rows) -> dict[Ends, float]:
        """Each link's mean level. Over time, `min_pdr` applies to each row and not to their average."""
        mean_db = rows.mean(rows.levels_db, len(self._links))
        if self._clock is None:
            mean_db[rows.mean(rows.delivered, len(self._links)) < self._least_delivery] = np.nan
        levels = zip(self._links, mean_db.tolist(), strict=True)
        if levels_db := {ends: level_db for ends, level_db in levels if not math.isnan(level_db)}:
            return levels_db
        fix = "Lower `min_pdr`." if self._options.min_pdr else "Add a row for each."
        raise NoLinksError(f"{self._source}: the file holds no link. {fix}")

    def _history(self, rows: _Rows) -> LinkHistory | None:
        """The rows with their times, if the scenario follows them `over_time`."""
        if self._clock is None:
            return None
        times_s, dated_as = self._clock.settle(rows.times)
        levels_db = np.where(rows.delivered < self._least_delivery, np.nan, rows.levels_db)
        # A row for every channel gives way to one of the same time for the chosen channel.
        moments = rows.links + 1j * times_s
        kept = ~rows.any_channel | ~np.isin(moments, moments[~rows.any_channel])
        return LinkHistory(list(self._links), rows.links[kept], times_s[kept], levels_db[kept], dated_as)

    def _changed(self, rows: _Rows) -> list[Ends]:
        """The links that came and went, or moved by more than a receiver's scatter."""
        count, is_dead = len(self._links), np.isnan(rows.levels_db)
        if self._found.reading.measure.is_strength:
            moved = rows.spread(rows.levels_db, count) > _CHANGE_DB
        else:
            moved = rows.spread(rows.delivered, count) > _CHANGE_IN_DELIVERY
        changed = (rows.spread(rows.times, count) > 0) & (moved | (rows.spread(1.0 * is_dead, count) > 0))
        return [ends for ends, has_changed in zip(self._links, changed, strict=True) if has_changed]

    def _warn(self, rows: _Rows, history: LinkHistory | None) -> None:
        """Warns of all that was read in one of two possible ways."""
        measure, cells, say = self._found.reading.measure, self._cells, self._warnings.append
        self._warnings += warn_of_twins(dict.fromkeys(self._names.values()), self._source)
        if measure.name == "pdr":
            say(
                f"{self._source}: a delivery ratio gives no strength, so every link that delivers anything "
                "has the same, `channel.snr_db`. Drop poor links with `min_pdr`."
            )
        if cells.bare_delivery == PERCENT and self._options.min_pdr:
            say(f"{self._source}: some delivery ratios are above 1, so all are read as percentages.")
        if cells.dropped_zero is not None and self._options.zero_is_link is None:
            say(
                f"{self._where(cells.dropped_zero.line)}: each {measure.words} of 0 is read as no link. "
                "Say whether that is right with `zero_is_link`."
            )
        if cells.may_be_linear():
            say(
                f"{self._source}: all strengths lie between 0 and 1, and are read as dB. Set `unit: dB` or "
                "`linear`."
            )
        if self._options.over_time is None and (changed := self._changed(rows)):
            say(
                f"{self._source}: {len(changed):,} of its links changed over time, such as that from "
                f'"{changed[0][0]}" to "{changed[0][1]}". Each is read as its average over the times at '
                "which it was there. Set `over_time` to true to follow them, or to false to keep this."
            )
        if history and measure.name == "adjacency" and _never_ends(history):
            say(
                f"{self._source}: no link of the table ever ends, so each lasts from its first row on. If "
                "the rows are brief contacts, add a column `connected`, and a row with 0 where each ends."
            )


def _never_ends(history: LinkHistory) -> bool:
    return bool(np.ptp(history.times_s) > 0 and not np.isnan(history.levels_db).any())
