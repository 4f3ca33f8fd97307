"""Reads the keys `motion` and `values: FILE`, and fits their tables to a scenario's nodes and clock."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from msgspec import structs

from otamax.errors import InputError
from otamax.formats.tables.positions import Origin
from otamax.formats.tables.sheet import Sheet
from otamax.formats.tables.sources import is_text, sheet_of
from otamax.formats.text.reader import Reader
from otamax.formats.text.schema import convert
from otamax.formats.text.tree import Item
from otamax.formats.text.words import did_you_mean, shorten
from otamax.formats.timetable import LinkTimetable, Timetable, Timetables
from otamax.formats.traces.ns2 import is_ns2, read_ns2
from otamax.formats.traces.paths import read_paths
from otamax.formats.traces.readings import read_readings
from otamax.formats.traces.timed_rows import TimedRows
from otamax.scenario.model import NodeSettings, RandomWaypoint
from sdr_node.errors import outside_range

_KEPT = 2  # tables, since a sweep loads its scenario once for each setting
_lately: OrderedDict[tuple[object, ...], tuple[TimedRows, Reader]] = OrderedDict()


def _read(sheet: Sheet, reader: Reader, parse: Callable[[Sheet, Reader], TimedRows]) -> TimedRows:
    """Parses a sheet, or takes it from the few that were parsed last."""
    digest = hashlib.sha256("\n".join(sheet.lines).encode(errors="surrogatepass")).digest()
    key, fresh = (parse, sheet.label, digest, tuple(reader.columns.items())), reader.fresh()
    _lately[key] = found, messages = _lately.pop(key) if key in _lately else (parse(sheet, fresh), fresh)
    while len(_lately) > _KEPT:
        _lately.popitem(last=False)
    reader.absorb(messages)
    return found


def _read_motion(sheet: Sheet, reader: Reader) -> TimedRows:
    return read_ns2(sheet, reader) if is_ns2(sheet) else read_paths(sheet, reader)


def names_a_table(values: Item) -> bool:
    return isinstance(values.value, str) and values.value.strip().lower() != "random"


@dataclass(frozen=True)
class TimedKeys:
    """What the keys `motion` and `values` hold, and the `motion` of single nodes."""

    motion: str | RandomWaypoint | None = None  # as a scenario has it
    values: str | None = None
    paths: tuple[TimedRows, ...] = ()
    readings: TimedRows | None = None

    @classmethod
    def read(cls, given: dict[str, Item], folder: Path, reader: Reader) -> "TimedKeys":
        """Reads the two keys, with their tables."""
        found, motion, values = cls(), given.get("motion"), given.get("values")
        if motion is not None and isinstance(motion.value, str):
            sheet, source = sheet_of(motion, "motion", folder, reader, "file of motion")
            found = cls(motion=source, paths=(_read(sheet, reader, _read_motion),))
        elif motion is not None and motion.value is not None:
            found = cls(motion=convert(motion, RandomWaypoint, "`motion`"))
        if values is not None and names_a_table(values):
            _check_for_a_slip(values)
            sheet, source = sheet_of(values, "values", folder, reader, "table of values")
            found = replace(found, values=source, readings=_read(sheet, reader, read_readings))
        return found

    def with_node_paths(
        self, nodes: Sequence[NodeSettings], places: Sequence[Item], folder: Path, reader: Reader
    ) -> tuple["TimedKeys", tuple[NodeSettings, ...]]:
        """These keys with the paths that single nodes name, and the nodes with their files' whole paths."""
        moving, paths, located = self.moving([node.name for node in nodes]), list(self.paths), []
        for node, place in zip(nodes, places, strict=True):
            source = None
            if node.motion is not None:
                if node.name in moving:
                    raise place.get("motion").error(
                        f'node "{node.name}" has a `motion` of its own, and the scenario\'s moves it too. '
                        "Keep one."
                    )
                key = f"nodes.{node.name}.motion"
                sheet, source = sheet_of(place.get("motion"), key, folder, reader, "file of motion")
                paths.append(read_paths(sheet, reader, owner=node.name))
            located.append(node if source is None else structs.replace(node, motion=source))
        return replace(self, paths=tuple(paths)), tuple(located)

    @property
    def origin(self) -> Origin | None:
        """The first position that is given as a latitude and a longitude."""
        for table in (table for table in self.paths if table.in_degrees):
            return Origin(*table.rows.numbers[table.lines.argmin(), :2].tolist())
        return None

    def nodes(self, place: str) -> Item | None:
        """What stands in for a missing key `nodes`: the tables' names.

        A trace only tells how many there are.
        """
        tables = [table for table in (*self.paths, self.readings) if table]
        if not tables:
            return None
        names = {name: Item(None, place) for table in tables if not table.by_position for name in table.names}
        if (count := len(names) or int(tables[0].names[-1]) + 1) == 1:
            raise InputError(
                f'{tables[0].label}: the file has only one node, "{shorten(tables[0].names[0])}", and a '
                "scenario needs two. List all under `nodes`. If each has a file, name it as its own `motion`."
            )
        return Item(names or str(count), place)

    def moving(self, names: Sequence[str]) -> set[str]:
        """The nodes that the motion gives a position."""
        if isinstance(self.motion, RandomWaypoint):
            return set(names)
        return {names[place] for table in self.paths for place in table.places(names)}

    def timetables(
        self,
        nodes: Sequence[NodeSettings],
        span: tuple[float, float],
        links: LinkTimetable | None,
        origin: Origin | None,
    ) -> Timetables:
        """The tables for these nodes, in metres.

        The scenario starts at the earliest date in any of its files.
        """
        names = [node.name for node in nodes]
        paths = [_in_metres(table, origin).renumbered(table.places(names)) for table in self.paths]
        readings = None
        if self.readings is not None:
            readings = _within(self.readings, span).renumbered(self.readings.places(names))
        start_s = self._start_s([*paths, readings, links.rows if links else None])
        return Timetables(
            _with_heights(Timetable.joined([table.from_start(start_s) for table in paths]), nodes)
            if paths
            else None,
            links and replace(links, rows=links.rows.from_start(start_s)),
            readings and readings.from_start(start_s),
        )

    def _start_s(self, tables: list[Timetable | None]) -> float:
        """The earliest date in these tables, which must all write their dates alike."""
        dated = [table for table in tables if table and table.dated_as]
        if len(kinds := sorted({str(table.dated_as) for table in dated})) > 1:
            label = next(table.label for table in (*self.paths, self.readings) if table)
            raise InputError(
                f"{label}: one of the scenario's tables gives its times as {kinds[0]}, and another as "
                f"{kinds[1]}. Write them alike."
            )
        return min((float(table.times_s.min()) for table in dated), default=0.0)


