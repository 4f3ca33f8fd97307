"""Numbers as sensors, flags, tables and scenarios write them. All of those share the grammar here."""

import math
import re
from dataclasses import dataclass

_NUMBER = re.compile(r"[-+]?(?:\d+(?:_\d+)*[.,]?\d*|[.,]\d+)(?:[eE][-+]?(?P<exponent>\d+))?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# After a space a unit may hold digits, as m2 does.
_UNIT = re.compile(r"[ \t]*(?:[^\s\d.,:;+-][^\s\d,:;]*|\s[^\s\d.,:;+-][^\s,:;]*)?")
_QUOTED_CHARACTERS = 40  # of a text that is refused


@dataclass(frozen=True)
class WrittenNumber:
    """The number that a text begins with, and what follows it."""

    text: str  # with its sign and exponent, and a decimal point or comma
    exponent_digits: int
    rest: str

    @property
    def value(self) -> float:
        return float(self.text.replace(",", "."))


def leading_number(text: str) -> WrittenNumber | None:
    """The number at the start of `text`, if there is one.

    >>> leading_number(" −21,5e3 Hz")
    WrittenNumber(text='-21,5e3', exponent_digits=1, rest=' Hz')
    """
    plain = text.strip().replace("−", "-")
    if (found := _NUMBER.match(plain)) is None:
        return None
    return WrittenNumber(found[0], len(found["exponent"] or ""), plain[found.end() :])


def comma_may_mark_thousands(text: str) -> bool:
    """Whether this is a number such as 1,234, which may be a thousand or one."""
    return _THOUSANDS.fullmatch(text) is not None


def parse_reading(text: str) -> float:
    """One number, with a decimal point or comma. A unit after it is passed over, and never converts it.

    The text of its ValueError goes on from the name of the reading's source.

    >>> [parse_reading(text) for text in ("21.5", "21,5 °C", "-3e2mV")]
    [21.5, 21.5, -300.0]
    """
    number, quoted = leading_number(text), repr(text[:_QUOTED_CHARACTERS])
    if number is None or not _UNIT.fullmatch(number.rest) or not math.isfinite(number.value):
        raise ValueError(f"gave {quoted}. It must give one number, and at most a unit.")
    if comma_may_mark_thousands(number.text):
        raise ValueError(f"gave {quoted}, whose comma may mark decimals or thousands. Write a decimal point.")
    return number.value


def parse_vector(text: str) -> tuple[float, ...]:
    """Numbers between commas or spaces or, if they have decimal commas, semicolons. Raises ValueError.

    >>> parse_vector("[3, 4.5]"), parse_vector("3 4.5"), parse_vector("3;4,5")
    ((3.0, 4.5), (3.0, 4.5), (3.0, 4.5))
    """
    plain = text.strip().strip("[]()").strip()
    separator = next((mark for mark in ";," if mark in plain), None)
    values = []
    for element, cell in enumerate(plain.split(separator)):
        number = leading_number(cell)
        if number is None or number.rest or not math.isfinite(number.value):
            raise ValueError(f"element {element} is {cell.strip()[:20]!r}, which is not a number.")
        values.append(number.value)
    return tuple(values)


def parse_value(text: str, elements: int | None) -> float | tuple[float, ...]:
    """A sensor's text as a vector or, with no `elements`, as one number. It raises as `parse_reading`."""
    if elements is None:
        return parse_reading(text)
    try:
        return parse_vector(text)
    except ValueError as error:
        raise ValueError(f"gave {text[:_QUOTED_CHARACTERS]!r}: {error}") from error


def parse_flag(text: str) -> float | tuple[float, ...]:
    """The flag --value: one number or, failing that, a vector. Raises ValueError."""
    try:
        return float(text)
    except ValueError:
        return parse_vector(text)
