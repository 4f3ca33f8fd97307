"""Checks the changes that a caller makes to an open network with its `move` and `set_topology`."""

import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from baseband.arrays import Floats, Ints
from otamax.errors import InputError
from otamax.formats.limits import MAX_METRES
from otamax.formats.links.reader import NoLinksError
from otamax.formats.text.reader import Reader
from otamax.formats.text.tree import Item, from_python
from otamax.formats.text.words import described, shorten, suggest_node
from otamax.formats.timetable import LinkTimetable
from otamax.scenario.loading.link_source import with_sources
from otamax.scenario.loading.topology import read_link_file, read_network
from otamax.scenario.model import Settings, TopologySettings

_WHERE = "set_topology"


def checked_positions(names: list[str], given: Any, before: Floats) -> tuple[Ints, Floats]:
    """Who moves, and where to. A position with no z keeps the one `before`."""
    by_name = _by_name(names, given)
    place = {name: number for number, name in enumerate(names)}
    for name in sorted(by_name.keys() - place.keys()):
        raise InputError(f'move: there is no node "{shorten(name)}". {suggest_node(name, names)}')
    nodes = np.array([place[name] for name in by_name], dtype=int)
    positions = before[nodes]
    for row, (name, wanted) in zip(positions, by_name.items(), strict=True):
        point = checked_point(name, wanted)
        row[: len(point)] = point
    return nodes, positions


def _by_name(names: list[str], given: Any) -> dict[str, Any]:
    """Positions by name, from a mapping, a DataFrame, or a list of all nodes."""
    if hasattr(given, "iterrows"):  # a DataFrame, whose index has the names
        given = _rows_of(given)
    if hasattr(given, "items"):
        return {unicodedata.normalize("NFC", str(name)): point for name, point in given.items()}
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    if not is_list or len(given) != len(names):
        raise InputError(
            f'move needs positions by name, as in {{"{names[0]}": (3, 4.5)}}, or a list of all {len(names)}.'
        )
    return dict(zip(names, given, strict=True))


def _rows_of(frame: Any) -> dict[Any, Any]:
    """Each row's x, y and perhaps z, by the DataFrame's index."""
    columns = {str(column).lower(): column for column in frame.columns}
    if not frame.index.is_unique or not {"x", "y"} <= columns.keys():
        raise InputError("move needs a DataFrame with the columns x and y, and each name once in its index.")
    points = frame[[columns[axis] for axis in "xyz" if axis in columns]].to_numpy()
    return dict(zip(frame.index, points, strict=True))


def checked_point(name: str, wanted: Any) -> Floats:
    """A node's position as two or three finite numbers."""
    try:
        point = np.asarray(wanted)
    except (ValueError, TypeError):  # its parts differ in length
        point = np.empty(0)
    if point.dtype.kind in "iuf" and point.shape in ((2,), (3,)) and (np.abs(point) <= MAX_METRES).all():
        return point.astype(float)
    raise InputError(
        f'move: node "{name}" has the position {described(wanted)}. Give x, y and perhaps z, as finite '
        "numbers of metres."
    )


def checked_topology(
    scenario: Settings, given: Any, positions: Floats, time_s: float, reader: Reader
) -> tuple[TopologySettings, LinkTimetable | None]:
    """The `given` topology of the nodes at these `positions`, and its timetable if it has one.

    The first date in a file of links is `time_s`.
    """
    item, names = from_python(with_sources(given, _WHERE), _WHERE), scenario.names
    try:
        links = read_link_file(item, scenario.folder, reader, scenario.channel.snr_db)
    except NoLinksError:
        return TopologySettings(edges=()), None
    nodes = tuple(
        structs.replace(node, x=None, y=None, z=z)
        if np.isnan(x + y)
        else structs.replace(node, x=x, y=y, z=z)
        for node, (x, y, z) in zip(scenario.nodes, positions.tolist(), strict=True)
    )
    places = [Item(None, _WHERE)] * len(nodes)
    network = read_network(item, nodes, places, links.for_nodes(names) if links else None)
    if timetable := links and links.timetable(names, network.directed):
        timetable = replace(timetable, rows=timetable.rows.from_start(timetable.rows.times_s.min() - time_s))
    return network, timetable or None
