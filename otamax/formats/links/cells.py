"""Turns the cells of links into numbers by their unit, and refuses those that are implausible."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from otamax.errors import InputError
from otamax.formats.links.headings import Interpretation
from otamax.formats.links.rows import TRUTH, LinkRow, LinkRows
from otamax.formats.text.numbers import NO_READING, CellError, NumberReader
from otamax.formats.text.units import PERCENT, SHARE, Unit
from otamax.formats.text.words import shorten

_USABLE_SNR_DB = (-15.0, 65.0)  # gains that `channel.snr_db` brings into this are meant as they stand


@dataclass
class _Span:
    """The lowest and the highest of some numbers, each with the row that has it."""

    lowest: float = math.inf
    highest: float = -math.inf
    lowest_row: LinkRow | None = None
    highest_row: LinkRow | None = None

    def add(self, number: float, row: LinkRow) -> None:
        if number < self.lowest:
            self.lowest, self.lowest_row = number, row
        if number > self.highest:
            self.highest, self.highest_row = number, row


class LinkCellReader:
    """Reads the strengths and delivery ratios of one file of links, and keeps their span for `check`."""

    def __init__(self, found: LinkRows, where: Callable[[int], str], zero_is_link: bool | None) -> None:
        """`where` gives a line's place, and `zero_is_link` is the key of that name."""
        self._reading, self._pdr, self._where = found.reading, found.pdr, where
        by_the_form = found.zero_is_link and found.reading.measure.name != "rssi"  # loggers write 0 for none
        self._zero_is_link = by_the_form if zero_is_link is None else zero_is_link
        self._numbers, self._written, self._levels = NumberReader(where), _Span(), _Span()
        self.bare_delivery = SHARE  # the unit of ratios that have none; % once one of them is above 1
        self.dropped_zero: LinkRow | None = None  # the first 0 dB that was taken for no link

    def _error(self, row: LinkRow, text: str | None, what: str) -> InputError:
        link = f'the link from "{shorten(row.sender)}" to "{shorten(row.receiver)}"'
        return InputError(f'{self._where(row.line)}: {link} has "{shorten(text or "")}", which is {what}')

    def _number(self, row: LinkRow, text: str, reading: Interpretation) -> tuple[float, Unit | None]:
        """A cell's number, and the unit that the cell itself gives."""
        try:
            return self._numbers.read(text, row.line, reading.measure)
        except CellError as error:
            raise self._error(row, text, str(error)) from error

    def strength_db(self, row: LinkRow) -> float | None:
        """A row's strength in the measure's default unit. None for no link."""
        text, reading = row.strength or "", self._reading
        if text.lower() in NO_READING or (text.lower() == "inf" and reading.measure.sign < 0):
            return None
        number, cell_unit = self._number(row, text, reading)
        unit = cell_unit or reading.unit
        if number == 0 and (unit.linear or not self._zero_is_link):
            self.dropped_zero = self.dropped_zero or (None if unit.linear else row)
            return None
        if number < 0 and unit.linear:
            raise self._error(row, text, f"below 0, and so not {unit.name}. Correct the unit.")
        self._written.add(number, row)
        self._levels.add(level_db := unit.to_db(number), row)
        return level_db

    def delivery(self, row: LinkRow) -> tuple[float, bool]:
        """A row's delivery ratio, and whether it has no unit.

        It is a share, or else in the unit `bare_delivery`. An empty cell gives NaN.
        """
        text, reading = row.delivery or "", self._pdr or self._reading
        if text.lower() in NO_READING:
            return math.nan, False
        number, cell_unit = (
            (TRUTH[text.lower()], None) if text.lower() in TRUTH else self._number(row, text, reading)
        )
        if self._pdr is None and number not in (0, 1):
            raise self._error(row, text, "neither 0 nor 1. For other numbers, change `measure`.")
        unit = cell_unit or (reading.unit if reading.unit_is_given else None)
        if not 0 <= number <= (100 if unit in (None, PERCENT) else 1):
            raise self._error(row, text, "no delivery ratio. Write one from 0 to 1, or a percentage.")
        if row.strength is None:
            self._written.add(number, row)
        if number > 1 and unit is None:
            self.bare_delivery = PERCENT
        return (number, True) if unit is None else (number * unit.factor, False)

    def check(self, channel_snr_db: float) -> None:
        """Refuses a file whose numbers are implausible for its measure. Call it once all cells are read."""
        self._numbers.check()
        if self._reading.overruled is not None and self._could_be(self._reading.overruled):
            assert self._written.lowest_row is not None
            raise InputError(
                f"{self._where(self._written.lowest_row.line)}: the file holds "
                f"{self._reading.overruled.measure.words}, and `measure` says otherwise. Remove it."
            )
        measure, levels = self._reading.measure, self._levels
        side = measure.doubt(levels.lowest, levels.highest)
        if side is None or levels.lowest_row is None or levels.highest_row is None:
            return
        low, high = measure.plausible
        each_fits = low <= levels.lowest and levels.highest <= high
        usable = (
            levels.highest + channel_snr_db > _USABLE_SNR_DB[0],
            levels.lowest + channel_snr_db < _USABLE_SNR_DB[1],
        )
        if measure.counts_from == "channel.snr_db" and each_fits and all(usable):
            return
        row = levels.lowest_row if side == "low" else levels.highest_row
        cause = measure.likely_cause(levels.lowest, levels.highest)
        what = f"too {side} for {self._reading.words}" + (", as are all the others" if each_fits else "")
        raise self._error(row, row.strength, f"{what}. {cause}")

    def _could_be(self, claimed: Interpretation) -> bool:
        """Whether the numbers as written would be plausible if they were read as `claimed`."""
        lowest, highest = self._written.lowest, self._written.highest
        if lowest > highest or (claimed.unit.linear and lowest <= 0):
            return False
        return claimed.measure.doubt(claimed.unit.to_db(lowest), claimed.unit.to_db(highest)) is None

    def may_be_linear(self) -> bool:
        """Whether the strengths have no unit and all lie between 0 and 1, as linear ones would."""
        given = self._reading.unit_is_given or not self._reading.measure.is_strength
        return not given and 0 < self._levels.lowest <= self._levels.highest < 1
