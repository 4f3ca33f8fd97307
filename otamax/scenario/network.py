"""Reads and checks a scenario's nodes and topology."""

import unicodedata
from pathlib import Path

import numpy as np

from channel_sim.topology import count_within_radius
from otamax.scenario.derive import link_probability
from otamax.scenario.limits import MAX_LINKS, MAX_NAME_LENGTH
from otamax.scenario.model import Edge, Network, Node
from otamax.scenario.schema import convert, fields
from otamax.scenario.table import read_table
from otamax.scenario.text import shorten, suggest
from otamax.scenario.tree import Item
from sdr_node.errors import RefusedError
from sdr_node.radios import check_uri
from sdr_node.settings import MAX_NODES

_KINDS = ("shape", "radius", "edges", "random", "degree")


def _name(text: str) -> str:
    # An accent may be one character or two, depending on the system that saved the file.
    return unicodedata.normalize("NFC", text.strip())


def is_count(item: Item) -> bool:
    return isinstance(item.value, str) and item.value.replace("_", "").isdecimal() and len(item.value) < 30


def _entries(item: Item, folder: Path) -> tuple[list[Item], list[str]]:
    if isinstance(item.value, list):
        return item.value, []
    if isinstance(item.value, dict):
        entries = []
        for name, child in item.value.items():
            own = (
                fields(child, Node.__struct_fields__[1:], f'node "{shorten(name)}"')
                if isinstance(child.value, dict)
                else {"value": child}
            )
            entries.append(Item(own | {"name": Item(name, child.where)}, child.where))
        return entries, []
    if item.value is None:
        raise item.error("`nodes` is empty. List the nodes, name a table, or give their number.")
    path = folder / item.value.replace("\\", "/")
    try:
        found = path.is_file()
    except OSError:
        found = False
    if not found:
        raise item.error(
            f"there is no node table at {shorten(item.value)}. Its path starts from {folder.resolve()}."
        )
    return read_table(path)


def read_nodes(
    item: Item, span: tuple[float, float], folder: Path
) -> tuple[tuple[Node, ...], list[Item], list[str]]:
    """The nodes, where each was given, and warnings."""
    entries, warnings = ([], []) if is_count(item) else _entries(item, folder)
    count = int(str(item.value).replace("_", "")) if is_count(item) else len(entries)
    if not 2 <= count <= MAX_NODES:
        raise item.error(f"`nodes` has {count:,}. Give from 2 to {MAX_NODES:,}.")
    if is_count(item):
        return tuple(Node(f"n{number + 1}") for number in range(count)), [item] * count, []
    nodes: list[Node] = []
    seen: dict[str, Item] = {}
    for entry in entries:
        node = convert(entry, Node, "a node")
        name = _name(node.name)
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
            raise entry.error(
                f'"{shorten(name)}" cannot be a name. Use 1 to {MAX_NAME_LENGTH} printable characters.'
            )
        if name in seen:
            raise entry.error(f'node "{name}" is already given at {seen[name].where}. Remove or rename one.')
        if node.value is not None and not span[0] <= node.value <= span[1]:
            raise entry.get("value").error(
                f'node "{name}" has value {node.value:.15g}, outside range [{span[0]:.15g}, {span[1]:.15g}]. '
                "Widen the range or correct the value."
            )
        if node.radio is not None:
            try:
                check_uri(node.radio)
            except RefusedError as error:
                raise entry.get("radio").error(str(error)) from error
        seen[name] = entry
        nodes.append(Node(name, node.value, node.x, node.y, node.radio))
    return tuple(nodes), entries, warnings


def _read_edges(item: Item, names: set[str], directed: bool) -> tuple[Edge, ...]:
    if not isinstance(item.value, list):
        raise item.error(f"`edges` is {item.describe()}. Write a list of links, such as [[a, b], [b, c]].")
    edges: dict[tuple[str, str], Edge] = {}
    for link in item.value:
        if not isinstance(link.value, list) or len(link.value) not in (2, 3):
            raise link.error("write a link as [sender, receiver] or [sender, receiver, gain_db].")
        raw = convert(
            Item(dict(zip(Edge.__struct_fields__, link.value, strict=False)), link.where), Edge, "a link"
        )
        edge = Edge(_name(raw.sender), _name(raw.receiver), raw.gain_db)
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


def read_network(item: Item, nodes: tuple[Node, ...], places: list[Item]) -> Network:
    if not isinstance(item.value, dict):
        item = Item({"shape": Item("complete" if item.value is None else item.value, item.where)}, item.where)
    given = fields(item, Network.__struct_fields__, "`topology`")
    network = convert(item, Network, "`topology`", {"edges": None})
    if "edges" in given:
        edges = _read_edges(given["edges"], {node.name for node in nodes}, network.directed)
        network = convert(item, Network, "`topology`", {"edges": edges})
    if sum(getattr(network, kind) is not None for kind in _KINDS) != 1:
        raise item.error(f"`topology` needs exactly one of {', '.join(_KINDS)}.")
    if network.directed and (network.radius or network.shape in ("complete", "line")):
        raise item.error("`directed` applies to a ring, an edge list or a random network. Remove it.")
    if network.radius or network.path_loss:
        for node, place in zip(nodes, places, strict=True):
            if node.x is None or node.y is None:
                raise place.error(
                    f'node "{node.name}" has no position, which this topology needs. Add x and y.'
                )

    count = len(nodes)
    links = count * (count - 1) * (1.0 if network.shape == "complete" else link_probability(network, count))
    if network.radius:
        links = count_within_radius(np.array([(node.x, node.y) for node in nodes]), network.radius)
    if links > MAX_LINKS:
        raise item.error(
            f"this topology has {links:,.0f} links, above the limit of {MAX_LINKS:,}. "
            "Choose a sparse one, such as `topology: {degree: 6}`."
        )
    return network
