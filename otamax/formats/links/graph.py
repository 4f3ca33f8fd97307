"""Links as a networkx graph, and in the files that networkx writes: edge lists, GraphML and GML."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from otamax.errors import InputError
from otamax.formats.limits import MAX_FILE_BYTES
from otamax.formats.links.headings import Declared, read_corner, read_heading, settle
from otamax.formats.links.measures import MEASURES, WHICH_MEASURE
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.rows import LinkRow, LinkRows
from otamax.formats.tables.columns import Heading, enter_headings
from otamax.formats.tables.sheet import TITLE_LINES, Sheet
from otamax.formats.text.numbers import as_number
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import shorten

_END = r"(\([^(){}]*\)|[^\s,;{}]+)"  # a name, or a grid's pair of numbers
_EDGE = re.compile(rf"\s*{_END}[\s,;]+{_END}[\s,;]+\{{(.*)\}}\s*")
_ATTRIBUTE = re.compile(r"""['"]([^'"]+)['"]: *(?:np\.\w+\()?['"]?([^,()'"]*)""")
_NO_READINGS = ("id", "key")  # attributes by which a file tells its edges apart

GraphEdge = tuple[int, str, str, dict[str, str]]  # its line or number, its ends, and its attributes


@dataclass(frozen=True)
class PlainGraph:
    """A graph's nodes and edges as text: a copy that later changes to the graph do not reach."""

    nodes: list[str] | None
    edges: list[GraphEdge]
    directed: bool
    in_a_file: bool = False

    @classmethod
    def of(cls, graph: Any) -> "PlainGraph":
        """The copy of a networkx graph."""
        defaults = graph.graph.get("edge_default", {})  # GraphML's
        edges = [
            (number, str(one), str(other), {str(key): str(value) for key, value in (defaults | data).items()})
            for number, (one, other, data) in enumerate(graph.edges(data=True), 1)
        ]
        return cls([str(node) for node in graph], edges, graph.is_directed())


def find_graph(sheet: Sheet) -> PlainGraph | None:
    """The graph in a file of GraphML, of GML or of networkx's edge list. None for any other form."""
    lines, path = sheet.lines, sheet.label
    early = "\n".join(line[:2000] for line in lines[:TITLE_LINES])
    if re.search(r"<(\w+:)?graphml\b", early) or re.search(r"(?m)^\s*graph\s*\[", early):
        return replace(PlainGraph.of(_parse("\n".join(lines), path)), in_a_file=True)
    if any(_EDGE.fullmatch(line) for line in early.split("\n") if not line.startswith("#")):
        return PlainGraph(None, list(_listed_edges(lines, path)), directed=True, in_a_file=True)
    return None


def _parse(text: str, path: str) -> Any:
    """The networkx graph in a text of GraphML or GML."""
    import networkx

    if len(text) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: a graph's file may have {MAX_FILE_BYTES >> 20} MiB. Write an edge list instead."
        )
    is_xml = text.lstrip().startswith("<")
    if is_xml and "<!ENTITY" in text:  # a few of them can unfold into gigabytes
        raise InputError(f"{path}: XML entities are not read. Remove their definitions.")
    try:
        if is_xml:
            return networkx.parse_graphml(text.lstrip())
        graph = networkx.parse_gml(text, label="id")
        labels = {node: data.get("label", node) for node, data in graph.nodes(data=True)}
        if len(set(labels.values())) < len(labels):
            raise ValueError("two nodes have the same label")
        return networkx.relabel_nodes(graph, labels)
    except Exception as error:  # its parsers raise many kinds for a damaged file
        kind = "GraphML" if is_xml else "GML"
        raise InputError(f"{path}: cannot read it as {kind}: {shorten(str(error))}.") from error


