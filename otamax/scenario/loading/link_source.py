"""The links that `topology.edges` names or holds, as the gains of one scenario.

A scenario remembers them as they were measured, so that a change to its channel or noise acts as on the file.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from otamax.errors import InputError
from otamax.files import as_named
from otamax.formats.limits import MAX_TABLE_ROWS
from otamax.formats.links.forms import read_form
from otamax.formats.links.graph import PlainGraph, read_graph
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.reader import LinkReader, MeasuredLinks
from otamax.formats.links.square import Square, read_square
from otamax.formats.tables.sheet import Sheet
from otamax.formats.tables.sources import is_dataframe
from otamax.formats.text.reader import Reader
from otamax.formats.text.tree import Item
from otamax.formats.timetable import LinkTimetable
from otamax.scenario.model import Edge, LinkOrigin

DEFAULT_NOISE_DBM = -100.0

_MOST_GAIN_DB = 200
_LIST_WIDTH = 3  # an array up to this wide may list links as its rows

Content = Path | PlainGraph | Square | str  # the last is a DataFrame as CSV


@dataclass(frozen=True)
class _LastReading:
    """The links as they were last read, kept so that a changed scenario need not read the file again."""

    keys: tuple[object, ...]  # those of the scenario that it depends on
    links: MeasuredLinks
    messages: Reader  # with its warnings and notes


@dataclass(frozen=True, eq=False)
class LinkSource:
    """Where links come from: a file, a graph, an array or a table's text."""

    label: str  # in messages
    content: Content
    last: _LastReading | None = None

    def as_item(self, where: str) -> Item:
        """An item that stands in a scenario's tree where the name of a file of links would."""
        return Item(self.label, where, self)


@dataclass(frozen=True)
class FileLinks:
    """A source's links, as gains against one scenario's channel and noise."""

    names: list[str]
    edges: tuple[Edge, ...]
    origin: LinkOrigin
    source: LinkSource  # with this reading
    by_position: bool
    options: LinkFileOptions
    snr_db: float  # of a link whose gain is 0 dB

    def timetable(self, names: list[str], directed: bool) -> LinkTimetable | None:
        """The links over time, with `over_time`; else None."""
        assert self.source.last is not None
        history, measure = self.source.last.links.history, self.source.last.links.reading.measure
        if history is None:
            return None
        rows = history.timetable(names, directed)
        snr_db = measure.snr_db(rows.numbers, self.snr_db, self.origin.noise_dbm)
        rows = replace(rows, numbers=np.hstack([np.round(snr_db - self.snr_db, 6), rows.numbers]))
        keys = {key: value for key, value in structs.asdict(self.options).items() if value is not None}
        return LinkTimetable(
            rows, measure.name, {"edges": str(self.source.content)} | keys | {"directed": directed}
        )

    def for_nodes(self, names: list[str]) -> tuple[Edge, ...]:
        """The edges by the scenario's names. A bare matrix's rows belong to its nodes in their order."""
        if self.by_position and len(names) == len(self.names):
            name_of = dict(zip(self.names, names, strict=True))
        else:
            name_of = as_named(self.names, names)
        if all(cell == name for cell, name in name_of.items()):
            return self.edges
        return tuple(Edge(name_of[edge.sender], name_of[edge.receiver], edge.gain_db) for edge in self.edges)


def with_sources(topology: Any, where: str) -> Any:
    """A Python value of `topology`, with a LinkSource in place of a graph, a square array or a DataFrame."""
    if isinstance(topology, dict) and "edges" in topology:
        edges = topology["edges"]
        may_list_links = isinstance(edges, np.ndarray) and edges.ndim == 2 and edges.shape[1] <= _LIST_WIDTH
        if may_list_links and "measure" not in topology:
            return topology
        return topology | {"edges": _source_of(edges, where) or edges}
    source = _source_of(topology, where)
    return topology if source is None else {"edges": source}


