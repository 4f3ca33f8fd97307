"""Reads the keys `motion` and `values: FILE`, and fits their files to a scenario's nodes and clock."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from otamax.errors import InputError
from otamax.files import as_named
from otamax.scenario.links import read_lines
from otamax.scenario.model import Node, RandomWaypoint, Settings
from otamax.scenario.network import locate
from otamax.scenario.ns2 import is_ns2, read_ns2
from otamax.scenario.schema import convert
from otamax.scenario.text import Reader, shorten, suggest
from otamax.scenario.timed_table import TimedRows, read_paths, read_readings
from otamax.scenario.timetable import LinkTimetable, Timetable, Timetables
from otamax.scenario.tree import Item
from sdr_node.errors import outside_range

_KEPT = 2  # files, since a sweep loads its scenario once for each setting
_lately: OrderedDict[tuple[object, ...], TimedRows] = OrderedDict()


def _read(path: Path, reader: Reader, parse: Callable[[list[str], Path], TimedRows]) -> TimedRows:
    lines, digest = read_lines(path, reader), hashlib.sha256()
    for line in lines:
        digest.update(f"{line}\n".encode(errors="surrogatepass"))
    key = parse, path, digest.digest()
    _lately[key] = found = _lately.pop(key, None) or parse(lines, path)
    while len(_lately) > _KEPT:
        _lately.popitem(last=False)
    reader.warnings += found.warnings
    return found


def _read_motion(lines: list[str], path: Path) -> TimedRows:
    return read_ns2(lines, path) if is_ns2(lines, path) else read_paths(lines, path)


@dataclass(frozen=True)
class TimedKeys:
    """What the two keys hold."""

    waypoints: RandomWaypoint | None = None
    paths: TimedRows | None = None
    readings: TimedRows | None = None

    @classmethod
    def read(cls, given: dict[str, Item], folder: Path, reader: Reader) -> "TimedKeys":
        found, motion, values = cls(), given.get("motion"), given.get("values")
        if motion is not None and isinstance(motion.value, str):
            found = cls(paths=_read(locate(motion, folder, "file of motion"), reader, _read_motion))
        elif motion is not None and motion.value is not None:
            found = cls(waypoints=convert(motion, RandomWaypoint, "`motion`"))
        if values is not None and names_a_file(values):
            found = replace(found, readings=_read(_locate_values(values, folder), reader, read_readings))
        return found

    @property
    def motion(self) -> str | RandomWaypoint | None:
        """As a scenario holds it."""
        return self.waypoints if self.paths is None else str(self.paths.path.resolve())

    def nodes(self, place: str) -> Item | None:
        """In place of the key `nodes`. A trace only tells how many there are."""
        tables = [table for table in (self.paths, self.readings) if table and not table.by_position]
        if names := [name for table in tables for name in table.names]:
            return Item({name: Item(None, place) for name in names}, place)
        return Item(str(int(self.paths.names[-1]) + 1), place) if self.paths else None

    def moving(self, names: Sequence[str]) -> set[str]:
        """The nodes that the motion gives a position."""
        if self.paths is None:
            return set() if self.waypoints is None else set(names)
        return {names[place] for place in _places(self.paths, names)}

    def timetables(
        self, nodes: Sequence[Node], span: tuple[float, float], links: LinkTimetable | None
    ) -> Timetables:
        """The scenario starts at the earliest date in any of its files."""
        names = [node.name for node in nodes]
        paths = readings = None
        if self.paths is not None:
            paths = _with_heights(self.paths.rows.renumbered(_places(self.paths, names)), nodes)
        if self.readings is not None:
            readings = _within(self.readings, span).renumbered(_places(self.readings, names))
        dated = [table for table in (paths, readings, links and links.rows) if table and table.dated_as]
        if len(kinds := sorted({str(table.dated_as) for table in dated})) > 1:
            path = (self.paths or self.readings).path  # type: ignore[union-attr]
            raise InputError(
                f"{path}: one of the scenario's tables gives its times as {kinds[0]}, and another as "
                f"{kinds[1]}. Write them alike."
            )
        start_s = min((float(table.times_s.min()) for table in dated), default=0.0)
        return Timetables(
            paths and paths.from_start(start_s),
            links and replace(links, rows=links.rows.from_start(start_s)),
            readings and readings.from_start(start_s),
        )


def describe_timetables(scenario: Settings) -> list[str]:
    """A line for each, by which a user can check how its units were read."""
    tables, lines = scenario.timetables, []

    def span(numbers: np.ndarray, unit: str) -> str:
        return f"from {np.nanmin(numbers):.10g} to {np.nanmax(numbers):.10g} {unit}".strip()

    if (paths := tables.paths) is not None:
        area = f"x {span(paths.numbers[:, 0], 'm')}, y {span(paths.numbers[:, 1], 'm')}"
        lines.append(f"Paths of {len(paths.listed):,} nodes {span(paths.times_s, 's')}: {area}")
    if tables.links is not None:
        lines.append(
            f"Changes of {len(tables.links.rows.listed):,} links {span(tables.links.rows.times_s, 's')}"
        )
    if (readings := tables.readings) is not None:
        lines.append(f"Readings of {len(readings.listed):,} nodes {span(readings.times_s, 's')}")
    return lines


def warn_of_late_tables(scenario: Settings, where: str) -> list[str]:
    """Of a table in which nothing happens within `rounds` rounds, as when those take milliseconds."""
    tables, warnings = scenario.timetables, []
    trial_s = scenario.rounds * (scenario.round_s or scenario.frame.samples / scenario.radio.sample_rate_hz)
    first_changes_s = {
        "motion": float(tables.paths.times_s.min()) if tables.paths else 0,
        "links": tables.links.rows.next_moment_s(0) if tables.links else 0,
        "values": tables.readings.next_moment_s(0) if tables.readings else 0,
    }
    for what, first_s in first_changes_s.items():
        if trial_s < first_s < np.inf:
            warnings.append(
                f"{where}: the table of {what} has no change before {first_s:g} s, and {scenario.rounds} "
                f"rounds take at most {trial_s:.3g} s. Check its times, and `round_s`."
            )
    return warnings


def names_a_file(values: Item) -> bool:
    return isinstance(values.value, str) and values.value.strip().lower() != "random"


def _locate_values(values: Item, folder: Path) -> Path:
    text = str(values.value)
    if not Path(text).suffix and (hint := suggest(text, ["random"])).startswith("Did"):
        raise values.error(f"`values` cannot be {values.describe()}. {hint}")
    return locate(values, folder, "table of values")


def _places(table: TimedRows, names: Sequence[str]) -> np.ndarray:
    """Of the table's nodes, in the scenario."""
    known = {str(n) if table.by_position else name: n for n, name in enumerate(names)}
    meant = list(as_named(table.names, names).values()) if not table.by_position else table.names
    for name, row in zip(meant, table.rows.first_rows, strict=True):
        if name in known:
            continue
        if table.by_position:
            raise InputError(
                f"{table.where(row)}: this is node {name}, counted from 0, and the scenario has "
                f"{len(names):,}. Write `nodes: {int(table.names[-1]) + 1}`, or leave `nodes` out."
            )
        raise InputError(f'{table.where(row)}: there is no node "{shorten(name)}". {suggest(name, names)}')
    return np.array([known[name] for name in meant])


def _with_heights(paths: Timetable, nodes: Sequence[Node]) -> Timetable:
    """A table with no z leaves each node at its own."""
    heights = np.array([node.z or 0.0 for node in nodes])[paths.owners, None]
    return replace(paths, numbers=np.where(np.isnan(paths.numbers), heights, paths.numbers))


def _within(readings: TimedRows, span: tuple[float, float]) -> Timetable:
    values = readings.rows.numbers[:, 0]
    for row in np.flatnonzero((values < span[0]) | (values > span[1]))[:1]:
        name = readings.names[readings.rows.owners[row]]
        raise InputError(f'{readings.where(row)}: node "{name}" {outside_range(values[row], span)}')
    return readings.rows
