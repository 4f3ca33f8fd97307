"""Every unit that otamax reads. A number's unit is obeyed or refused, and never passed over."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from otamax.errors import InputError
from otamax.formats.text.words import shorten


@dataclass(frozen=True)
class Unit:
    """A unit of measurement.

    A length or a time is `factor` times its number, and a strength is converted by `to_db`.
    """

    name: str
    factor: float = 1.0
    linear: bool = False
    offset_db: float = 0.0

    def to_db(self, number: float) -> float:
        return (10 * math.log10(number) if self.linear else number) + self.offset_db


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a column measures, such as length, with the units that it may be in."""

    words: str
    units: Mapping[str, Unit]  # by how they are written, in lower case; the first is the default

    @property
    def default_unit(self) -> Unit:
        return next(iter(self.units.values()))

    @property
    def unit_names(self) -> str:
        return ", ".join(dict.fromkeys(unit.name for unit in self.units.values())) or "none"

    def unit(self, written: str, where: str, fix: str = "Convert the numbers to one of them.") -> Unit:
        """The unit that is so `written`; the default one if that is empty."""
        if written and written not in self.units:
            raise InputError(
                f'{where}: "{shorten(written)}" is no unit of {self.words}, whose units are: '
                f"{self.unit_names}. {fix}"
            )
        return self.units.get(written, self.default_unit)


def plain_unit(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower()


def _spelt(unit: Unit, *others: str) -> dict[str, Unit]:
    return dict.fromkeys((unit.name.lower(), *others), unit)


LENGTH = Quantity(
    "length",
    _spelt(Unit("m"), "meter", "meters", "metre", "metres")
    | _spelt(Unit("cm", 0.01))
    | _spelt(Unit("mm", 0.001))
    | _spelt(Unit("km", 1000.0))
    | _spelt(Unit("ft", 0.3048)),
)
TIME = Quantity(
    "time",
    _spelt(Unit("s"), "sec", "secs", "second", "seconds")
    | _spelt(Unit("ms", 1e-3), "msec", "millis", "milliseconds")
    | _spelt(Unit("us", 1e-6), "μs")
    | _spelt(Unit("ns", 1e-9))
    | _spelt(Unit("min", 60.0), "minutes")
    | _spelt(Unit("h", 3600.0), "hours"),
)
ANGLE = Quantity("angle", _spelt(Unit("deg"), "°", "degree", "degrees") | _spelt(Unit("rad", 180 / math.pi)))

DB, DBM, LINEAR = Unit("dB"), Unit("dBm"), Unit("linear", linear=True)
PERCENT, SHARE = Unit("%", 0.01), Unit("share")

RATIOS = _spelt(DB, "dbc") | _spelt(LINEAR, "lin", "ratio")
POWERS = (
    _spelt(DBM, "db")  # loggers often write dB for dBm
    | _spelt(Unit("dBW", offset_db=30))
    | _spelt(Unit("W", linear=True, offset_db=30), "watt", "watts")
    | _spelt(Unit("mW", linear=True))
    | _spelt(Unit("uW", linear=True, offset_db=-30), "μw")
    | _spelt(Unit("nW", linear=True, offset_db=-60))
    | _spelt(Unit("pW", linear=True, offset_db=-90))
)
SHARES = _spelt(SHARE, "ratio", "fraction") | _spelt(PERCENT, "percent", "pct")

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_RATES = ("", "Hz", "hz", "S/s", "SPS", "sps")

KEY_UNITS: Mapping[str, Mapping[str, float]] = {
    "Hz": {prefix + rate: factor for prefix, factor in _PREFIXES.items() for rate in _RATES}
    | {"mhz": 1e6, "MHZ": 1e6, "ghz": 1e9, "GHZ": 1e9, "KHZ": 1e3, "HZ": 1.0},
    "s": {written: unit.factor for written, unit in TIME.units.items()},
    "m": {written: unit.factor for written, unit in LENGTH.units.items()},
    "m/s": {"m/s": 1.0},
    "dB": dict.fromkeys(("dB", "db", "DB", "dBc", "dBm", "dBFS"), 1.0),
    "ppm": {"ppm": 1.0},
    "deg": {"deg": 1.0, "°": 1.0},
}
"""For a scenario's key in each unit, what its number may be followed by. Here the letter case counts."""
