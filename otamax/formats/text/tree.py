"""YAML as a tree of text that remembers its lines.

Scalars stay text until the schema says what they are, so `no`, `on` and `01` can be names.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from otamax.errors import InputError
from otamax.formats.limits import MAX_ALIASES, MAX_DEPTH, MAX_ITEMS
from otamax.formats.text.words import shorten

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(slots=True)
class Item:
    """One value of a scenario as it is given, with the place that an error should point at."""

    value: "str | list[Item] | dict[str, Item] | None"
    where: str  # file:line; for a mapping's value, that of its key
    stands_for: object = None  # what text cannot hold, such as a graph; `value` then only names it

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {message}")

    def get(self, *keys: str) -> "Item":
        """The nested item, or the nearest one above it that exists: a place to point an error at."""
        if keys and isinstance(self.value, dict) and keys[0] in self.value:
            return self.value[keys[0]].get(*keys[1:])
        return self

    def describe(self) -> str:
        if isinstance(self.value, str):
            return f'"{shorten(self.value)}"'
        return "empty" if self.value is None else "a list" if isinstance(self.value, list) else "a mapping"


def from_python(data: Any, where: str, depth: int = 0) -> Item:
    """Python's data as the tree that the same YAML would give."""
    if depth > MAX_DEPTH:
        raise InputError(f"{where}: nested more than {MAX_DEPTH} levels deep.")
    if isinstance(data, Item):
        return data
    if isinstance(data, np.ndarray) and data.ndim == 0:
        data = data[()]
    if isinstance(data, Mapping) or hasattr(data, "iloc"):  # a pandas Series maps names to values too
        return Item({str(key): from_python(value, where, depth + 1) for key, value in data.items()}, where)
    if isinstance(data, list | tuple | range | np.ndarray):
        return Item([from_python(value, where, depth + 1) for value in data], where)
    return Item(None if data is None else str(data), where)


class _Builder:
    """Builds items from the YAML parser's events, within the limits on depth and size."""

    def __init__(self, text: str, source: str, lines: bool) -> None:
        self.events: Iterator[Any] = iter(yaml.parse(text, Loader=_LOADER))
        self._source, self._lines = source, lines
        self._anchors: dict[str, tuple[Item, int]] = {}
        self._items = self._aliases = 0

    def where(self, mark: Any) -> str:
        return f"{self._source}:{mark.line + 1}" if self._lines else self._source

    def _count(self, items: int, where: str) -> None:
        self._items += items
        if self._items > MAX_ITEMS:
            raise InputError(f"{where}: more than {MAX_ITEMS:,} items once aliases are expanded.")

    def build(self, event: Any, depth: int) -> Item:
        """The item that begins with this event."""
        where, before = self.where(event.start_mark), self._items
        if depth > MAX_DEPTH:
            raise InputError(f"{where}: nested more than {MAX_DEPTH} levels deep.")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event.anchor or "", where)
        self._count(1, where)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise InputError(f"{where}: YAML tags such as {shorten(event.tag)} are not read. Remove the tag.")
        if isinstance(event, yaml.ScalarEvent):
            item = Item(None if not event.style and event.value in _NULLS else event.value, where)
        elif isinstance(event, yaml.SequenceStartEvent):
            item = Item([self.build(child, depth + 1) for child in self._children()], where)
        else:
            item = Item(self._mapping(depth), where)
        if event.anchor:
            self._anchors[event.anchor] = item, self._items - before
        return item

    def _alias(self, anchor: str, where: str) -> Item:
        """The item that an alias stands for. It counts towards the limit as if it were written out."""
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise InputError(f"{where}: more than {MAX_ALIASES:,} aliases.")
        if anchor not in self._anchors:
            raise InputError(
                f"{where}: *{shorten(anchor)} has no finished anchor before it. Quote it if it is text."
            )
        item, size = self._anchors[anchor]
        self._count(size, where)
        return Item(item.value, where)

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Item]:
        """The entries up to the mapping's end, with those that `<<` merges in."""
        entries: dict[str, Item] = {}
        for event in self._children():
            place = self.build(event, depth + 1)
            key = event.value if isinstance(event, yaml.ScalarEvent) else place.value
            if not isinstance(key, str):
                raise place.error("a key must be plain text.")
            if key in entries:
                raise place.error(
                    f'"{shorten(key)}" is already given at {entries[key].where}. Remove or rename one.'
                )
            entries[key] = Item(self.build(next(self.events), depth + 1).value, place.where)
        if "<<" not in entries:
            return entries
        merge = entries.pop("<<")
        for base in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(base.value, dict):
                raise merge.error("`<<` merges mappings only.")
            entries = base.value | entries
        return entries


def parse_yaml(text: str, source: str | Path, lines: bool = True) -> Item:
    """One YAML document as a tree. Places are `source`, and with `lines` also the line."""
    builder = _Builder(text, str(source), lines)
    root: Item | None = None
    try:
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent):
                item = builder.build(event, 0)
                if root is not None and item.value is not None:
                    raise item.error("a second YAML document starts here. Keep one scenario in a file.")
                root = root or item
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = "".join(text.split("\n")[mark.line : mark.line + 1]) if mark else ""
        hint = "Indent with spaces, not tabs." if "\t" in line else "Check indentation, brackets and quotes."
        if error.context_mark and mark and error.context_mark.line != mark.line:
            hint += f" The part began on line {error.context_mark.line + 1}."
        raise InputError(
            f"{builder.where(mark) if mark else source}: bad YAML: {error.problem}. {hint}"
        ) from error
    except (yaml.YAMLError, UnicodeError) as error:
        number = next(
            (n for n, line in enumerate(text.split("\n"), 1) if not line.expandtabs().isprintable()), 1
        )
        raise InputError(f"{source}:{number}: the text holds a control character. Remove it.") from error
    return root or Item(None, f"{source}:1" if lines else str(source))


def one_line(mapping: Mapping[str, str]) -> str:
    """A mapping as one line of YAML, which can be pasted into a scenario."""
    text = yaml.safe_dump(
        dict(mapping), default_flow_style=True, allow_unicode=True, sort_keys=False, width=1e9
    )
    return text.strip()
