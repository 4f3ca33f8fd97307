"""A sweep's folder, which says what its trials depend on, so that none is reused after a change."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from otamax import code_fingerprint, files
from otamax.errors import InputError
from otamax.formats.timetable import Timetable
from otamax.record import layout
from otamax.scenario.loader import Scenario
from otamax.scenario.saving import LINKS, MOTION, VALUES, save_scenario
from otamax.studies import older_formats as legacy_sweeps
from otamax.studies.measure import AIR_COSTS, MEASURES
from otamax.studies.user_code import Source, digest_of
from otamax.words import list_some

FORMAT = 4
_SAME_HEAD = (2, 3, FORMAT)  # formats 3 and 4 add columns
HEAD, JOURNAL, SUMMARY, PLOT = "sweep.json", "trials.csv", "summary.csv", "sweep"
PLOT_OF = {measure: f"{PLOT}-{measure}" for measure in ("success", *MEASURES, *AIR_COSTS)}
DISTRIBUTION = f"{PLOT}-distribution"

_TABLES = (MOTION, LINKS, VALUES)
_OWN_FILES = (
    JOURNAL,
    SUMMARY,
    *(f"{stem}.{kind}" for stem in (PLOT, *PLOT_OF.values(), DISTRIBUTION) for kind in ("png", "pdf")),
    layout.SCENARIO,
    *_TABLES,
    HEAD,
)  # the head last
_OWN_CODE, _LIBRARIES = "otamax's own code", "numpy or scipy"  # the inputs that an upgrade changes

Points = Sequence[dict[str, str]]


@dataclass(frozen=True)
class Folder:
    path: Path
    release: str  # the otamax that ran its trials
    note: str | None = None  # why it starts afresh, or what its trials may not show
    format: int = FORMAT


def _digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _data_files(scenario: Scenario) -> Iterable[Path]:
    """Interferers' recordings, and files that the `options` of a protocol or a fading model name."""
    for source in scenario.channel.interference:
        if source.path is not None:
            path = Path(source.path)
            yield from (path, *(path.with_suffix(f".sigmf-{part}") for part in ("meta", "data")))
    for text in (*scenario.options.values(), *scenario.channel.options.values()):
        yield from (Path(text), scenario.folder / text) if isinstance(text, str) else ()


def _timetable_digests(scenarios: Sequence[Scenario]) -> dict[str, str]:
    tables = [scenario.timetables for scenario in scenarios]
    by_name: dict[str, list[Timetable | None]] = {
        "the motion": [own.paths for own in tables],
        "the links over time": [own.links.rows if own.links else None for own in tables],
        "the values over time": [own.readings for own in tables],
    }
    return {name: _digest([t and t.digest for t in found]) for name, found in by_name.items() if any(found)}


def describe(
    level: str, points: Points, scenarios: Sequence[Scenario], sources: Iterable[Source]
) -> dict[str, Any]:
    """The content of sweep.json. `settings` tells one sweep from another, and `inputs` has all the rest."""
    settings = [legacy_sweeps.without_later_defaults(scenario.to_dict()) for scenario in scenarios]
    inputs = {
        "the nodes": _digest(
            [list(s["nodes"].items()) if isinstance(s["nodes"], dict) else s["nodes"] for s in settings]
        ),
        "the links": _digest([s["topology"].pop("edges", None) for s in settings]),
        _OWN_CODE: code_fingerprint.FINGERPRINT,
        _LIBRARIES: _digest([version("numpy"), version("scipy")]),
    }
    inputs |= _timetable_digests(scenarios)
    inputs |= {f"the module {source.module}": source.digest for source in sources}
    data = {
        path.resolve() for scenario in scenarios for path in _data_files(scenario) if os.path.isfile(path)
    }
    inputs |= {str(path): digest_of(path) for path in sorted(data)}
    rest = _digest([level, points, [s | {"nodes": None} for s in settings]])
    return {"format": FORMAT, "level": level, "otamax": version("otamax"), "settings": rest, "inputs": inputs}


def _read_head(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / HEAD).read_text(encoding="utf-8-sig")))
    return {}


def _changes(stored: dict[str, Any], head: dict[str, Any]) -> list[str]:
    before, now = stored.get("inputs", {}), head["inputs"]
    return sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name))


def claim(out: Path | None, head: dict[str, Any], points: Points, scenarios: Sequence[Scenario]) -> Folder:
    """The folder that holds this very sweep, or an empty one for it."""
    stem = Path(scenarios[0].source).stem
    path = out or Path("results") / f"{stem}-{_digest(head)[:8]}"
    with files.writing(path):
        path.mkdir(parents=True, exist_ok=True)
        taken = any(not entry.name.startswith("earlier-") for entry in path.iterdir())
    stored = _read_head(path)
    if not taken:
        note = None if out else _compare_with_the_last(path, stem, head)
    elif legacy_sweeps.holds(path, stored, head["level"], points, scenarios):
        return Folder(path, stored["otamax"], legacy_sweeps.CAUTION, format=1)
    elif stored.get("format") not in _SAME_HEAD or stored.get("settings") != head["settings"]:
        raise InputError(f"{path} holds something other than this sweep. Choose another --out.")
    elif stored.get("otamax") != head["otamax"] and set(_changes(stored, head)) <= {_OWN_CODE, _LIBRARIES}:
        return Folder(path, str(stored.get("otamax")), format=stored["format"])
    elif changes := _changes(stored, head):
        note = _afresh(changes, _set_aside(path))
    else:
        return Folder(path, head["otamax"], format=stored["format"])
    files.replace(path / HEAD, json.dumps(head, indent=1) + "\n")
    save_scenario(scenarios[0], path / layout.SCENARIO)
    return Folder(path, head["otamax"], note)


def _afresh(changes: list[str], earlier: Path) -> str:
    return f"Starting afresh after a change to {list_some(changes)}. The earlier results stay in {earlier}."


def _compare_with_the_last(path: Path, stem: str, head: dict[str, Any]) -> str | None:
    others = [other for other in path.parent.iterdir() if other.name.rpartition("-")[0] == stem]
    for other in sorted(others, key=lambda other: -other.stat().st_mtime_ns):
        if (stored := _read_head(other)).get("settings") == head["settings"]:
            return _afresh(_changes(stored, head), other)
    return None


def _set_aside(path: Path) -> Path:
    """The folder that the user named must show today's results, or a script would read the old ones."""
    earlier = next(free for number in count(1) if not (free := path / f"earlier-{number}").exists())
    with files.writing(earlier):
        earlier.mkdir()
        for name in _OWN_FILES:
            if (path / name).exists():
                (path / name).rename(earlier / name)
    return earlier
