"""Loads, changes and saves scenarios. Files, flags and Python calls all pass the same checks."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from msgspec import Struct, structs

from channel_sim.interference import load_recording
from otamax.errors import InputError
from otamax.scenario.derive import rules_of, takes_no_readings
from otamax.scenario.link_graph import PlainGraph
from otamax.scenario.link_rows import natural_order
from otamax.scenario.link_source import FileLinks, with_sources
from otamax.scenario.listed_values import are_numbers, is_listed, numbered
from otamax.scenario.model import LOADER_FIELDS, AsGiven, LinkOrigin, Network, Node, RandomWaypoint, Settings
from otamax.scenario.network import (
    TOPOLOGY_KEYS,
    is_count,
    names_a_kind,
    read_link_file,
    read_network,
    read_nodes,
)
from otamax.scenario.options import check_options
from otamax.scenario.reach import with_split_warning
from otamax.scenario.schema import canonical_key, convert, fields
from otamax.scenario.text import Reader, shorten
from otamax.scenario.timed_files import TimedKeys, names_a_file, warn_of_late_tables
from otamax.scenario.tree import Item, from_python, parse_yaml
from otamax.scenario.world import given_positions
from otamax.words import IDLE_MOTION, list_some
from sdr_node.errors import RefusedError
from sdr_node.protocols.registry import BUILT_IN, installed, unknown_protocol
from sdr_node.radios import check_uri

_KEYS = [key for key in Settings.__struct_fields__ if key not in LOADER_FIELDS]
_SECTIONS: dict[str, type[Struct]] = {
    field.name: type(field.default)
    for field in structs.fields(Settings)
    if isinstance(field.default, Struct) and field.name in _KEYS
} | {"motion": RandomWaypoint}

Change = tuple[str, Item]
"""A dotted key, such as `channel.snr_db`, and its new value."""


class Scenario(Settings, frozen=True, kw_only=True):
    """A checked experiment. Make one with `load_scenario` or `build_scenario`."""

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with other values: `replace(rounds=80, channel={"snr_db": 10})`."""
        return load_with(self, _from_keywords(changes))


def load_scenario(path: str | Path, **changes: Any) -> Scenario:
    """Read a scenario file. `changes` replace its keys, and merge into its sections. Raises InputError."""
    return load_with(Path(path), _from_keywords(changes))


def build_scenario(**settings: Any) -> Scenario:
    """A scenario from the keys that a file would hold. Raises InputError."""
    if "topology" in settings:
        settings["topology"] = with_sources(settings["topology"], "scenario")
    return _resolve(from_python(settings, "scenario"), "scenario")


def load_with(path: Path | Scenario, changes: Iterable[Change], is_stored: bool = False) -> Scenario:
    """A file that `is_stored` in a record has run, and is not refused for what later releases object to."""
    changes, reader = list(changes), Reader()
    if isinstance(path, Scenario):
        return _changed(path, changes)
    text = reader.text(path)
    if reader.warnings:  # it is in a code page, which it may name itself
        named = re.search(r"""(?im)^encoding\s*:\s*["']?([\w-]+)""", text)
        given = dict(changes).get("encoding", Item(named and named[1], str(path)))
        reader = Reader(_check_encoding(given))
        text = reader.text(path)
    return _resolve(_apply(parse_yaml(text, path), changes), str(path), reader.warnings, is_stored)


def _changed(scenario: Scenario, changes: list[Change]) -> Scenario:
    """The same as these changes would make of the file or the keys that `scenario` came from."""
    settings, before = scenario.to_dict(), scenario.as_given
    changed = {canonical_key(dotted.partition(".")[0], _KEYS): new.value for dotted, new in changes}
    if before.topology is not None and before.network == scenario.topology:
        settings["topology"] = before.topology
    if isinstance(changed.get("values"), str):  # in place of those that `values` had listed
        for name in before.listed & set(scenario.names):
            settings["nodes"][name].pop("value", None)
        before = replace(before, listed=frozenset())
    top = fields(_apply(from_python(settings, scenario.source), changes), _KEYS, "a scenario")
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
    after = _resolve(Item(top, scenario.source), scenario.source)
    if not keeps_nodes:
        return after
    listed = before.listed | after.as_given.listed
    origin = {"nodes_from_links": before.nodes_from_links, "nodes_from_tables": before.nodes_from_tables}
    return structs.replace(after, as_given=replace(after.as_given, listed=listed, **origin))  # type: ignore[arg-type]


