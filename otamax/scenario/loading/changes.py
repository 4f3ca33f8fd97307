"""Applies changes, from flags and from Python's keywords, to a scenario as it is given."""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec import Struct, structs

from otamax.errors import InputError
from otamax.formats.tables.sources import dataframe_as_text, is_dataframe
from otamax.formats.text.schema import fields
from otamax.formats.text.tree import Item, from_python, parse_yaml
from otamax.scenario.loading.link_source import with_sources
from otamax.scenario.loading.listed_values import are_numbers, is_listed
from otamax.scenario.loading.topology import TOPOLOGY_KEYS, names_a_kind
from otamax.scenario.model import KEYS, NodeSettings, RandomWaypoint, Settings

_SECTIONS: dict[str, type[Struct]] = {
    field.name: type(field.default)
    for field in structs.fields(Settings)
    if isinstance(field.default, Struct) and field.name in KEYS
} | {"motion": RandomWaypoint}

Change = tuple[str, Item]
"""A dotted key, such as `channel.snr_db`, and its new value."""


def parse_change(text: str, flag: str) -> Change:
    """`KEY=VALUE` from a command line, with the value in YAML."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} {text}: write KEY=VALUE, as in channel.snr_db=10.")
    return key.strip(), parse_yaml(value, f"{flag} {key}", lines=False)


def item_of(key: str, value: Any, where: str) -> Item:
    """A key's value as Python gives it."""
    plain = with_sources(value, where) if key == "topology" else _without_dataframes(key, value)
    return from_python(plain, where)


def _without_dataframes(key: str, value: Any) -> Any:
    """The value with each DataFrame as its table's text, but for one of nodes that has a column for each."""
    if is_dataframe(value) and key in ("nodes", "motion", "values"):
        is_turned = (
            key == "nodes" and len(value) > 0 and set(value.index) <= set(NodeSettings.__struct_fields__)
        )
        return (
            value
            if is_turned and not {"name", "value"} & set(value.columns)
            else dataframe_as_text(value, key)
        )
    if key == "nodes" and isinstance(value, Mapping):
        return {name: _with_its_path(node) for name, node in value.items()}
    return [_with_its_path(node) for node in value] if key == "nodes" and isinstance(value, list) else value


def _with_its_path(node: Any) -> Any:
    if isinstance(node, Mapping) and "motion" in node:
        return {**node, "motion": _without_dataframes("motion", node["motion"])}
    return node


def from_keywords(changes: Mapping[str, Any]) -> list[Change]:
    """Python's keywords as changes.

    A section that is given as a mapping merges with the one that is there.
    """
    flat: list[Change] = []
    for key, value in changes.items():
        item = item_of(key, value, f"argument {key}")
        keys = item.value if key in _SECTIONS and isinstance(item.value, dict) else None
        if keys is None or (key == "topology" and names_a_kind(keys)):
            flat.append((key, item))
        else:
            flat += [(f"{key}.{inner}", child) for inner, child in keys.items()]
    return flat


def apply(root: Item, changes: Iterable[Change]) -> Item:
    """The scenario's tree with these changes, and without the keys that they make void."""
    top = fields(root, KEYS, "a scenario")
    for dotted, new in changes:
        head, _, inner = dotted.partition(".")
        (key,) = fields(Item({head: new}, new.where), KEYS, "a scenario")
        if key == "nodes" and "values" in top and (is_listed(top["values"]) or are_numbers(new)):
            del top["values"]  # they belonged to the nodes that are replaced
        if key in ("bits", "resolution"):
            top.pop("resolution" if key == "bits" else "bits", None)
        top[key] = _merge(key, top.get(key, Item(None, new.where)), inner, new) if inner else new
    return Item(top, root.where)


def _merge(key: str, section: Item, inner: str, new: Item) -> Item:
    """The section `key`, with a `new` value for its key `inner`."""
    if key in ("options", "columns"):
        return Item((section.value if isinstance(section.value, dict) else {}) | {inner: new}, new.where)
    if key == "channel" and inner.lower().startswith("options."):
        before = fields(section, _SECTIONS[key].__struct_fields__, "`channel`").get(
            "options", Item(None, new.where)
        )
        inner, new = "options", _merge("options", before, inner.partition(".")[2], new)
    if key not in _SECTIONS:
        raise new.error(f"`{key}` is not a section. Give it a whole new value.")
    if key == "motion" and isinstance(section.value, str):
        section = Item(None, section.where)  # waypoints take the place of a file
    if key == "topology" and isinstance(section.value, str):
        section = Item({"shape": section}, section.where)
    known = TOPOLOGY_KEYS if key == "topology" else _SECTIONS[key].__struct_fields__
    change = Item({inner: new}, new.where)
    return Item(fields(section, known, f"`{key}`") | fields(change, known, f"`{key}`"), new.where)
