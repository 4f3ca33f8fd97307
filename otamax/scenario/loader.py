"""Loads, changes and saves scenarios. Files, flags and Python calls all pass the same checks."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from msgspec import structs

from otamax.formats.text.reader import Reader
from otamax.formats.text.schema import canonical_key, fields
from otamax.formats.text.tree import Item, from_python, parse_yaml
from otamax.scenario.loading.changes import Change, apply, from_keywords, item_of
from otamax.scenario.loading.plain_keys import check_encoding
from otamax.scenario.loading.resolve import resolve
from otamax.scenario.model import KEYS, Settings


class Scenario(Settings, frozen=True, kw_only=True):
    """A checked experiment, whose keys are attributes. Make one with `load_scenario` or `build_scenario`."""

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with other values: `replace(rounds=80, channel={"snr_db": 10})`."""
        return load_with(self, from_keywords(changes))


def load_scenario(path: str | Path, **changes: Any) -> Scenario:
    """Read a scenario file. `changes` replace its keys, and merge into its sections. Raises InputError."""
    return load_with(Path(path), from_keywords(changes))


def build_scenario(**settings: Any) -> Scenario:
    """A scenario from the keys that a file would hold, which docs/scenario.md lists. Raises InputError.

    >>> build_scenario(range=[15, 35], nodes={"a": 21.4, "b": 27.6}, protocol="exact").names
    ['a', 'b']
    """
    given = {key: item_of(key, value, "scenario") for key, value in settings.items()}
    return resolve(Item(given, "scenario"), Scenario, "scenario")


def load_with(path: Path | Scenario, changes: Iterable[Change], is_stored: bool = False) -> Scenario:
    """A scenario, or a file's, with these changes.

    A file that `is_stored` in a record has run, and is not refused for what later releases object to.
    """
    changes, reader = list(changes), Reader()
    if isinstance(path, Scenario):
        return _changed(path, changes)
    text = reader.text(path)
    if reader.warnings:  # it is in a code page, which it may name itself
        named = re.search(r"""(?im)^encoding\s*:\s*["']?([\w-]+)""", text)
        given = dict(changes).get("encoding", Item(named and named[1], str(path)))
        reader = Reader(check_encoding(given))
        text = reader.text(path)
    return resolve(apply(parse_yaml(text, path), changes), Scenario, str(path), reader.warnings, is_stored)


def _changed(scenario: Scenario, changes: list[Change]) -> Scenario:
    """A changed scenario: the same as these changes would make of the file or the keys that it came from."""
    before = scenario.as_given
    settings: dict[str, Any] = scenario.to_dict() | {"columns": before.columns}
    changed = {canonical_key(dotted.partition(".")[0], KEYS): new.value for dotted, new in changes}
    if before.topology is not None and before.network == scenario.topology:
        settings["topology"] = before.topology
    if isinstance(changed.get("values"), str):  # in place of those that `values` had listed
        for name in before.listed & set(scenario.names):
            settings["nodes"][name].pop("value", None)
        before = replace(before, listed=frozenset())
    top = fields(apply(from_python(settings, scenario.source), changes), KEYS, "a scenario")
    keeps_nodes = "nodes" not in changed
    has_new_links = "topology" in changed and top["topology"].get("edges") is not top["topology"]
    has_new_table = any(
        isinstance(changed.get(key), str) and changed[key] != "random" for key in ("motion", "values")
    )
    has_new_nodes = (has_new_links and before.nodes_from_links) or (
        has_new_table and before.nodes_from_tables
    )
    if keeps_nodes and has_new_nodes and not before.listed:
        del top["nodes"]
        keeps_nodes = False
    kept = before if keeps_nodes else replace(before, nodes_in_degrees=False)
    after = resolve(Item(top, scenario.source), Scenario, scenario.source, before=kept)
    if not keeps_nodes:
        return after
    listed = before.listed | after.as_given.listed
    origin = {"nodes_from_links": before.nodes_from_links, "nodes_from_tables": before.nodes_from_tables}
    return structs.replace(after, as_given=replace(after.as_given, listed=listed, **origin))  # type: ignore[arg-type]


def dump_scenario(scenario: Scenario) -> str:
    """A scenario as YAML, with every key."""
    return dump_settings(scenario.to_dict())


def dump_settings(settings: dict[str, Any]) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(settings, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)
