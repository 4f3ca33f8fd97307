"""Chooses the folder of a sweep that is to run, and decides whether the trials in it may be reused.

sweep.json has a hash of all that the trials are known to depend on. A user's own code may depend on anything,
such as a file that it opens, so only the user can say that its trials still hold.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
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
from otamax.studies.measure import AIR_COSTS, MEASURES
from otamax.studies.stored_sweep import FORMAT, HEAD, JOURNAL, SEARCH, SUMMARY, Point, read_head, read_journal
from otamax.words import list_some

PLOT = "sweep"
PLOT_OF = {measure: f"{PLOT}-{measure}" for measure in ("success", *MEASURES, *AIR_COSTS)}
DISTRIBUTION = f"{PLOT}-distribution"

_FIGURES = [f"{stem}.{kind}" for stem in (PLOT, *PLOT_OF.values(), DISTRIBUTION) for kind in ("png", "pdf")]
# The head moves last, so that a folder which is left half archived is still known as this sweep's.
_SWEEP_FILES = (JOURNAL, SEARCH, SUMMARY, *_FIGURES, layout.SCENARIO, MOTION, LINKS, VALUES, HEAD)
_ARCHIVE = "earlier-"  # and a number


@dataclass(frozen=True)
class ClaimedFolder:
    """A folder that is ready for a sweep. Any trials that it holds may be reused."""

    path: Path
    note: str | None = None  # what has changed, if the sweep starts afresh for that
    warning: str | None = None  # how to resume, if it starts afresh only because it was not asked to


def describe(
    level: str, points: Sequence[Point], scenarios: Sequence[Scenario], reliability: float | None = None
) -> dict[str, Any]:
    """The content of sweep.json. `settings` tells one sweep from another, and `inputs` has all the rest."""
    settings = [scenario.to_dict() for scenario in scenarios]
    nodes = [keys.pop("nodes") for keys in settings]
    inputs = {
        "the nodes": _digest([list(each.items()) if isinstance(each, dict) else each for each in nodes]),
        "the links": _digest([keys["topology"].pop("edges", None) for keys in settings]),
        "otamax's own code": code_fingerprint.FINGERPRINT,
        "numpy or scipy": _digest([version("numpy"), version("scipy")]),
    }
    inputs |= _timetable_digests(scenarios)
    named = {path for scenario in scenarios for path in _data_files(scenario)}
    data = {path.resolve() for path in named if os.path.isfile(path)}
    inputs |= {str(path): _digest_of_file(path) for path in sorted(data)}
    return {
        "format": FORMAT,
        "level": level,
        "otamax": version("otamax"),
        "reliability": reliability,
        "points": len(points),
        "settings": _digest([level, points, settings, reliability]),
        "inputs": inputs,
    }


def refuse_another_release(path: Path) -> None:
    """Leaves the sweep of another release as it is, since its receivers and its channel may differ."""
    stored = read_head(path)
    if stored and (stored["format"], stored["otamax"]) != (FORMAT, version("otamax")):
        raise InputError(
            f"{path} holds a sweep of another release, otamax {stored['otamax']}, and is left as it is. Open "
            f"it in Python with otamax.load_sweep({path.as_posix()!r}). For new trials, choose another --out."
        )


def claim(out: Path | None, head: dict[str, Any], first: Scenario, may_reuse: bool) -> ClaimedFolder:
    """The folder that holds this very sweep, or else one with no trials. Nothing in it is deleted.

    `first` is the scenario of the first point. Unless the sweep `may_reuse` them, even trials with the same
    `head` are archived.
    """
    stem = Path(first.source).stem
    path = out or Path("results") / f"{stem}-{_digest(head)[:8]}"
    with files.writing(path):
        path.mkdir(parents=True, exist_ok=True)
        is_taken = any(not entry.name.startswith(_ARCHIVE) for entry in path.iterdir())
    stored = read_head(path)
    if not is_taken:
        claimed = ClaimedFolder(path, note=None if out else _compare_with_the_last(path, stem, head))
    elif stored.get("settings") != head["settings"]:
        raise InputError(f"{path} holds something other than this sweep. Choose another --out.")
    elif changes := _changed_inputs(stored, head):
        claimed = ClaimedFolder(path, note=_afresh_after(changes, _archive(path)))
    elif not may_reuse and (read_journal(path) or any(files.whole_lines(path / SEARCH))):
        claimed = ClaimedFolder(path, warning=_how_to_resume(_archive(path)))
    else:
        claimed = ClaimedFolder(path)
    files.replace(path / HEAD, json.dumps(head, indent=1) + "\n")
    save_scenario(first, path / layout.SCENARIO)
    return claimed


def _digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _data_files(scenario: Scenario) -> Iterable[Path]:
    """Interferers' recordings, and files that the `options` of a protocol or a fading model may name."""
    for source in scenario.channel.interference:
        if source.path is not None:
            path = Path(source.path)
            yield from (path, *(path.with_suffix(f".sigmf-{part}") for part in ("meta", "data")))
    for option in (*scenario.options.values(), *scenario.channel.options.values()):
        if isinstance(option, str):
            yield from (Path(option), scenario.folder / option)


def _timetable_digests(scenarios: Sequence[Scenario]) -> dict[str, str]:
    """A hash of each kind of table over time that some point has."""
    timetables = [scenario.timetables for scenario in scenarios]
    by_name: dict[str, list[Timetable | None]] = {
        "the motion": [tables.paths for tables in timetables],
        "the links over time": [tables.links.rows if tables.links else None for tables in timetables],
        "the values over time": [tables.readings for tables in timetables],
    }
    return {
        name: _digest([table and table.digest for table in tables])
        for name, tables in by_name.items()
        if any(tables)
    }


def _changed_inputs(stored: dict[str, Any], head: dict[str, Any]) -> list[str]:
    before, now = stored.get("inputs", {}), head["inputs"]
    return sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name))


def _afresh_after(changes: list[str], earlier: Path) -> str:
    return f"Starting afresh after a change to {list_some(changes)}. The earlier results stay in {earlier}."


def _how_to_resume(earlier: Path) -> str:
    return (
        "Starting afresh, since otamax cannot tell whether your own code, or a file that it reads, has "
        f"changed. The earlier results stay in {earlier}. If nothing has changed, go on with them by passing "
        f"--resume --out {earlier}, or in Python resume=True and that `out`."
    )


def _compare_with_the_last(path: Path, stem: str, head: dict[str, Any]) -> str | None:
    """Says what has changed since the latest sweep with these settings in a folder beside this one."""
    others = [other for other in path.parent.iterdir() if other.name.rpartition("-")[0] == stem]
    for other in sorted(others, key=lambda other: -other.stat().st_mtime_ns):
        stored = read_head(other)
        if stored.get("settings") == head["settings"] and (changes := _changed_inputs(stored, head)):
            return _afresh_after(changes, other)
    return None


def _archive(path: Path) -> Path:
    """Moves a sweep's files to a new subfolder, or a script would take the old results for today's."""
    earlier = next(free for number in count(1) if not (free := path / f"{_ARCHIVE}{number}").exists())
    with files.writing(earlier):
        earlier.mkdir()
        for name in _SWEEP_FILES:
            if (path / name).exists():
                (path / name).rename(earlier / name)
    return earlier
