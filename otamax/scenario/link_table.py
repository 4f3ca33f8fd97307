"""Links as a table with a header, which K7 is too."""

import re
from collections.abc import Iterator
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import Header
from otamax.scenario.link_rows import STRENGTHS, WHICH_MEASURE, LinkRow, LinkRows, natural_order
from otamax.scenario.model import LinkFileOptions
from otamax.scenario.text import shorten, suggest
from otamax.words import list_some

COLUMN_MEASURES = {
    **dict.fromkeys(("gain", "gain_db"), "gain"),
    **dict.fromkeys(("snr", "snr_db", "mean_snr"), "snr"),
    **dict.fromkeys(("rssi", "rssi_dbm", "mean_rssi", "avg_rssi"), "rssi"),
    **dict.fromkeys(("pdr", "prr"), "pdr"),
    **dict.fromkeys(("adjacency", "connected"), "adjacency"),
}
_ENDS = {
    **dict.fromkeys(("sender", "from", "src"), "sender"),
    **dict.fromkeys(("receiver", "to", "dst"), "receiver"),
}
_OTHER_ENDS = {
    **dict.fromkeys(("source", "tx", "transmitter"), "sender"),
    **dict.fromkeys(("target", "rx", "dest", "destination"), "receiver"),
}
_MEANINGS = {name: "strength" if kind in STRENGTHS else kind for name, kind in COLUMN_MEASURES.items()}
_MEANINGS["channel"] = "channel"
_KNOWN = {*_MEANINGS.values(), "sender", "receiver", "datetime", "tx_count", "transaction_id"}
_MOST_WORDS = 3  # between spaces and with no reading, more make a title, such as "Links from May to June"


def find_header(lines: list[str], path: Path) -> Header | None:
    """A column such as `source` is an end only where none is called `sender` or the like."""
    for ends in (_ENDS, _ENDS | _OTHER_ENDS):
        header = Header.find(lines, path, _MEANINGS | ends, lambda known: {"sender", "receiver"} <= known)
        if header is not None and not _is_title(header):
            return header
    return None


def _is_title(header: Header) -> bool:
    has_reading = {"strength", "pdr"} & set(header.columns)
    return header.delimiter == " " and not has_reading and len(header.columns) > _MOST_WORDS


def read_link_table(
    header: Header, lines: list[str], options: LinkFileOptions, warnings: list[str]
) -> LinkRows:
    place = {column: number for number, column in enumerate(header.columns)}
    unknown = [column for column in header.columns if column and column not in _KNOWN]
    held = _measures_held(header, place)
    if options.measure and options.measure not in held and len(unknown) == 1 and "strength" not in place:
        held.insert(0, options.measure)  # it says what the one unknown column is
        place["strength" if options.measure in STRENGTHS else options.measure] = place[unknown.pop()]
    if unknown and "strength" not in place and options.measure not in held:
        # Or every link would silently count as equally strong.
        hint = suggest(unknown[0], ("gain_db", "snr_db", "rssi", "pdr"))
        hint = hint if hint.startswith("Did") else WHICH_MEASURE
        raise InputError(f'{header.where}: what is the column "{shorten(unknown[0])}"? {hint} Or remove it.')
    warnings += [f'{header.where}: the column "{shorten(column)}" is ignored.' for column in unknown]
    held = held or ["gain", "adjacency"]  # a plain list of links
    measure = options.measure or held[0]
    if measure not in held:
        raise InputError(
            f"{header.where}: the table holds {held[0]}, and `measure` says otherwise. Remove it."
        )
    if options.channel is not None and "channel" not in place:
        raise InputError(f'{header.where}: there is no column "channel" to choose from. Remove `channel`.')
    if measure not in STRENGTHS:
        place.pop("strength", None)
    return LinkRows(measure, _rows(header, lines, place, options.channel), "pdr" in place)


def _measures_held(header: Header, place: dict[str, int]) -> list[str]:
    """The one that says the most comes first."""
    headings = (header.headings[place[key]] for key in ("strength", "pdr", "adjacency") if key in place)
    return [COLUMN_MEASURES[re.sub(r"[ -]", "_", heading)] for heading in headings]


def _rows(header: Header, lines: list[str], place: dict[str, int], wanted: int | None) -> Iterator[LinkRow]:
    sender, receiver, strength, channel = (
        place["sender"],
        place["receiver"],
        place.get("strength"),
        place.get("channel"),
    )
    delivery = place.get("pdr", place.get("adjacency"))
    channels: set[str] = set()
    for line, cells in header.rows(lines):
        named = "" if channel is None else cells[channel]
        if named:
            channels.add(own := named.removesuffix(".0").removesuffix(",0").lstrip("0") or "0")
            if wanted is not None and own != str(wanted):
                continue
        level = None if strength is None else cells[strength]
        yield (
            line,
            cells[sender],
            cells[receiver],
            level,
            None if delivery is None else cells[delivery],
            not named,
        )
    if len(channels) > 1 if wanted is None else str(wanted) not in channels:
        listed = list_some(sorted(map(shorten, channels), key=natural_order), 20)
        raise InputError(f"{header.path} holds the channels {listed}. Pick one with `channel` in `topology`.")
