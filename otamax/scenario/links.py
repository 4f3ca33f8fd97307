"""Finds the form of a file of links, and turns the rows of any form into one level for each link."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.limits import MAX_LINK_FILE_BYTES, MAX_LINK_ROWS
from otamax.scenario.link_cells import CellReader
from otamax.scenario.link_graph import find_graph, read_graph
from otamax.scenario.link_headings import Reading
from otamax.scenario.link_list import read_list, read_tossim
from otamax.scenario.link_matrix import find_names, read_matrix, warn_of_titles
from otamax.scenario.link_rows import LinkRow, LinkRows, natural_order
from otamax.scenario.link_square import find_square, read_square
from otamax.scenario.link_table import find_header, read_link_table
from otamax.scenario.link_times import Ends, HistoryReader, LinkHistory
from otamax.scenario.model import LinkFileOptions
from otamax.scenario.text import Reader, node_name

_TITLE_ROWS = 100  # beyond the limit on rows
_CHANGE_DB, _CHANGE_IN_DELIVERY = 1.0, 0.1  # over time; less is a receiver's own scatter
_NUMPYS_NUMBER = re.compile(r"\d\.\d{18}e\+\d\d")  # as `savetxt` writes a node's number by default


class NoLinksError(InputError):
    """A scenario cannot do without links, but a network that changes can for a while."""


@dataclass(frozen=True)
class MeasuredLinks:
    """As the file has them. They do not depend on the scenario's channel or noise."""

    names: list[str]
    levels_db: dict[Ends, float]  # in the measure's default unit; 0 if it is no strength
    reading: Reading
    noise_dbm: Mapping[str, float]  # by receiver, where the file gives it
    by_position: bool  # the nodes have no names of their own
    history: LinkHistory | None = None  # with `over_time`


@dataclass(slots=True)
class _Sums:
    """Over one link's rows."""

    any_channel: bool
    first_time: str | None
    has_times: bool = False  # more than one
    strength_db: float = 0.0
    live_rows: int = 0
    dead_rows: int = 0
    delivery: float = 0.0
    delivery_rows: int = 0
    extremes: list[float] = field(default_factory=lambda: [math.inf, -math.inf])  # of a live row's level


def read_lines(path: Path, reader: Reader) -> list[str]:
    text = reader.text(path, MAX_LINK_FILE_BYTES)
    if text.count("\n") > MAX_LINK_ROWS + _TITLE_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_LINK_ROWS:,} rows. Keep fewer.")
    return text.split("\n")


def read_form(lines: list[str], path: Path, options: LinkFileOptions, warnings: list[str]) -> LinkRows:
    """The forms that are the surest to recognise are tried first."""
    if (graph := find_graph(lines, path)) is not None:
        found = read_graph(graph, str(path), options, warnings)
    elif (gains := read_tossim(lines, path, options)) is not None:
        found = gains
    elif (header := find_header(lines, path)) is not None:
        return read_link_table(header, lines, options, warnings)
    elif (square := find_square(lines, path, options)) is not None:
        warn_of_titles(square.titles, path, warnings)
        found = read_square(square, f"{path}:{square.rows[0][0]}", options)
    elif (names := find_names(lines, path)) is not None:
        found = read_matrix(names, lines, options, warnings)
    else:
        found = read_list(lines, path, options, warnings)
    if options.channel is not None:
        raise InputError(f"{path} has no channels. Remove `channel`.")
    return found


