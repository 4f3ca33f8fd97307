"""Saves a scenario as files that need no others, for the folder of a record or a sweep."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from otamax import files
from otamax.formats.links.measures import MEASURES
from otamax.formats.timetable import LinkTimetable, Timetable
from otamax.scenario.loader import Scenario, dump_settings

MOTION, LINKS, VALUES = "motion.csv", "links.csv", "values.csv"

_KEPT_KEYS = ("path_loss", "noise_dbm")  # of `topology`; the others have done their work on the rows
_ROWS_AT_ONCE = 10_000


def save_scenario(scenario: Scenario, path: Path) -> None:
    """Writes the scenario to `path`.

    What changes over time goes into tables beside it, in seconds and metres.
    """
    settings, tables = scenario.to_dict(), scenario.timetables
    settings["columns"] = {}  # these tables have the usual headings
    for node in () if scenario.counted else settings["nodes"].values():
        node.pop("motion", None)
    names = np.array([files.as_text(name) for name in scenario.names], dtype=object)
    if tables.paths is not None:
        rows = _rows(tables.paths, [names[tables.paths.owners]], tables.paths.numbers)
        files.replace(path.with_name(MOTION), _table(("time_s", "name", "x_m", "y_m", "z_m"), rows))
        settings["motion"] = MOTION
    if tables.readings is not None:
        rows = _rows(tables.readings, [names[tables.readings.owners]], tables.readings.numbers)
        files.replace(path.with_name(VALUES), _table(("time_s", "name", "value"), rows))
        settings["values"] = VALUES
    if tables.links is not None:
        files.replace(path.with_name(LINKS), _link_table(tables.links, names))
        kept = {key: value for key, value in settings["topology"].items() if key in _KEPT_KEYS}
        is_strength = MEASURES[tables.links.measure].is_strength
        levels = {"unit": MEASURES[tables.links.measure].default_unit.name, "zero_is_link": True}
        settings["topology"] = {"edges": LINKS, "over_time": True} | kept | (levels if is_strength else {})
    files.replace(path, dump_settings(settings))


def _link_table(links: LinkTimetable, names: np.ndarray) -> str:
    """The links over time as CSV.

    Their levels are as measured, so that another `snr_db` acts as it would on the file.
    """
    receivers, senders = np.divmod(links.rows.owners, len(names))
    column, levels = links.measure, links.rows.numbers[:, 1:]
    if not MEASURES[column].is_strength:
        column, levels = "adjacency", 1.0 * ~np.isnan(levels)
    rows = _rows(links.rows, [names[senders], names[receivers]], levels)
    return _table(("time_s", "sender", "receiver", column), rows)


def _rows(table: Timetable, names: list[np.ndarray], numbers: np.ndarray) -> Iterator[Sequence[object]]:
    """A timetable's rows as cells: the time, the `names`, and the numbers, with None for NaN."""
    for first in range(0, len(numbers), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        cells = np.where(np.isnan(numbers[part]), None, numbers[part])  # type: ignore[call-overload]
        columns = [table.times_s[part], *(column[part] for column in names), *cells.T]
        yield from zip(*(column.tolist() for column in columns), strict=True)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()
