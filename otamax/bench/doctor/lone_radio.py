"""The scenario in which the doctor examines one radio alone, as on a robot."""

import unicodedata
from pathlib import Path

from msgspec import structs

from otamax.errors import InputError
from otamax.formats.text.words import shorten, suggest_node
from otamax.formats.timetable import Timetables
from otamax.scenario.loader import Scenario, build_scenario, load_with
from otamax.scenario.loading.changes import parse_change
from otamax.scenario.model import TopologySettings
from sdr_node.errors import RefusedError
from sdr_node.radios import check_uri


def lone_scenario(path: Path | None, changes: list[str], uri: str, name: str | None) -> Scenario:
    """The scenario at `path`, or one with the defaults, cut down to one node on the radio at `uri`."""
    try:
        check_uri(uri)
    except RefusedError as error:
        raise InputError(f"--radio: {error}") from error
    plain = {"range": [0, 1], "nodes": [name or "radio", f"not {name}"], "protocol": "async", "proof": True}
    team = load_with(path or build_scenario(**plain), [parse_change(change, "--set") for change in changes])
    name = team.names[0] if name is None else unicodedata.normalize("NFC", name)
    if name not in team.names:
        raise InputError(f'{team.source} has no node "{shorten(name)}". {suggest_node(name, team.names)}')
    node = structs.replace(team.nodes[team.names.index(name)], radio=uri)
    alone = {
        "topology": TopologySettings(edges=()),
        "motion": None,
        "values": None,
        "timetables": Timetables(),
    }
    return structs.replace(team, nodes=(node,), **alone)