def _check_encoding(item: Item) -> str | None:
    try:
        if item.value is None or b"-1.5,;".decode(str(item.value)) == "-1.5,;":
            return None if item.value is None else str(item.value)
    except (LookupError, ValueError):
        pass
    if str(item.value).lower().startswith("utf"):
        return None  # Unicode is recognised anyway
    raise item.error(f"`encoding` is {item.describe()}. Name a code page, such as windows-1250 or shift_jis.")


def parse_change(text: str, flag: str) -> Change:
    """`KEY=VALUE` from a command line, with the value in YAML."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} {text}: write KEY=VALUE, as in channel.snr_db=10.")
    return key.strip(), parse_yaml(value, f"{flag} {key}", lines=False)


def dump_scenario(scenario: Scenario) -> str:
    return dump_settings(scenario.to_dict())


def dump_settings(settings: dict[str, Any]) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(settings, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _from_keywords(changes: Mapping[str, Any]) -> list[Change]:
    flat: list[Change] = []
    for key, value in changes.items():
        if key == "topology":
            value = with_sources(value, "argument topology")
        is_whole = key == "topology" and isinstance(value, Mapping) and names_a_kind(dict(value))
        if key in _SECTIONS and isinstance(value, Mapping) and not is_whole:
            flat += [(f"{key}.{inner}", from_python(v, f"argument {key}")) for inner, v in value.items()]
        else:
            flat.append((key, from_python(value, f"argument {key}")))
    return flat


def _apply(root: Item, changes: Iterable[Change]) -> Item:
    top = fields(root, _KEYS, "a scenario")
    for dotted, new in changes:
        head, _, inner = dotted.partition(".")
        (key,) = fields(Item({head: new}, new.where), _KEYS, "a scenario")
        if key == "nodes" and "values" in top and (is_listed(top["values"]) or are_numbers(new)):
            del top["values"]  # they belonged to the nodes that are replaced
        if key in ("bits", "resolution"):
            top.pop("resolution" if key == "bits" else "bits", None)
        top[key] = _merge(key, top.get(key, Item(None, new.where)), inner, new) if inner else new
    return Item(top, root.where)


def _merge(key: str, section: Item, inner: str, new: Item) -> Item:
    if key == "options":
        return Item((section.value if isinstance(section.value, dict) else {}) | {inner: new}, new.where)
    if key not in _SECTIONS:
        raise new.error(f"`{key}` is not a section. Give it a whole new value.")
    if key == "motion" and isinstance(section.value, str):
        section = Item(None, section.where)  # waypoints take the place of a file
    if key == "topology" and isinstance(section.value, str):
        section = Item({"shape": section}, section.where)
    known = TOPOLOGY_KEYS if key == "topology" else _SECTIONS[key].__struct_fields__
    change = Item({inner: new}, new.where)
    return Item(fields(section, known, f"`{key}`") | fields(change, known, f"`{key}`"), new.where)


def _resolve(root: Item, source: str, warnings: Iterable[str] = (), is_stored: bool = False) -> Scenario:
    given = fields(root, _KEYS, "a scenario")
    root = Item(given, root.where)
    if "range" not in given:
        raise root.error("a scenario needs `range`. Add a line such as `range: [0, 100]`.")
    values = _take_listed_values(given)
    has_readings = "values" in given and names_a_file(given["values"])
    later = {"nodes": (), "topology": Network("complete"), "motion": None}
    is_random = "values" in given and given["values"].value is not None and not has_readings
    base = convert(root, Scenario, "a scenario", later | {"values": "random" if is_random else None})
    low, high = base.range
    if not high - low > 1e-150:
        raise given["range"].error(
            f"range [{low:g}, {high:g}] is empty. Write the lower end first, then a higher one."
        )
    if base.resolution is not None and base.bits is not None:
        raise given["bits"].error("`bits` and `resolution` both set the grid. Keep one.")
    folder = Path(source).parent
    reader = Reader(_check_encoding(given.get("encoding", Item(None, source))), list(warnings))
    topology = given.get("topology", Item(None, given.get("nodes", root).where))
    links = read_link_file(topology, folder, reader, base.channel.snr_db)
    if links is not None and _counts_a_graph(given.get("nodes"), links):
        del given["nodes"]
        base = structs.replace(base, values=None if values else "random")
    timed = TimedKeys.read(given, folder, reader)
    names_no_nodes = "nodes" not in given and topology.get("edges") is topology
    if nodes_of_tables := timed.nodes(root.where) if names_no_nodes else None:
        given["nodes"] = nodes_of_tables
    nodes_from_links = "nodes" not in given
    if nodes_from_links:
        given["nodes"] = _nodes_of_links(links, topology, values, root, reader.warnings)
    nodes, places = read_nodes(
        given["nodes"], base.range, folder, reader, values, base.values == "random" or has_readings
    )
    names = [node.name for node in nodes]
    if timed.motion is not None and reader.other_unit is not None:
        raise InputError(f"{reader.other_unit}, and `motion` is in metres. Convert them to metres.")
    network = read_network(
        topology, nodes, places, links.for_nodes(names) if links else None, timed.moving(names)
    )
    over_time = links.timetable(names, network.directed) if links else None
    listed = () if values is None else values.value if isinstance(values.value, dict) else names
    as_given = AsGiven(
        _remembered(topology, links),
        network,
        nodes_from_links,
        bool(nodes_of_tables),
        frozenset(listed) & set(names),
    )
    scenario = structs.replace(
        base,
        protocol=_protocol_name(base.protocol, root.get("protocol")),
        nodes=nodes,
        topology=network,
        as_given=as_given,
        counted=is_count(given["nodes"]) and values is None and not has_readings,
        values=str(timed.readings.path.resolve()) if timed.readings else base.values,
        motion=timed.motion,
        timetables=timed.timetables(nodes, base.range, over_time),
        link_origin=links.origin if links else LinkOrigin(),
        source=source,
    )
    scenario = _locate_recordings(scenario, root.get("channel", "interference"))
    if scenario.protocol in BUILT_IN:
        try:
            BUILT_IN[scenario.protocol].grid_for(rules_of(scenario))
        except ValueError as error:
            key = next((key for key in ("winner", "options") if f"`{key}" in str(error)), "resolution")
            raise given.get(key, given["range"]).error(str(error)) from error
        if scenario.pace < 1 and not BUILT_IN[scenario.protocol].takes_pace():
            raise given["pace"].error(
                f"`{scenario.protocol}` needs common rounds. Remove `pace`, or use `async`."
            )
        if has_readings and not BUILT_IN[scenario.protocol].takes_readings():
            raise given["values"].error(takes_no_readings(scenario))
    reader.warnings += _warn_of_drivers(nodes, places)
    reader.warnings += warn_of_late_tables(scenario, root.where)
    reader.warnings += check_options(scenario, root.get("options"), is_stored)
    if scenario.changes_over_time:
        reader.warnings += _warn_of_idle_motion(scenario, root.get("motion"))
    else:
        reader.warnings += _warn_of_places(scenario, topology)
    scenario = structs.replace(scenario, warnings=tuple(reader.warnings))
    return with_split_warning(scenario, root.get("topology").where)


def _warn_of_drivers(nodes: tuple[Node, ...], places: list[Item]) -> list[str]:
    """It is no error: the nodes may run on other hosts, and a record may be opened on any."""
    for node, place in zip(nodes, places, strict=True):
        try:
            if node.radio is not None:
                check_uri(node.radio)
        except RefusedError as error:
            return [f"{place.get('radio').where}: {error}"]
    return []


def _warn_of_idle_motion(scenario: Scenario, place: Item) -> list[str]:
    has_effect = scenario.topology.follows_positions or scenario.motion is None
    is_simulated = not all(node.radio for node in scenario.nodes)
    return [f"{place.where}: {IDLE_MOTION}"] * (is_simulated and not has_effect)


def _remembered(topology: Item, links: FileLinks | None) -> Item | None:
    if links is None:
        return None
    given = fields(topology, TOPOLOGY_KEYS, "`topology`")
    return Item(given | {"edges": Item(links.source, given["edges"].where)}, topology.where)


def _take_listed_values(given: dict[str, Item]) -> Item | None:
    """Takes out `values` if that lists them, or `nodes` if that is nothing but values."""
    if "values" in given and is_listed(given["values"]):
        return given.pop("values")
    has_values = "values" in given and given["values"].value is not None
    return given.pop("nodes") if "nodes" in given and not has_values and are_numbers(given["nodes"]) else None


def _counts_a_graph(nodes: Item | None, links: FileLinks) -> bool:
    """`nodes: 5` beside a graph of five means the graph's own nodes."""
    is_graph = isinstance(links.source.content, PlainGraph)
    return is_graph and nodes is not None and nodes.value == str(len(links.names))


