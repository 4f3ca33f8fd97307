"""Reads links from a table with a header and a row for each link, as in the K7 format of testbeds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from msgspec import structs

from otamax.errors import InputError
from otamax.formats.links.headings import MEASURE_COLUMNS, RECEIVER, SENDER, Declared, read_corner, settle
from otamax.formats.links.measures import MEASURES, Measure
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.rows import LinkRow, LinkRows, natural_order
from otamax.formats.tables.columns import IGNORE, Column
from otamax.formats.tables.missing_columns import ask_for
from otamax.formats.tables.sheet import Sheet
from otamax.formats.tables.table import Field, Table, TableKind
from otamax.formats.tables.times import DATE, TIME, TIME_WORDS, TimeReader, take_times
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import did_you_mean, quote_some, shorten
from otamax.words import list_some

CHANNEL = Column("channel", [["channel"]])
WHEN = replace(TIME, headings=[[word] for word in TIME_WORDS])  # a log may have several, and needs none

LINKS = TableKind(
    (SENDER, RECEIVER, *MEASURE_COLUMNS.values(), CHANNEL, WHEN, DATE),
    lacks=lambda named: [end for end in (SENDER, RECEIVER) if end not in named],
    unread=("tx_count", "transaction_id"),  # K7's
)

_STRENGTHS = [MEASURE_COLUMNS[name] for name, measure in MEASURES.items() if measure.is_strength]
_MOST_WORDS = 3  # between spaces and with no reading, more make a title, such as "Links from May to June"
_MEASURES_ARE = f"A `measure` is one of {', '.join(MEASURES)}."
_NO_KEYS = LinkFileOptions()


def find_link_table(sheet: Sheet, reader: Reader) -> Table | None:
    return Table.find(sheet, LINKS, reader, will_do=lambda table: not _is_title(table))


def _is_title(table: Table) -> bool:
    has_reading = any(map(table.has, MEASURE_COLUMNS.values()))
    return table.header.delimiter == " " and not has_reading and len(table.headings) > _MOST_WORDS


@dataclass
class _Readings:
    """The columns that hold a link's numbers."""

    strength: Field | None
    delivery: Field | None  # a delivery ratio, or an adjacency

    def hold(self, measure: Measure | None) -> bool:
        return any(field and field.column.quantity is measure for field in (self.strength, self.delivery))


def _take_readings(table: Table, wanted: Measure | None) -> _Readings:
    """Takes the table's column of strengths and that of delivery ratios, preferring the `wanted` measure."""

    def rank(field: Field) -> tuple[bool, ...]:
        """The `wanted` one, a renamed one, what a receiver reads before a path's, and the usual unit."""
        measure = MEASURES[field.column.name]
        is_usual = measure.units.get(field.unit) == measure.default_unit or not field.unit
        return measure is not wanted, field.rank >= 0, measure.name.startswith("path"), not is_usual

    found = _Readings(
        table.take(*_STRENGTHS, what="strength", rank=rank),
        table.take(MEASURE_COLUMNS["pdr"], what="delivery ratio", rank=rank)
        or table.take(MEASURE_COLUMNS["adjacency"], rank=rank),
    )
    if found.strength is None and not found.hold(wanted) and table.unread:
        field = _meant_by_measure(table, wanted)
        found = (
            replace(found, strength=field) if field.column in _STRENGTHS else replace(found, delivery=field)
        )
    if wanted and not wanted.is_strength and found.hold(wanted) and found.strength:
        table.read_as(found.strength.place, "passed over")
        found.strength = None
    return found


def _meant_by_measure(table: Table, wanted: Measure | None) -> Field:
    """The one unknown column, which `measure` must describe.

    To ignore it would make every link equally strong.
    """
    place, *others = table.unread
    heading = table.headings[place]
    if wanted is not None and not others:
        return Field(MEASURE_COLUMNS[wanted.name], place, heading, 0, read_corner(heading.text).unit)
    name = shorten(heading.written)
    hint = did_you_mean(name, ("gain_db", "snr_db", "rssi", "pathloss", "pdr")) or _MEASURES_ARE
    line = table.columns_line({name: wanted.name if wanted else "rssi"})
    raise InputError(
        f'{table.where}: what is the column "{name}"? {hint} The headings are '
        f"{quote_some(each.written for each in table.headings if each.written)}. Name its measure, or else "
        f"`{IGNORE}`, with a line such as this in the scenario: {line}"
    )


