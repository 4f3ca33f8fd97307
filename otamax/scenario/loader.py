"""Loads, changes and saves scenarios. Files, flags and Python calls all pass the same checks."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from msgspec import Struct, structs

from channel_sim.interference import load_recording
from otamax.errors import InputError
from otamax.scenario.derive import rules_of, topology_of
from otamax.scenario.model import LOADER_FIELDS, Network, Settings
from otamax.scenario.network import is_count, read_network, read_nodes
from otamax.scenario.schema import convert, fields
from otamax.scenario.text import read_text, shorten
from otamax.scenario.tree import Item, from_python, parse_yaml
from otamax.words import describe_parts
from sdr_node.protocols.registry import BUILT_IN, installed, unknown_protocol

_KEYS = [key for key in Settings.__struct_fields__ if key not in LOADER_FIELDS]
_SECTIONS: dict[str, type[Struct]] = {
    field.name: type(field.default) for field in structs.fields(Settings) if isinstance(field.default, Struct)
}

Change = tuple[str, Item]
"""A dotted key, such as `channel.snr_db`, and its new value."""


class Scenario(Settings, frozen=True, kw_only=True):
    """A checked experiment. Make one with `load_scenario` or `build_scenario`."""

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with other values: `replace(rounds=80, channel={"snr_db": 10})`."""
        return _resolve(
            _apply(from_python(self.to_dict(), self.source), _from_keywords(changes)), self.source
        )


def load_scenario(path: str | Path, **changes: Any) -> Scenario:
    """Read a scenario file. `changes` replace its keys, and merge into its sections. Raises InputError."""
    return load_with(Path(path), _from_keywords(changes))


def build_scenario(**settings: Any) -> Scenario:
    """A scenario from the keys that a file would hold. Raises InputError."""
    return _resolve(from_python(settings, "scenario"), "scenario")


def load_with(path: Path, changes: Iterable[Change]) -> Scenario:
    return _resolve(_apply(parse_yaml(read_text(path), path), changes), str(path))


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
        if key in _SECTIONS and key != "topology" and isinstance(value, Mapping):
            flat += [(f"{key}.{inner}", from_python(v, f"argument {key}")) for inner, v in value.items()]
        else:
            flat.append((key, from_python(value, f"argument {key}")))
    return flat


def _apply(root: Item, changes: Iterable[Change]) -> Item:
    top = fields(root, _KEYS, "a scenario")
    for dotted, new in changes:
        head, _, inner = dotted.partition(".")
        (key,) = fields(Item({head: new}, new.where), _KEYS, "a scenario")
        if key in ("bits", "resolution"):
            top.pop("resolution" if key == "bits" else "bits", None)
        top[key] = _merge(key, top.get(key, Item(None, new.where)), inner, new) if inner else new
    return Item(top, root.where)


def _merge(key: str, section: Item, inner: str, new: Item) -> Item:
    if key == "options":
        return Item((section.value if isinstance(section.value, dict) else {}) | {inner: new}, new.where)
    if key not in _SECTIONS:
        raise new.error(f"`{key}` is not a section. Give it a whole new value.")
    if key == "topology" and isinstance(section.value, str):
        section = Item({"shape": section}, section.where)
    known = _SECTIONS[key].__struct_fields__
    change = Item({inner: new}, new.where)
    return Item(fields(section, known, f"`{key}`") | fields(change, known, f"`{key}`"), new.where)


def _resolve(root: Item, source: str) -> Scenario:
    given = fields(root, _KEYS, "a scenario")
    root = Item(given, root.where)
    for key, example in (("range", "range: [0, 100]"), ("nodes", "nodes: {a: {value: 21}, b: {value: 27}}")):
        if key not in given:
            raise root.error(f"a scenario needs `{key}`. Add a line such as `{example}`.")
    base = convert(root, Scenario, "a scenario", {"nodes": (), "topology": Network("complete")})
    low, high = base.range
    if not high - low > 1e-150:
        raise given["range"].error(
            f"range [{low:g}, {high:g}] is empty. Write the lower end first, then a higher one."
        )
    if base.resolution is not None and base.bits is not None:
        raise given["bits"].error("`bits` and `resolution` both set the grid. Keep one.")
    folder = Path(source).parent
    nodes, places, warnings = read_nodes(given["nodes"], base.range, folder)
    scenario = structs.replace(
        base,
        protocol=_protocol_name(base.protocol, root.get("protocol")),
        nodes=nodes,
        topology=read_network(given.get("topology", Item(None, given["nodes"].where)), nodes, places),
        random_values=is_count(given["nodes"]),
        source=source,
    )
    scenario = _locate_recordings(scenario, root.get("channel", "interference"))
    if scenario.protocol in BUILT_IN:
        try:
            BUILT_IN[scenario.protocol].grid_for(rules_of(scenario))
        except ValueError as error:
            raise given.get("resolution", given["range"]).error(str(error)) from error
        if scenario.pace < 1 and not BUILT_IN[scenario.protocol].free_running:
            raise given["pace"].error(
                f"`{scenario.protocol}` needs common rounds. Remove `pace`, or use `async`."
            )
    warnings += _warn_of_parts(scenario, root.get("topology"))
    return structs.replace(scenario, warnings=tuple(warnings))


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


def _warn_of_parts(scenario: Scenario, place: Item) -> list[str]:
    network = scenario.topology
    if network.edges is None and network.radius is None:
        return []
    parts = topology_of(scenario).parts
    if len(parts) == 1:
        return []
    return [
        f"{place.where}: the network is not strongly connected, so its nodes may not agree. "
        f"Its parts are {describe_parts(parts, scenario.names)}. Link them in both directions."
    ]