class LinkReader:
    """Repeated rows are averaged, strengths in dB. A row that delivered nothing gives no strength."""

    def __init__(self, source: str, found: LinkRows, options: LinkFileOptions, warnings: list[str]) -> None:
        self._source, self._found, self._options, self._warnings = source, found, options, warnings
        self._cells = CellReader(found, self._where, options.zero_is_link)
        self._names: dict[str, str] = {}  # as written → as used
        self._sums: dict[Ends, _Sums] = {}
        self._history = HistoryReader(found, source, self._where) if options.over_time else None

    def read(self, channel_snr_db: float) -> MeasuredLinks:
        """`channel_snr_db` only helps to judge whether gains are plausible."""
        found = self._found
        if self._options.min_pdr is not None and found.pdr is None:
            raise InputError(
                f"{self._source} holds no delivery ratios, so `min_pdr` has no effect. Remove it."
            )
        for row in found.rows:
            self._add(row)
        self._cells.check(channel_snr_db)
        levels_db = {
            ends: sums.strength_db / sums.live_rows
            for ends, sums in self._sums.items()
            if self._is_link(sums)
        }
        if not levels_db:
            fix = "Lower `min_pdr`." if self._options.min_pdr else "Add a row for each."
            raise NoLinksError(f"{self._source}: the file holds no link. {fix}")
        self._warn()
        names = sorted({*self._names.values(), *found.noise_dbm}, key=natural_order)
        if found.names is not None:
            names = [node_name(name, self._source) for name in found.names]
        history = self._history.history(self._least_delivery) if self._history else None
        return MeasuredLinks(names, levels_db, found.reading, found.noise_dbm, found.by_position, history)

    def _where(self, line: int) -> str:
        return f"{self._source}:{line}"

    def _name(self, text: str, line: int) -> str:
        if not text:
            raise InputError(f"{self._where(line)}: this row lacks its sender or its receiver. Remove it.")
        if text not in self._names:
            plain = f"{float(text):.17g}" if _NUMPYS_NUMBER.fullmatch(text) else text
            self._names[text] = node_name(plain, self._where(line))
        return self._names[text]

    def _add(self, row: LinkRow) -> None:
        ends = self._name(row.sender, row.line), self._name(row.receiver, row.line)
        if ends[0] == ends[1]:
            return
        # A row with no channel holds for all, unless the link has rows of the chosen one.
        sums = self._sums.get(ends)
        if sums is None or sums.any_channel > row.any_channel:
            sums = self._sums[ends] = _Sums(row.any_channel, row.time)
        elif sums.any_channel < row.any_channel and self._history is None:
            return
        sums.has_times |= row.time != sums.first_time
        if (delivered := self._cells.delivery(row)) is not None:
            sums.delivery, sums.delivery_rows = sums.delivery + delivered, sums.delivery_rows + 1
        if row.strength is None:
            level = 1.0 if row.delivery is None else delivered or None
        else:
            level = None if delivered == 0 else self._cells.strength_db(row)
        if self._history is not None:
            self._history.add(ends, row, level and level * (row.strength is not None), delivered)
        if level is None:
            sums.dead_rows += 1
            return
        sums.strength_db, sums.live_rows = (
            sums.strength_db + level * (row.strength is not None),
            sums.live_rows + 1,
        )
        sums.extremes = [min(sums.extremes[0], level), max(sums.extremes[1], level)]

    @property
    def _least_delivery(self) -> float:
        return (self._options.min_pdr or 0) * self._cells.full_delivery * (1 - 1e-9)

    def _is_link(self, sums: _Sums) -> bool:
        """Over time, `min_pdr` applies to each row and not to their average."""
        delivers = self._history is not None or sums.delivery >= self._least_delivery * sums.delivery_rows
        return sums.live_rows > 0 and delivers

    def _has_changed(self, sums: _Sums) -> bool:
        is_strength = self._found.reading.measure.is_strength
        change = _CHANGE_DB if is_strength else _CHANGE_IN_DELIVERY * self._cells.full_delivery
        lowest, highest = sums.extremes
        return sums.has_times and sums.live_rows > 0 and (sums.dead_rows > 0 or highest - lowest > change)

    def _warn(self) -> None:
        measure, cells, say = self._found.reading.measure, self._cells, self._warnings.append
        if measure.name == "pdr":
            say(
                f"{self._source}: a delivery ratio gives no strength, so every link that delivers anything "
                "has the same, `channel.snr_db`. Drop poor links with `min_pdr`."
            )
        if cells.full_delivery > 1 and self._options.min_pdr:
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
        changed = [ends for ends, sums in self._sums.items() if self._has_changed(sums)]
        if changed and self._options.over_time is None:
            say(
                f"{self._source}: {len(changed):,} of its links changed over time, such as that from "
                f'"{changed[0][0]}" to "{changed[0][1]}". Each is read as its average over the times at '
                "which it was there. Set `over_time` to true to follow them, or to false to keep this."
            )