def _source_of(links: Any, where: str) -> Item | None:
    """A graph, a square array or a DataFrame as an item with its LinkSource. None for anything else."""
    content: Content
    if hasattr(links, "is_directed") and hasattr(links, "edges"):
        content = PlainGraph.of(links)
    elif is_dataframe(links):
        content = links.to_csv(lineterminator="\n")
    elif isinstance(links, np.ndarray):
        if links.ndim != 2 or links.shape[0] != links.shape[1] or links.size > MAX_TABLE_ROWS:
            raise InputError(
                f"{where}: an array of links has the shape {links.shape}. "
                f"Give a square one of at most {MAX_TABLE_ROWS:,} cells, whose rows send."
            )
        content = Square([(number, list(map(str, row))) for number, row in enumerate(links.tolist(), 1)])
    else:
        return None
    return LinkSource(where, content).as_item(where)


def _measure(source: LinkSource, options: LinkFileOptions, reader: Reader, snr_db: float) -> _LastReading:
    """Reads the source, unless its last reading was by the same keys."""
    keys = structs.replace(options, noise_dbm=None), reader.encoding, reader.columns
    if source.last is not None and source.last.keys == keys:
        return source.last
    content, label = source.content, source.label
    if isinstance(content, PlainGraph):
        found = read_graph(content, label, options, reader)
    elif isinstance(content, Square):
        found = read_square(content, label, label, options, reader)
    else:
        found = read_form(Sheet(label, reader.lines(content, label)), options, reader)
    return _LastReading(keys, LinkReader(label, found, options, reader.warnings).read(snr_db), reader)


def read_links(source: LinkSource, options: LinkFileOptions, reader: Reader, snr_db: float) -> FileLinks:
    """A source's links as gains. `snr_db` is that of a link whose gain is 0 dB."""
    last = _measure(source, options, reader.fresh(), snr_db)
    links, measure = last.links, last.links.reading.measure
    reader.absorb(last.messages)
    if options.noise_dbm is not None and measure.counts_from != "dBm":
        raise InputError(
            f"{source.label} holds no RSSI or path loss, so `noise_dbm` has no effect. Remove it."
        )
    noise_dbm = _noise_by_receiver(links, options, source.label, reader.warnings)
    edges = tuple(
        Edge(*ends, round(measure.snr_db(level_db, snr_db, noise_dbm[ends[1]]) - snr_db, 6))
        for ends, level_db in links.levels_db.items()
    )
    for edge in (edge for edge in edges if abs(edge.gain_db) > _MOST_GAIN_DB):
        raise InputError(
            f'{source.label}: the link from "{edge.sender}" to "{edge.receiver}" has a gain of '
            f"{edge.gain_db:g} dB. Check its unit, and `noise_dbm`."
        )
    origin = LinkOrigin(measure.counts_from, noise_dbm[edges[0].receiver])
    origin = replace(origin, summary=_summary(source.label, links, edges, snr_db, origin.noise_dbm, options))
    remembered = replace(source, last=last)
    return FileLinks(links.names, edges, origin, remembered, links.by_position, options, snr_db)


def _noise_by_receiver(
    links: MeasuredLinks, options: LinkFileOptions, source: str, warnings: list[str]
) -> dict[str, float]:
    """Each receiver's noise in dBm: by the key `noise_dbm`, else by the file, else the default."""
    receivers = {receiver for _, receiver in links.levels_db}
    if options.noise_dbm is not None:
        return dict.fromkeys(receivers, options.noise_dbm)
    if links.noise_dbm and (lacking := receivers - links.noise_dbm.keys()):
        warnings.append(
            f'{source}: "{min(lacking)}" has no noise row, so {DEFAULT_NOISE_DBM:g} dBm is assumed.'
        )
    return {receiver: links.noise_dbm.get(receiver, DEFAULT_NOISE_DBM) for receiver in receivers}


def _summary(
    source: str,
    links: MeasuredLinks,
    edges: tuple[Edge, ...],
    snr_db: float,
    noise_dbm: float,
    options: LinkFileOptions,
) -> str:
    """A sentence on how the links were read, and on the span of their SNR."""
    what = links.reading.words
    if links.reading.measure.counts_from == "dBm":
        by_file = links.noise_dbm and options.noise_dbm is None
        what += " over the file's own noise" if by_file else f" over a noise of {noise_dbm:g} dBm"
    gains_db = [edge.gain_db for edge in edges]
    span = " to ".join(
        dict.fromkeys(f"{round(gain + snr_db, 1):g}" for gain in (min(gains_db), max(gains_db)))
    )
    return f"Read {len(edges):,} links from {source} as {what}. Their SNR is {span} dB"