def _check_for_a_slip(values: Item) -> None:
    text = str(values.value)
    if not is_text(values) and not Path(text).suffix and (hint := did_you_mean(text, ["random"])):
        raise values.error(f"`values` cannot be {values.describe()}. {hint}")


def _in_metres(table: TimedRows, origin: Origin | None) -> Timetable:
    """A table's paths, with any degrees as metres from the `origin`."""
    if not table.in_degrees or origin is None:
        return table.rows
    numbers = table.rows.numbers
    return replace(table.rows, numbers=np.hstack([origin.metres(numbers, table.where), numbers[:, 2:]]))


def _with_heights(paths: Timetable, nodes: Sequence[NodeSettings]) -> Timetable:
    """The paths with a z in every row. A table that has none leaves each node at its own."""
    heights = np.array([node.z or 0.0 for node in nodes])[paths.owners, None]
    return replace(paths, numbers=np.where(np.isnan(paths.numbers), heights, paths.numbers))


def _within(readings: TimedRows, span: tuple[float, float]) -> Timetable:
    """The readings, which must all lie in the scenario's range."""
    values = readings.rows.numbers[:, 0]
    for row in np.flatnonzero((values < span[0]) | (values > span[1]))[:1]:
        name = readings.names[readings.rows.owners[row]]
        raise InputError(f'{readings.where(row)}: node "{name}" {outside_range(values[row], span)}')
    return readings.rows
