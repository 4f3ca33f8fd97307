"""Reads values that come as a list, an array or a mapping, apart from the nodes that they belong to."""

from otamax.formats.text.numbers import as_number
from otamax.formats.text.tree import Item
from otamax.formats.text.words import shorten, suggest_node


def is_listed(values: Item) -> bool:
    return isinstance(values.value, list | dict)


def are_numbers(nodes: Item) -> bool:
    """Whether `nodes` lists values.

    Any number in it says so, so that a NaN among them is refused and is no name.
    """
    return isinstance(nodes.value, list) and any(
        as_number(entry.value) is not None if isinstance(entry.value, str) else are_numbers(entry)
        for entry in nodes.value
    )


def named(names: list[str], place: Item) -> list[Item]:
    return [Item({"name": Item(name, place.where)}, place.where) for name in names]


def with_values(nodes: list[Item], values: Item) -> list[Item]:
    """The nodes' entries with their values: from a mapping by name, and from a list by position."""
    names = [str(node.get("name").value) for node in nodes]
    if isinstance(values.value, dict):
        for name in sorted(values.value.keys() - set(names)):
            hint = suggest_node(name, names)
            raise values.error(f'`values` names the unknown node "{shorten(name)}". {hint}')
        listed = [values.value.get(name) for name in names]
    else:
        listed = list(values.value or ())  # type: ignore[arg-type]
    if len(listed) != len(nodes):
        raise values.error(f"there are {len(listed)} values for {len(nodes)} nodes. Give one for each.")
    return [
        Item(node.value | {"value": value}, node.where) if value and isinstance(node.value, dict) else node
        for node, value in zip(nodes, listed, strict=True)
    ]