def read_link_table(table: Table, options: LinkFileOptions, warnings: list[str]) -> LinkRows:
    """The links of a table, of the chosen channel if it has several."""
    sender, receiver, channel = table.take(SENDER), table.take(RECEIVER), table.take(CHANNEL)
    assert sender is not None and receiver is not None
    when = _take_times(table)
    if options.over_time and not when and set(table.unread) - {field.place for field in table.fields}:
        raise ask_for(table, [WHEN])
    readings = _take_readings(table, MEASURES[options.measure] if options.measure else None)
    if options.channel is not None and channel is None:
        raise InputError(f'{table.where}: there is no column "channel" to choose from. Remove `channel`.')
    rows = _rows(table, (sender, receiver), readings, when, channel, options.channel)
    if (sender.heading.text.lower(), receiver.heading.text.lower()) == ("src", "dst"):
        rows = _with_both_ends(rows, table.sheet, warnings)
    clock = TimeReader(table, when[-1]) if when else None
    return replace(_settled(table, readings, options), rows=rows, clock=clock, close=table.close)


def _take_times(table: Table) -> list[Field]:
    """Takes the table's best column of times, and passes over any others."""
    for field in table.fields:
        if field.column in (WHEN, DATE):
            table.read_as(field.place, "passed over")
    return take_times(table, table.take(WHEN, rank=lambda field: (field.rank, field.unit != "", field.place)))


def _with_both_ends(rows: Iterator[LinkRow], sheet: Sheet, warnings: list[str]) -> Iterator[LinkRow]:
    """The rows that name both ends. K7 allows a row to leave one open, and such a row is no link."""
    first_line, count = 0, 0
    for row in rows:
        if row.sender and row.receiver:
            yield row
        else:
            first_line, count = first_line or row.line, count + 1
    if count:
        warnings.append(
            f"{sheet.where(first_line)}: rows with no `src` or `dst` are passed over: {count:,} in all."
        )


def _settled(table: Table, readings: _Readings, options: LinkFileOptions) -> LinkRows:
    """How the table's numbers are read, with no rows yet."""
    main, delivery = readings.strength or readings.delivery, readings.delivery
    declared = Declared(MEASURES["adjacency"]) if main is None else Declared.by(main)
    assert declared.measure is not None
    if main is None and options.measure == "gain":  # a plain list of links, each of 0 dB
        options = structs.replace(options, measure=None)
    wanted = MEASURES[options.measure or declared.measure.name]
    if wanted is not declared.measure and not (wanted.is_strength and declared.measure.is_strength):
        raise InputError(
            f"{table.where}: the table holds {declared.measure.name}, and `measure` says otherwise. "
            "Remove it."
        )
    reading, pdr = settle(declared, options, table.where), None
    if delivery is not None and readings.hold(MEASURES["pdr"]):
        pdr = reading if main is delivery else settle(Declared.by(delivery), _NO_KEYS, table.where)
        table.read_as(delivery.place, f"the {pdr.words}")
    if main is not None:
        table.read_as(main.place, f"the {reading.words}")
    return LinkRows(reading, (), pdr)


def _rows(
    table: Table,
    ends: tuple[Field, Field],
    readings: _Readings,
    when: list[Field],
    channel: Field | None,
    wanted: int | None,
) -> Iterator[LinkRow]:
    """The table's rows that hold for the `wanted` channel."""
    sender, receiver = (end.place for end in ends)
    strength, delivery = readings.strength, readings.delivery
    channels: set[str] = set()
    for line, cells in table.rows():
        named = "" if channel is None else cells[channel.place]
        if named:
            channels.add(number := named.removesuffix(".0").removesuffix(",0").lstrip("0") or "0")
            if wanted is not None and number != str(wanted):
                continue
        yield LinkRow(
            line,
            cells[sender],
            cells[receiver],
            None if strength is None else cells[strength.place],
            None if delivery is None else cells[delivery.place],
            any_channel=not named,
            time=" ".join([cells[part.place] for part in when]) if when else None,
        )
    if len(channels) > 1 if wanted is None else str(wanted) not in channels:
        listed = list_some(sorted(map(shorten, channels), key=natural_order), 20)
        raise InputError(
            f"{table.sheet.label} holds the channels {listed}. Pick one with `channel` in `topology`."
        )
