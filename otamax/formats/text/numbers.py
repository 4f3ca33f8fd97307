"""Numbers as people type them in a scenario, and as programs and spreadsheets write them in a table."""

import math
import re
import string
import unicodedata
from collections.abc import Callable
from decimal import Decimal

from otamax.errors import InputError
from otamax.formats.text.units import KEY_UNITS, Quantity, Unit, plain_unit
from otamax.formats.text.words import shorten
from sdr_node.values import comma_may_mark_thousands, leading_number

BLANKS = frozenset(("", "-", "–", "—"))
NO_READING = BLANKS.union(("nan", "na", "n/a", "<na>", "none", "null", "-inf", "unavailable", "unknown"))
"""What a cell may say, in lower case, where nothing was measured."""

_WITH_A_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d_]+|[%°])")
_LONGEST = 100  # characters
_MOST_EXPONENT_DIGITS = 4


def parse_number(text: str, unit: str | None = None) -> Decimal:
    """Read `915e6`, `915 MHz` and `915_000_000` alike. Raises ValueError with a hint."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    written = leading_number(plain) if len(plain) < _LONGEST else None
    if written and written.text.isascii() and "," not in written.text:
        factor = {"": 1.0, **KEY_UNITS.get(unit or "", {})}.get(written.rest.lstrip(string.whitespace))
        if factor is not None and written.exponent_digits <= _MOST_EXPONENT_DIGITS:
            number = Decimal(written.text) * Decimal(repr(factor)).normalize()
            if math.isfinite(number):
                return number
    if re.fullmatch(r"[-+]?\d+,\d+\D*", plain):
        raise ValueError("Write a decimal point, and no thousands separator.")
    raise ValueError(f"Write a finite number{f', in {unit}' if unit else ', with no unit'}.")


def as_number(cell: str) -> float | None:
    """A cell's number, or None for a word. This only tells the two apart: a `NumberReader` reads the data."""
    try:
        return float(parse_number(cell.replace(",", "."), "dB"))
    except ValueError:
        return None


def begins_as_a_number(cell: str) -> bool:
    """Whether a cell begins like a number, as a date or a number with any unit does too."""
    return bool(re.match(r"[-+−]?[\d.]", cell))


class CellError(ValueError):
    """Its text goes on from "which is"."""


class NumberReader:
    """Of one table. Reads decimal commas, and in `check` refuses them if they could separate thousands."""

    def __init__(self, where: Callable[[int], str]) -> None:
        """`where` gives a line's place."""
        self._where = where
        self._first_comma: tuple[int, str] | None = None
        self._has_points, self._all_grouped = False, True

    def read(self, text: str, line: int, quantity: Quantity | None) -> tuple[float, Unit | None]:
        """A finite number, and the unit that the cell itself gives. Raises CellError."""
        if "." in text:
            self._has_points = True
        if "," in text:
            self._first_comma = self._first_comma or (line, text)
            self._all_grouped = self._all_grouped and comma_may_mark_thousands(text)
            text = text.replace(",", ".")
        try:
            if math.isfinite(number := float(text)):
                return number, None
        except ValueError:
            pass
        return _with_its_unit(text, quantity)

    def check(self) -> None:
        """Refuse commas that may mark either decimals or thousands. Call this once all cells are read."""
        if self._first_comma and (self._has_points or self._all_grouped):
            line, text = self._first_comma
            raise InputError(
                f'{self._where(line)}: the comma in "{shorten(text)}" may mark decimals or thousands. '
                "Write every number with a decimal point and no thousands separator."
            )


def _with_its_unit(text: str, quantity: Quantity | None) -> tuple[float, Unit | None]:
    parts = _WITH_A_UNIT.fullmatch(text) if quantity and len(text) < _LONGEST else None
    try:
        number = float(parse_number(parts[1] if parts else text))
    except ValueError as error:
        raise CellError("not a number. Write a finite one, with a decimal point.") from error
    if parts is None or quantity is None:
        return number, None
    if (unit := quantity.units.get(plain_unit(parts[2]))) is None:
        raise CellError(f"in no unit of {quantity.words}, whose units are: {quantity.unit_names}.")
    return number, unit
