"""Reads and checks a scenario's nodes."""

from pathlib import Path

from msgspec import structs

from otamax.formats.limits import MAX_FILE_BYTES
from otamax.formats.tables.sources import sheet_of
from otamax.formats.text.schema import convert, fields
from otamax.formats.text.tree import Item
from otamax.formats.text.words import node_name, numbered, shorten
from otamax.scenario.loading.listed_values import named, with_values
from otamax.scenario.loading.node_table import NodeTable
from otamax.scenario.model import NodeSettings
from sdr_node.config import MAX_NODES
from sdr_node.errors import RefusedError, any_outside
from sdr_node.radios import check_form, check_uri


def is_count(item: Item) -> bool:
    return isinstance(item.value, str) and item.value.replace("_", "").isdecimal() and len(item.value) < 30


def _entries(item: Item, folder: Path, table: NodeTable) -> list[Item]:
    """A mapping for each node, whether `nodes` is a list, a mapping or a table."""
    if isinstance(item.value, list):
        return [
            Item({"name": entry}, entry.where) if isinstance(entry.value, str) else entry
            for entry in item.value
        ]
    if isinstance(item.value, dict):
        entries = []
        for name, child in item.value.items():
            keys = (
                fields(child, NodeSettings.__struct_fields__[1:], f'node "{shorten(name)}"')
                if isinstance(child.value, dict)
                else {"value": child}
            )
            entries.append(Item(keys | {"name": Item(name, child.where)}, child.where))
        return entries
    if item.value is None:
        raise item.error("`nodes` is empty. List the nodes, name a table, or give their number.")
    return table.read(sheet_of(item, "nodes", folder, table.reader, "node table", MAX_FILE_BYTES)[0])


def _read_node(entry: Item) -> NodeSettings:
    """One node's settings. An error in one of its keys names the node."""
    name = entry.get("name")
    if name is entry or not isinstance(name.value, str) or not isinstance(entry.value, dict):
        return convert(entry, NodeSettings, "a node")
    whose = f'node "{shorten(name.value)}"'
    keys = {key: _placed_in(child, whose) for key, child in entry.value.items()}
    return convert(Item(keys, entry.where), NodeSettings, "a node")


def _placed_in(item: Item, whose: str) -> Item:
    value = [_placed_in(child, whose) for child in item.value] if isinstance(item.value, list) else item.value
    return Item(value, f"{item.where}: {whose}")


def read_nodes(
    item: Item, span: tuple[float, float], folder: Path, values: Item | None, table: NodeTable
) -> tuple[tuple[NodeSettings, ...], list[Item]]:
    """The nodes, and where each was given. Their `values` may be listed apart."""
    entries = [] if is_count(item) else _entries(item, folder, table)
    count = int(str(item.value).replace("_", "")) if is_count(item) else len(entries)
    if not 2 <= count <= MAX_NODES:
        raise item.error(f"`nodes` has {count:,}. Give from 2 to {MAX_NODES:,}.")
    if values is not None:
        entries = with_values(entries or named(numbered(count), item), values)
    elif is_count(item):
        return tuple(map(NodeSettings, numbered(count))), [item] * count
    nodes: list[NodeSettings] = []
    seen: dict[str, Item] = {}
    for entry in entries:
        node = _read_node(entry)
        name = node_name(node.name, entry.where)
        if name in seen:
            raise entry.error(f'node "{name}" is already given at {seen[name].where}. Remove or rename one.')
        if node.value is not None and (problem := any_outside(node.value, span)):
            raise entry.get("value").error(f'node "{name}" {problem}')
        if node.radio is not None:
            try:
                check_form(node.radio)
            except RefusedError as error:
                raise entry.get("radio").error(str(error)) from error
        seen[name] = entry
        nodes.append(structs.replace(node, name=name))
    return tuple(nodes), entries


def warn_of_drivers(nodes: tuple[NodeSettings, ...], places: list[Item]) -> list[str]:
    """Warns of a radio that has no driver here.

    It is no error: the nodes may run on other hosts, and a record may be opened on any.
    """
    for node, place in zip(nodes, places, strict=True):
        try:
            if node.radio is not None:
                check_uri(node.radio)
        except RefusedError as error:
            return [f"{place.get('radio').where}: {error}"]
    return []
