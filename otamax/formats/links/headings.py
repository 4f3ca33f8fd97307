"""What a heading in a file of links declares of its numbers, and what `measure` and `unit` add to it."""

import re
from dataclasses import dataclass

from otamax.errors import InputError
from otamax.formats.links.measures import MEASURES, Measure
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.tables.columns import Column, Heading, WordyColumn, words_of
from otamax.formats.tables.table import Field, fields_of
from otamax.formats.text.units import LINEAR, Unit, plain_unit
from otamax.formats.text.words import shorten

SENDER = Column("sender", [["sender", "from", "src"], ["source", "tx", "transmitter"]], holds_names=True)
RECEIVER = Column(
    "receiver", [["receiver", "to", "dst"], ["target", "rx", "dest", "destination"]], holds_names=True
)
ENDS = {word: end for end in (SENDER, RECEIVER) for words in end.headings for word in words}

_NAMES = {heading: measure for measure in MEASURES.values() for heading in measure.headings}
_A_NAME = re.compile("|".join(sorted(_NAMES, key=len, reverse=True)))
_UNITS = tuple(dict.fromkeys(unit for measure in MEASURES.values() for unit in measure.units if unit))
_ENDS_WITHIN_A_NAME = re.compile(r"signal[\W_]*to[\W_]*noise|rx[\W_]*power")
_AFTER_AN_END = {"id", "name", "node"}  # as in `dst_id`


def _column_of(measure: Measure) -> Column:
    """The column of a table of links that holds this measure."""
    only_in = {"loss": "db"} if measure.name == "pathloss" else {}  # any other loss may be one of packets
    return WordyColumn(
        measure.name, [[*measure.headings, *only_in]], measure, endings=_UNITS, only_in=only_in
    )


MEASURE_COLUMNS = {name: _column_of(measure) for name, measure in MEASURES.items()}


@dataclass(frozen=True)
class Declared:
    """The measure and the unit that a heading declares. It may leave either open."""

    measure: Measure | None = None
    unit: str = ""  # as it is written, in lower case

    @classmethod
    def by(cls, field: Field) -> "Declared":
        return cls(MEASURES[field.column.name], field.unit)


@dataclass(frozen=True)
class Interpretation:
    """How a file's numbers are read."""

    measure: Measure
    unit: Unit
    unit_is_given: bool = False
    overruled: "Interpretation | None" = (
        None  # what the file says, which the numbers must then prove implausible
    )

    @property
    def words(self) -> str:
        if self.unit == LINEAR:
            return f"linear {self.measure.words}"
        return f"{self.measure.words} in {self.unit.name}" if self.measure.is_strength else self.measure.words


def read_heading(heading: Heading | str) -> Declared | None:
    """What a heading declares, or None if it names no measure.

    A text that is a measure's name and perhaps a unit. Whatever stands in brackets counts as a unit.

    >>> [(h.measure.name, h.unit) for h in map(read_heading, ("Mean RSSI [mW]", "path_loss_db"))]
    [('rssi', 'mw'), ('pathloss', 'db')]
    >>> read_heading("rssi_std") is None
    True
    """
    whole = Heading.of(heading) if isinstance(heading, str) else heading
    return next(map(Declared.by, fields_of([whole], list(MEASURE_COLUMNS.values()))), None)


def read_corner(text: str) -> Declared:
    """What a text declares that may hold other words too, such as a matrix's corner `tx/rx, SNR in dB`."""
    heading = Heading.of(text)
    in_brackets = words_of(heading.bracketed)
    brackets_say_more = any(word in ENDS or word in _NAMES for word in in_brackets)
    if not brackets_say_more and (whole := read_heading(heading)) is not None:
        return whole
    named = {_NAMES[name].name for name in _A_NAME.findall("".join(words_of(text)))}
    outside = words_of(re.sub(r"(?i)(noise|delivery)[\W_]*ratio", "", heading.name))
    units = [word for word in (*in_brackets, *outside) if word in _UNITS]  # one in brackets wins
    if named and not units and not brackets_say_more:
        units = ["".join(in_brackets)]
    unit = units[0] if units else ""
    owners = named or {name for name, measure in MEASURES.items() if unit and unit in measure.units}
    if not named and unit == "dbm":
        owners = {"rssi"}
    return Declared(MEASURES[owners.pop()] if len(owners) == 1 else None, unit)


def rows_receive(corner: str) -> bool:
    """Whether a matrix's corner says that its rows are the receivers.

    A corner decides if it names both ends, the rows' first, or if it is one end's name and no more.

    >>> [rows_receive(corner) for corner in ("rx/tx", "dst", "SNR at rx", "signal-to-noise, tx/rx")]
    [True, True, False, False]
    """
    words = re.findall(r"[^\W_]+", _ENDS_WITHIN_A_NAME.sub(" ", plain_unit(corner)))
    if len([word for word in words if ENDS.get(word) is RECEIVER]) > 1:
        words = [word for word in words if word != "to"]  # as in `node-to-node, tx/rx`
    ends = [ENDS[word] for word in words if word in ENDS]
    is_one_name = len([word for word in words if word not in _AFTER_AN_END]) == 1
    return (is_one_name or len(set(ends)) == 2) and ends[:1] == [RECEIVER]


def settle(declared: Declared, options: LinkFileOptions, where: str) -> Interpretation:
    """How to read the numbers, by what the file and the scenario's keys say.

    One of the two must name the measure.
    """
    measure = MEASURES[options.measure] if options.measure else declared.measure
    assert measure is not None
    if declared.measure is None or declared.measure is measure:
        return _with_unit(measure, declared.unit, options, where)
    if declared.unit and declared.unit not in declared.measure.units:  # the heading contradicts itself
        return _with_unit(measure, "" if declared.unit in ("db", "dbm") else declared.unit, options, where)
    in_file = Interpretation(
        declared.measure, declared.measure.units.get(declared.unit, declared.measure.default_unit)
    )
    unit = "" if in_file.unit == in_file.measure.default_unit else declared.unit
    reading = _with_unit(measure, unit, options, where)
    either_is_strength = measure.is_strength or in_file.measure.is_strength
    return Interpretation(
        measure, reading.unit, reading.unit_is_given, in_file if either_is_strength else None
    )


def _with_unit(measure: Measure, written: str, options: LinkFileOptions, where: str) -> Interpretation:
    """How to read a measure whose unit is so `written`.

    A unit in the file is obeyed or refused. The key `unit` only speaks where otamax knows none there.
    """
    key = plain_unit(options.unit or "")
    if key and key not in measure.units:
        raise InputError(
            f"{where}: `unit` is {shorten(key)}, and the units of {measure.words} are: {measure.unit_names}."
        )
    if written in _UNITS or not key:
        others = [name for name, other in MEASURES.items() if written in other.units]
        fix = f"If that is right, set `measure: {others[0]}`." if others else "Say which it is with `unit`."
        measure.unit(written, where, fix)
    if key and measure.units.get(written or key, measure.units[key]) != measure.units[key]:
        raise InputError(
            f"{where}: the file is in {measure.units[written].name}, and `unit` differs. Remove it."
        )
    return Interpretation(
        measure, measure.units.get(key or written, measure.default_unit), bool(key or written)
    )
