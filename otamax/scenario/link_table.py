"""Links as a table with a header, which K7 is too."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from msgspec import structs

from otamax.errors import InputError
from otamax.scenario.cells import Header, units_joined
from otamax.scenario.link_headings import RECEIVERS, SENDERS, Heading, read_corner, read_heading, settle
from otamax.scenario.link_rows import LinkRow, LinkRows, natural_order
from otamax.scenario.measures import MEASURES, WHICH_MEASURE, Measure
from otamax.scenario.model import LinkFileOptions
from otamax.scenario.text import shorten, suggest
from otamax.scenario.times import DATE, TIME_HEADINGS
from otamax.words import list_some

_PLAIN_ENDS = 3  # the first of SENDERS and of RECEIVERS mean nothing else
_TIMES = (*TIME_HEADINGS, DATE)
_UNREAD = ("tx_count", "transaction_id")  # K7's
_MOST_WORDS = 3  # between spaces and with no reading, more make a title, such as "Links from May to June"
_NO_KEYS = LinkFileOptions()
# Of several lines that name both ends, the header is the one with the most of these.
_COMMON = ("channel", "datetime", "gain", "gain_db", "snr", "snr_db", "rssi", "mean_rssi", "pathloss", "pdr")


def find_header(lines: list[str], path: Path) -> Header | None:
    """A column such as `source` is an end only where none is called `sender` or the like."""
    early = units_joined(lines)
    for count in (_PLAIN_ENDS, None):
        ends = dict.fromkeys(SENDERS[:count], "sender") | dict.fromkeys(RECEIVERS[:count], "receiver")
        meanings = {name: name for name in _COMMON} | ends
        header = Header.find(early, path, meanings, lambda known: {"sender", "receiver"} <= known)
        if header is not None and not _is_title(header):
            return header
    return None


def _is_title(header: Header) -> bool:
    has_reading = any(map(read_heading, header.headings))
    return header.delimiter == " " and not has_reading and len(header.columns) > _MOST_WORDS


class _Columns:
    """Decides which column holds the strength and which the delivery, by their places in the header."""

    def __init__(self, header: Header, lines: list[str], wanted: Measure | None) -> None:
        self._where = header.where
        self.texts = header.as_written(lines)
        self.said = {n: said for n, text in enumerate(self.texts) if (said := read_heading(text))}
        others = ("", "sender", "receiver", "channel", *_TIMES, *_UNREAD)
        self.unread = [n for n, column in enumerate(header.columns) if column not in others]
        self.strength = self._take([m for m in MEASURES.values() if m.is_strength], wanted, "strength")
        self.delivery = self._take([MEASURES["pdr"]], None, "delivery ratio")
        if self.delivery is None:
            self.delivery = self._take([MEASURES["adjacency"]], None, "adjacency")

    def _take(self, measures: list[Measure], wanted: Measure | None, what: str) -> int | None:
        """Of several: the `wanted` one, else what a receiver reads before a path's, and the usual unit."""

        def rank(place: int) -> tuple[bool, bool, bool]:
            measure, unit = self.said[place].measure, self.said[place].unit
            assert measure is not None
            usual = not unit or measure.units.get(unit) == measure.default_unit
            return measure is not wanted, measure.name.startswith("path"), not usual

        places = sorted((n for n, said in self.said.items() if said.measure in measures), key=rank)
        if len(places) > 1 and rank(places[0]) == rank(places[1]):
            one, other = (shorten(self.texts[n].lower()) for n in places[:2])
            raise InputError(
                f'{self._where}: the columns "{one}" and "{other}" could both be the {what}. '
                "Choose one with `measure`, or remove the other."
            )
        if places:
            self.unread.remove(places[0])
        return next(iter(places), None)

    def name_the_last(self, measure: Measure) -> None:
        """The key `measure` says what the one unknown column is."""
        place = self.unread.pop()
        self.said[place] = Heading(measure, read_corner(self.texts[place]).unit)
        if measure.is_strength:
            self.strength = place
        else:
            self.delivery = place

    def holds(self, measure: Measure | None) -> bool:
        return any(n is not None and self.said[n].measure is measure for n in (self.strength, self.delivery))


