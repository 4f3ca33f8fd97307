"""Knows the sweeps of earlier releases by their settings. Format 1, of 0.1 and 0.2, has one fingerprint."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from otamax.scenario.loader import Scenario, dump_settings

CAUTION = (
    "That release did not note a protocol's code or a recording, so it cannot tell if they have changed."
)


def without_later_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """A key that came after format 2 counts only if it is set, so that earlier sweeps keep their digest."""
    if settings["radio"]["duplex"] == "full":
        del settings["radio"]["duplex"]
    for key in ("round_s", "motion"):
        if settings[key] is None:
            del settings[key]
    return settings


def holds(
    folder: Path, head: dict[str, Any], level: str, points: Sequence[object], scenarios: Sequence[Scenario]
) -> bool:
    """Whether `folder`, whose sweep.json is `head`, has this sweep as an earlier release ran it."""
    if head.get("format") != 1:
        return False
    release, topologies = head.get("otamax"), [None]
    # Some files of links are read differently now.
    with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        if scenarios[0].topology.edges is not None:
            topologies.append(yaml.safe_load((folder / "scenario.yaml").read_bytes())["topology"])
    for topology in topologies:
        digest = hashlib.sha256(json.dumps([level, points, release]).encode())
        for scenario in scenarios:
            settings = _as_of(release, without_later_defaults(scenario.to_dict()))
            digest.update(dump_settings(settings | {"topology": topology or settings["topology"]}).encode())
        if digest.hexdigest() == head.get("fingerprint"):
            return True
    return False


def _as_of(release: object, settings: dict[str, Any]) -> dict[str, Any]:
    """With that release's keys and defaults."""
    settings.pop("winner", None)
    if settings["frame"]["layout"] == "balanced":
        settings["frame"]["layout"] = "shuffled"
    if release == "0.1.0":
        del settings["frame"]["layout"], settings["pace"], settings["encoding"], settings["values"]
        del settings["channel"]["phase_noise_deg"], settings["channel"]["converter_noise_dbfs"]
        for interferer in settings["channel"]["interference"]:
            del interferer["span_hz"]
    return settings