def _listed_edges(lines: Sequence[str], path: str) -> Iterator[GraphEdge]:
    """The edges of networkx's edge list, whose lines are `SENDER RECEIVER {ATTRIBUTES}`."""
    for number, line in enumerate(lines, 1):
        if edge := _EDGE.fullmatch(line):
            yield number, edge[1], edge[2], {key: text.strip() for key, text in _ATTRIBUTE.findall(edge[3])}
        elif line.strip() and not line.lstrip().startswith("#"):
            raise InputError(f"{path}:{number}: write `SENDER RECEIVER {{...}}`, with no space in a name.")


def read_graph(graph: PlainGraph, where: str, options: LinkFileOptions, reader: Reader) -> LinkRows:
    """A graph's links.

    Its edges' attributes count as a table's columns do, and `measure` may say what `weight` is.
    """
    attributes = dict.fromkeys(key for *_, data in graph.edges for key in data if key not in _NO_READINGS)
    headings = {key: Heading.of(key, reader) for key in attributes}
    enter_headings(list(headings.values()), reader)
    keys = [key for key, heading in headings.items() if not heading.is_ignored]
    declared = {key: meant for key in keys if (meant := read_heading(headings[key]))}
    held = {
        name: key
        for name in MEASURES
        for key in reversed(declared)
        if declared[key].measure is MEASURES[name]
    }
    if options.measure is not None and options.measure not in ("adjacency", *held):
        held[options.measure] = key = _meant_by_measure(keys, options.measure, where)
        declared.setdefault(key, Declared(None, read_corner(key).unit))
    elif options.measure is None and not held:
        _doubt_ignoring(graph, keys, where, reader.warnings)
    measure = MEASURES[options.measure or [*held, "adjacency"][0]]
    reading = settle(
        declared[held[measure.name]] if measure.name in held else Declared(measure), options, where
    )
    pdr = None
    if "pdr" in held:
        pdr = reading if measure.name == "pdr" else settle(declared[held["pdr"]], LinkFileOptions(), where)
    strength = held[measure.name] if measure.is_strength else None
    rows = _rows(graph, where, strength, held.get("pdr", held.get("adjacency")))
    way = "goes from its first node to its second" if graph.directed else "goes both ways"
    taken = (
        f', and its "{shorten(held[measure.name])}" is the {reading.words}' if measure.name in held else ""
    )
    reader.notes.append(f"{where}: each edge {way}{taken}")
    return LinkRows(reading, rows, pdr, names=graph.nodes)


def _meant_by_measure(keys: list[str], measure: str, where: str) -> str:
    """The attribute that the key `measure` describes: `weight`, or else the only one."""
    if "weight" not in keys and len(keys) != 1:
        raise InputError(
            f"{where}: the graph's edges have neither `{measure}` nor `weight`. Remove `measure`."
        )
    return "weight" if "weight" in keys else keys[0]


def _doubt_ignoring(graph: PlainGraph, keys: list[str], where: str, warnings: list[str]) -> None:
    """Objects to numbers on the edges that nobody has named, since they are most likely strengths."""
    for key in keys:
        if any(as_number(data[key]) not in (None, 1) for *_, data in graph.edges if key in data):
            if graph.in_a_file:
                raise InputError(f"{where}: what is the edges' `{shorten(key)}`? {WHICH_MEASURE}")
            warnings.append(
                f"{where}: the edges' `{shorten(key)}` is ignored, so all links are equal. {WHICH_MEASURE}"
            )


def _rows(graph: PlainGraph, where: str, strength: str | None, delivery: str | None) -> Iterator[LinkRow]:
    """A row for each edge, and one for the way back if the graph is undirected."""
    for number, one, other, data in graph.edges:
        if lacking := [key for key in (strength, delivery) if key and key not in data]:
            raise InputError(
                f"{where}: the edge from {one} to {other} has no `{lacking[0]}`, as others do. Add it."
            )
        cells = strength and data[strength], delivery and data[delivery]
        yield LinkRow(number, one, other, *cells)
        if not graph.directed:
            yield LinkRow(number, other, one, *cells)
