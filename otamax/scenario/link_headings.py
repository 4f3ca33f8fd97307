"""What a heading says of its numbers, and how the keys `measure` and `unit` add to that."""

import re
import unicodedata
from dataclasses import dataclass

from otamax.errors import InputError
from otamax.scenario.measures import LINEAR, MEASURES, Measure, Unit
from otamax.scenario.model import LinkFileOptions
from otamax.scenario.text import shorten

SENDERS = ("sender", "from", "src", "source", "tx", "transmitter")
RECEIVERS = ("receiver", "to", "dst", "target", "rx", "dest", "destination")

_NAMES = {heading: measure for measure in MEASURES.values() for heading in measure.headings}
_A_NAME = re.compile("|".join(sorted(_NAMES, key=len, reverse=True)))
_UNITS = {written for measure in MEASURES.values() for written in measure.units if written}
_FILLERS = ("mean", "avg", "average", "median", "in", "link", "links", "matrix")
_BRACKETS = re.compile(r"[(\[](.*)[)\]]")


@dataclass(frozen=True)
class Heading:
    measure: Measure | None = None
    unit: str = ""  # as it is written, in lower case


@dataclass(frozen=True)
class Reading:
    """How a file's numbers are read."""

    measure: Measure
    unit: Unit
    unit_is_given: bool = False
    overruled: "Reading | None" = None  # what the file says, which the numbers must then prove implausible

    @property
    def words(self) -> str:
        if self.unit == LINEAR:
            return f"linear {self.measure.words}"
        return f"{self.measure.words} in {self.unit.name}" if self.measure.is_strength else self.measure.words


def plain_unit(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower()


def words_of(text: str) -> list[str]:
    """Each once, and none that says nothing of the numbers."""
    words = re.findall(r"[^\W\d_]+|\d+|%", plain_unit(text))
    return [word for word in dict.fromkeys(words) if word not in _FILLERS]


def read_heading(text: str) -> Heading | None:
    """A text that is a measure's name and perhaps a unit. Whatever stands in brackets counts as a unit.

    >>> [(h.measure.name, h.unit) for h in map(read_heading, ("Mean RSSI [mW]", "path_loss_db"))]
    [('rssi', 'mw'), ('pathloss', 'db')]
    >>> read_heading("rssi_std") is None
    True
    """
    outside, inside = "".join(words_of(_BRACKETS.sub("", text))), "".join(_in_brackets(text))
    if outside + inside == "lossdb":  # without its unit, a loss may be one of packets
        return Heading(MEASURES["pathloss"], "db")
    name = _A_NAME.match(outside)
    if name is None or outside[name.end() :] not in ("", *_UNITS):
        return None
    after = outside[name.end() :]
    return Heading(_NAMES[name[0]], after + inside * (inside != after))


def read_corner(text: str) -> Heading:
    """A text that may hold other words too, such as a matrix's corner `tx/rx, SNR in dB`."""
    if (whole := read_heading(" ".join(_BRACKETS.split(text)))) is not None:
        return whole
    named = {_NAMES[name].name for name in _A_NAME.findall("".join(words_of(text)))}
    ends = {*SENDERS, *RECEIVERS}
    units = [word for word in words_of(text) if word in _UNITS]
    if named and not units and not any(word in ends or word in _NAMES for word in _in_brackets(text)):
        units = ["".join(_in_brackets(text))]
    unit = units[0] if units else ""
    owners = named or {name for name, measure in MEASURES.items() if unit and unit in measure.units}
    if not named and unit == "dbm":
        owners = {"rssi"}
    return Heading(MEASURES[owners.pop()] if len(owners) == 1 else None, unit)


def _in_brackets(text: str) -> list[str]:
    return words_of(" ".join(_BRACKETS.findall(text)))


def settle(said: Heading, options: LinkFileOptions, where: str) -> Reading:
    """One of the two must name the measure."""
    measure = MEASURES[options.measure] if options.measure else said.measure
    assert measure is not None
    if said.measure is None or said.measure is measure:
        return _with_unit(measure, said.unit, options, where)
    if said.unit and said.unit not in said.measure.units:  # the heading contradicts itself
        return _with_unit(measure, said.unit * (said.unit not in ("db", "dbm")), options, where)
    own = Reading(said.measure, said.measure.units.get(said.unit, said.measure.default_unit))
    unit = said.unit * (own.unit != own.measure.default_unit)
    reading = _with_unit(measure, unit, options, where)
    either_is_strength = measure.is_strength or own.measure.is_strength
    return Reading(measure, reading.unit, reading.unit_is_given, own if either_is_strength else None)


def _with_unit(measure: Measure, written: str, options: LinkFileOptions, where: str) -> Reading:
    """A unit in the file is obeyed or refused. The key `unit` only speaks where otamax knows none there."""
    key = plain_unit(options.unit or "")
    known = ", ".join(dict.fromkeys(unit.name for unit in measure.units.values())) or "none"
    if key and key not in measure.units:
        raise InputError(f"{where}: `unit` is {shorten(key)}, and the units of {measure.words} are: {known}.")
    if written and written not in measure.units and (written in _UNITS or not key):
        others = [name for name, other in MEASURES.items() if written in other.units]
        fix = f"If that is right, set `measure: {others[0]}`." if others else "Say which it is with `unit`."
        raise InputError(
            f'{where}: the unit is given as "{shorten(written)}", and those of {measure.words} are: {known}. '
            f"{fix}"
        )
    if key and measure.units.get(written or key, measure.units[key]) != measure.units[key]:
        raise InputError(
            f"{where}: the file is in {measure.units[written].name}, and `unit` differs. Remove it."
        )
    return Reading(measure, measure.units.get(key or written, measure.default_unit), bool(key or written))