def _nodes_of_links(
    links: FileLinks | None, topology: Item, values: Item | None, root: Item, warnings: list[str]
) -> Item:
    names, edges = links.names if links else [], topology.get("edges").value
    in_order = values is not None and isinstance(values.value, list)
    if not names and isinstance(edges, list):
        ends = (end.value for link in edges if isinstance(link.value, list) for end in link.value[:2])
        names = list(dict.fromkeys(end for end in ends if isinstance(end, str)))
        names = sorted(names, key=natural_order) if in_order else names
    if not names and values is not None:
        names = numbered(len(values.value or ())) if in_order else list(map(str, values.value or ()))
    if not names:
        raise root.error(
            "a scenario needs `nodes`. Add a line such as `nodes: {a: {value: 21}, b: {value: 27}}`."
        )
    if in_order and names != sorted(names, key=natural_order):
        warnings.append(
            f"{topology.where}: the values go to the nodes in the graph's order: {list_some(names)}."
        )
    return Item({name: Item(None, topology.where) for name in names}, topology.where)


def _warn_of_places(scenario: Scenario, place: Item) -> list[str]:
    if scenario.topology.path_loss is None:
        return []
    first: dict[tuple[float, ...], str] = {}
    spots = zip(scenario.names, map(tuple, given_positions(scenario).tolist()), strict=True)
    pairs = [f"{first[spot]} and {name}" for name, spot in spots if first.setdefault(spot, name) != name]
    return [
        f"{place.where}: nodes stand in one place, so path loss makes their links far too strong: "
        f"{list_some(pairs, 3)}. Give each its own x, y and z."
    ] * bool(pairs)


def _protocol_name(name: str, place: Item) -> str:
    plain = name.lower().replace("_", "-")
    if plain in BUILT_IN:
        return plain
    module, _, attribute = name.partition(":")
    if (
        len(name) <= 200 and all(part.isidentifier() for part in (*module.split("."), attribute))
    ) or name in installed():
        return name
    raise place.error(unknown_protocol(shorten(name)))


def _locate_recordings(scenario: Scenario, place: Item) -> Scenario:
    sources = []
    for source in scenario.channel.interference:
        if source.path is not None:
            try:
                source = structs.replace(source, path=str((scenario.folder / source.path).resolve()))
                load_recording(str(source.path), scenario.radio.sample_rate_hz)
            except (ValueError, OSError) as error:
                raise place.error(
                    f"{error}. Check `path`, which starts from the scenario's folder."
                ) from error
        if abs(source.offset_hz) >= scenario.radio.sample_rate_hz / 2:
            raise place.error(
                "`offset_hz` lies outside the sampled band. Keep it under half the sample rate."
            )
        sources.append(source)
    return structs.replace(scenario, channel=structs.replace(scenario.channel, interference=tuple(sources)))
