"""Reads and checks a scenario's topology."""

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
from msgspec import structs

from channel_sim.models.topology import count_within_radius
from otamax.formats.limits import MAX_LINKS
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.tables.sources import is_text
from otamax.formats.text.reader import Reader, locate
from otamax.formats.text.schema import canonical_key, convert, fields
from otamax.formats.text.tree import Item
from otamax.formats.text.words import node_name, shorten, suggest
from otamax.scenario.loading.link_source import FileLinks, LinkSource, read_links
from otamax.scenario.model import Edge, NodeSettings, TopologySettings

TOPOLOGY_KEYS = (*TopologySettings.__struct_fields__, *LinkFileOptions.__struct_fields__)

_KINDS = ("shape", "radius", "edges", "random", "degree")


def _read_edges(item: Item, names: set[str], directed: bool) -> tuple[Edge, ...]:
    """The links that a scenario lists itself, each as [sender, receiver] and perhaps a gain."""
    if not isinstance(item.value, list):
        raise item.error(f"`edges` is {item.describe()}. Name a file, or list links: [[a, b], [b, c]].")
    edges: dict[tuple[str, str], Edge] = {}
    for link in item.value:
        if not isinstance(link.value, list) or len(link.value) not in (2, 3):
            raise link.error("write a link as [sender, receiver] or [sender, receiver, gain_db].")
        raw = convert(
            Item(dict(zip(Edge.__struct_fields__, link.value, strict=False)), link.where), Edge, "a link"
        )
        edge = Edge(node_name(raw.sender, link.where), node_name(raw.receiver, link.where), raw.gain_db)
        ends = edge.sender, edge.receiver
        for name in ends:
            if name not in names:
                raise link.error(
                    f'a link names the unknown node "{shorten(name)}". {suggest(name, sorted(names))}'
                )
        if edge.sender == edge.receiver:
            raise link.error(
                f'"{edge.sender}" is linked to itself. Set channel.self_interference_db instead.'
            )
        twin = edges.get(ends) or (None if directed else edges.get((edge.receiver, edge.sender)))
        if twin is not None and twin.gain_db != edge.gain_db:
            raise link.error(
                "this link is already given with another gain. Remove one, or set `directed: true`."
            )
        edges[ends] = edge
    return tuple(edges.values())


def read_link_file(item: Item, folder: Path, reader: Reader, snr_db: float) -> FileLinks | None:
    """The names and the links, if the topology `item` names a file of them or holds a graph."""
    given = fields(item, TOPOLOGY_KEYS, "`topology`") if isinstance(item.value, dict) else {}
    file_keys = {key: given[key] for key in LinkFileOptions.__struct_fields__ if key in given}
    if "edges" not in given or not isinstance(given["edges"].value, str):
        for key, place in file_keys.items():
            raise place.error(f"`{key}` applies to links from a file. Remove it, or write `edges: FILE`.")
        return None
    options = convert(Item(file_keys, item.where), LinkFileOptions, "`topology`")
    return read_links(_source_of(given["edges"], folder), options, reader, snr_db)


def _source_of(edges: Item, folder: Path) -> LinkSource:
    """The source that the key `edges` holds or names."""
    if isinstance(edges.stands_for, LinkSource):
        return edges.stands_for
    if is_text(edges):
        return LinkSource("`edges`", str(edges.value))
    path = locate(edges, folder, "file of links")
    return LinkSource(str(path), path.resolve())


def names_a_kind(topology: Iterable[str]) -> bool:
    """Whether these keys make a topology of their own, and do not just adjust one."""
    return any(canonical_key(str(key), _KINDS) for key in topology)


def needs_positions(topology: Item) -> bool:
    given = fields(topology, TOPOLOGY_KEYS, "`topology`") if isinstance(topology.value, dict) else {}
    return any(given[key].value is not None for key in ("radius", "path_loss") if key in given)


def _file_edges(place: Item, edges: tuple[Edge, ...], names: set[str], directed: bool) -> tuple[Edge, ...]:
    """A file's links, checked against the nodes. Unless `directed`, a pair has the mean of its two gains."""
    if unknown := sorted({name for edge in edges for name in (edge.sender, edge.receiver)} - names):
        hint = suggest(unknown[0], sorted(names))
        raise place.error(f'the links name "{unknown[0]}", which `nodes` lacks. {hint} Or leave `nodes` out.')
    if directed:
        return edges
    pairs: dict[tuple[str, ...], list[float]] = {}
    for edge in edges:
        pairs.setdefault(tuple(sorted((edge.sender, edge.receiver))), []).append(edge.gain_db)
    return tuple(Edge(a, b, sum(gains) / len(gains)) for (a, b), gains in pairs.items())


def read_network(
    item: Item,
    nodes: tuple[NodeSettings, ...],
    places: list[Item],
    from_file: tuple[Edge, ...] | None,
    moving: Collection[str] = (),
) -> TopologySettings:
    """The checked topology. The nodes that are `moving` need no position of their own."""
    if not isinstance(item.value, dict):
        item = Item({"shape": Item("complete" if item.value is None else item.value, item.where)}, item.where)
    given = {
        k: v
        for k, v in fields(item, TOPOLOGY_KEYS, "`topology`").items()
        if k in TopologySettings.__struct_fields__
    }
    if from_file is not None:
        given.setdefault("directed", Item("true", item.where))
    network = convert(Item(given, item.where), TopologySettings, "`topology`", {"edges": None})
    names = {node.name for node in nodes}
    if from_file is not None:
        network = structs.replace(
            network, edges=_file_edges(given["edges"], from_file, names, network.directed)
        )
    elif "edges" in given:
        network = structs.replace(network, edges=_read_edges(given["edges"], names, network.directed))
    if sum(getattr(network, kind) is not None for kind in _KINDS) != 1:
        raise item.error(f"`topology` needs exactly one of {', '.join(_KINDS)}.")
    if network.directed and (network.radius or network.shape not in (None, "ring")):
        raise item.error("`directed` applies to a ring, an edge list or a random network. Remove it.")
    if network.columns is not None and network.shape != "grid":
        raise given["columns"].error("`columns` applies to `shape: grid`. Remove it.")
    if network.follows_positions:
        any_z = any(node.z is not None for node in nodes)
        for node, place in zip(nodes, places, strict=True):
            if node.name in moving:
                continue
            if node.x is None or node.y is None:
                raise place.error(
                    f'node "{node.name}" has no position, which this topology needs. Add x and y.'
                )
            if node.z is None and any_z:
                raise place.error(f'node "{node.name}" has no z, and others have one. Add it.')

    count = len(nodes)
    links = count * (count - 1) * (1.0 if network.shape == "complete" else network.link_probability(count))
    if network.radius and not moving:
        links = count_within_radius(
            np.array([(node.x, node.y, node.z or 0.0) for node in nodes]), network.radius
        )
    if links > MAX_LINKS:
        raise item.error(
            f"this topology has {links:,.0f} links, above the limit of {MAX_LINKS:,}. "
            "Choose a sparse one, such as `topology: {degree: 6}`."
        )
    return network