def read_link_table(
    header: Header, lines: list[str], options: LinkFileOptions, warnings: list[str]
) -> LinkRows:
    wanted = MEASURES[options.measure] if options.measure else None
    columns = _Columns(header, lines, wanted)
    if wanted and not columns.holds(wanted) and len(columns.unread) == 1 and columns.strength is None:
        columns.name_the_last(wanted)
    unread = [shorten(header.headings[place]) for place in columns.unread]
    if unread and columns.strength is None and not columns.holds(wanted):
        # Or every link would silently count as equally strong.
        hint = suggest(unread[0], ("gain_db", "snr_db", "rssi", "pathloss", "pdr"))
        hint = hint if hint.startswith("Did") else WHICH_MEASURE
        raise InputError(f'{header.where}: what is the column "{unread[0]}"? {hint} Or remove it.')
    warnings += [f'{header.where}: the column "{column}" is ignored.' for column in unread]
    if options.channel is not None and "channel" not in header.columns:
        raise InputError(f'{header.where}: there is no column "channel" to choose from. Remove `channel`.')
    if wanted and not wanted.is_strength and columns.holds(wanted):
        columns.strength = None
    found = _readings(columns, options, header.where)
    when = _time_columns(header)
    heading = (header.line, columns.texts[when[-1]]) if when else None
    rows = _rows(header, lines, columns, options.channel)
    if {"src", "dst"} <= set(header.headings):
        rows = _with_both_ends(rows, header.path, warnings)
    return replace(found, rows=rows, time_heading=heading)


def _with_both_ends(rows: Iterator[LinkRow], path: Path, warnings: list[str]) -> Iterator[LinkRow]:
    """K7 allows a row to leave an end open, and such a row is no link."""
    first_line, count = 0, 0
    for row in rows:
        if row.sender and row.receiver:
            yield row
        else:
            first_line, count = first_line or row.line, count + 1
    if count:
        warnings.append(
            f"{path}:{first_line}: rows with no `src` or `dst` are passed over: {count:,} in all."
        )


def _time_columns(header: Header) -> list[int]:
    """One, or those of the date and of the time of day."""
    named = [name for name in _TIMES if name in header.columns][:1]
    if named and "date" not in named[0] and DATE in header.columns:
        named = [DATE, *named]
    return [header.columns.index(name) for name in named]


def _readings(columns: _Columns, options: LinkFileOptions, where: str) -> LinkRows:
    """With no rows yet."""
    main = columns.delivery if columns.strength is None else columns.strength
    said = Heading(MEASURES["adjacency"]) if main is None else columns.said[main]
    assert said.measure is not None
    if main is None and options.measure == "gain":  # a plain list of links, each of 0 dB
        options = structs.replace(options, measure=None)
    wanted = MEASURES[options.measure or said.measure.name]
    if wanted is not said.measure and not (wanted.is_strength and said.measure.is_strength):
        raise InputError(
            f"{where}: the table holds {said.measure.name}, and `measure` says otherwise. Remove it."
        )
    reading, pdr = settle(said, options, where), None
    if columns.delivery is not None and columns.holds(MEASURES["pdr"]):
        pdr = reading if main == columns.delivery else settle(columns.said[columns.delivery], _NO_KEYS, where)
    return LinkRows(reading, (), pdr)


def _rows(header: Header, lines: list[str], columns: _Columns, wanted: int | None) -> Iterator[LinkRow]:
    place = {column: number for number, column in enumerate(header.columns)}
    sender, receiver, channel = place["sender"], place["receiver"], place.get("channel")
    strength, delivery = columns.strength, columns.delivery
    when = _time_columns(header)
    channels: set[str] = set()
    for line, cells in header.rows(lines):
        named = "" if channel is None else cells[channel]
        if named:
            channels.add(own := named.removesuffix(".0").removesuffix(",0").lstrip("0") or "0")
            if wanted is not None and own != str(wanted):
                continue
        yield LinkRow(
            line,
            cells[sender],
            cells[receiver],
            None if strength is None else cells[strength],
            None if delivery is None else cells[delivery],
            any_channel=not named,
            time=" ".join([cells[n] for n in when]) if when else None,
        )
    if len(channels) > 1 if wanted is None else str(wanted) not in channels:
        listed = list_some(sorted(map(shorten, channels), key=natural_order), 20)
        raise InputError(f"{header.path} holds the channels {listed}. Pick one with `channel` in `topology`.")
