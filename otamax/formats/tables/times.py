"""Reads a table's times: numbers with a unit, dates, or times of day."""

import math
import re
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from baseband.arrays import Floats
from otamax.errors import InputError
from otamax.formats.limits import MAX_TIME_S
from otamax.formats.tables.columns import Column
from otamax.formats.tables.table import INDEX_OF_TIMES, Field, Table
from otamax.formats.text import units
from otamax.formats.text.numbers import NumberReader
from otamax.formats.text.words import shorten
from otamax.formats.timetable import TIME_DECIMALS

TIME_WORDS = ("datetime", "timestamp", "time", "t", "date_time")
TIME = Column("time", [TIME_WORDS, [INDEX_OF_TIMES]], units.TIME)
DATE = Column("date", [["date"]], units.TIME)  # beside the time of day, or in its place

_UNIX_TIMES_S = (1e9, 1e10)  # a number of seconds between these is a date from 2001 to 2286
_SHEET_DAYS = (30_000, 80_000)  # since 1900, which makes them the years 1982 to 2119
_TIME_OF_DAY = re.compile(r"(\d{1,2}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_LIKE_A_DATE = re.compile(r":|\d[-/.]\d+[-/.]\d")
_HALF_A_DAY_S = 12 * 3600
_DAY_FIRST = re.compile(r"^(\d{1,2})\.(\d{1,2})\.(\d{4})")
_A_NUMBER, _A_DATE, _A_ZONED_DATE, _A_TIME_OF_DAY = (
    "a number",
    "a date",
    "a date with a zone",
    "a time of day",
)


def take_times(table: Table, time: Field | None) -> list[Field]:
    """Takes the column of the `time`, that of the date, or both."""
    holds_the_date = time is not None and "date" in time.heading.text.lower()
    date = None if holds_the_date else table.take(DATE)
    return [field for field in (date, time) if field is not None]


class TimeReader:
    """Reads one table's times as seconds. All must be of one kind."""

    def __init__(self, table: Table, field: Field) -> None:
        self._table, self._field, self._where = table, field, table.sheet.where
        self._header, self._numbers = table.where, NumberReader(self._where)
        self._says_date = "date" in field.heading.written.lower() and not field.unit
        self._first: tuple[str, int] | None = None  # the kind of the first time, and its line
        self._last = ("", math.nan)  # many rows in a row have the same time
        self._farthest = (0.0, 0)  # the number of seconds that is farthest from 0, and its line

    @cached_property
    def _unit(self) -> units.Unit:
        """The unit of times that are numbers.

        Above dates, a heading's brackets may hold anything, such as UTC.
        """
        return units.TIME.unit(self._field.unit, self._header, self._table.other_unit(self._field))

    def seconds(self, text: str, line: int) -> float:
        """A cell's time. A date counts from 1970, and a time of day from midnight."""
        if text != self._last[0] or not text:
            kind, seconds = self._read(text, line)
            self._first = self._first or (kind, line)
            if kind != self._first[0]:
                raise InputError(
                    f'{self._where(line)}: "{shorten(text)}" is {kind}, and line {self._first[1]} has '
                    f"{self._first[0]}. Write all times alike."
                )
            self._last = text, seconds
        return self._last[1]

    def _read(self, text: str, line: int) -> tuple[str, float]:
        """A cell's kind of time, and its seconds."""
        if clock := _TIME_OF_DAY.fullmatch(text):
            return _A_TIME_OF_DAY, 3600 * int(clock[1]) + 60 * int(clock[2]) + float(
                clock[3].replace(",", ".")
            )
        try:
            if _LIKE_A_DATE.search(text):
                return _date(text)
            number, unit = self._numbers.read(text, line, units.TIME)
        except ValueError as error:
            raise InputError(
                f'{self._where(line)}: "{shorten(text)}" is no time. Write seconds, or a date such as '
                "2020-01-31 14:00:00."
            ) from error
        usual = self._unit
        seconds = number * (unit or usual).factor
        self._farthest = max(self._farthest, (abs(seconds), line))
        return _A_NUMBER, seconds

    def settle(self, times_s: Floats) -> tuple[Floats, str | None]:
        """Once all are read: the times and, if they are dated, their kind."""
        self._numbers.check()
        farthest_s, line = self._farthest
        if farthest_s >= _UNIX_TIMES_S[1] and times_s.min() >= _UNIX_TIMES_S[0]:
            raise InputError(
                f"{self._where(line)}: this time is {farthest_s:.3g} s, which is centuries. Give the "
                "column's unit, as in time[ms]."
            )
        if farthest_s > MAX_TIME_S:
            raise InputError(
                f"{self._where(line)}: this time is {farthest_s:.3g} s from 0, beyond the limit of "
                f"{MAX_TIME_S:g} s. Correct it."
            )
        kind = self._first[0] if self._first else _A_NUMBER
        read_as = f"in {self._unit.name}" if kind == _A_NUMBER else f"as {kind}"
        self._table.read_as(self._field.place, f"the time {read_as}")
        if kind == _A_TIME_OF_DAY and np.diff(np.unique(times_s)).max(initial=0) > _HALF_A_DAY_S:
            raise InputError(f"{self._header}: these times of day seem to pass midnight. Add their dates.")
        if kind != _A_NUMBER or times_s.min() >= _UNIX_TIMES_S[0]:
            return times_s, _A_ZONED_DATE if kind == _A_NUMBER else kind
        if self._says_date and _SHEET_DAYS[0] < times_s.min() and times_s.max() < _SHEET_DAYS[1]:
            raise InputError(
                f"{self._header}: these dates look like a spreadsheet's count of days. Format them as "
                "2020-01-31 14:00:00, or call the column time[s] if they are seconds."
            )
        return np.round(times_s, TIME_DECIMALS), None


def _date(text: str) -> tuple[str, float]:
    """A date's kind, and its seconds since 1970.

    Raises ValueError, also for 01/02/2020, which may be either of two days.
    """
    plain = _DAY_FIRST.sub(lambda day: f"{day[3]}-{day[2]:0>2}-{day[1]:0>2}", text)
    plain = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", plain)
    moment = datetime.fromisoformat(re.sub(r" (?=\d:)", " 0", plain.replace(" UTC", "Z")))
    if moment.tzinfo is None:  # in no zone, so that the host's own summer time cannot shift it
        return _A_DATE, moment.replace(tzinfo=UTC).timestamp()
    return _A_ZONED_DATE, moment.timestamp()
