"""Reads a trace of ns-2's movements, as BonnMotion and SUMO write it. It is matched line by line, not run."""

import math
import re
from array import array
from collections import defaultdict
from pathlib import PurePath

import numpy as np

from otamax.errors import InputError
from otamax.formats.limits import MAX_METRES, MAX_TIME_S
from otamax.formats.tables.sheet import TITLE_LINES, Sheet
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import shorten
from otamax.formats.timetable import TIME_DECIMALS, Timetable
from otamax.formats.traces.timed_rows import TimedRows
from otamax.words import list_some

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)"
_NODE = r"\$node_?\(\s*(\d{1,9})\s*\)\s+"
_END = r"[\s;]*(?:#.*)?"
_AT = re.compile(rf'\$ns_?\s+at\s+{_NUMBER}\s+["{{]\s*(.*?)[\s;]*["}}]{_END}', re.ASCII)
_SET = re.compile(rf"{_NODE}set\s+([XYZ])_\s+{_NUMBER}{_END}", re.ASCII)
_SETDEST = re.compile(rf"{_NODE}setdest\s+{_NUMBER}\s+{_NUMBER}(?:\s+{_NUMBER})?\s+{_NUMBER}", re.ASCII)
# The hop counts that ns-2's `setdest` adds.
_HOP_COUNTS = re.compile(rf"(?:\$god_\s+set-dist(?:\s+\d+)+|set\s+god_\s+\[God instance\]){_END}")
_LONGEST_LINE = 1000
_JUMP = -1.0  # in place of a speed

Point = tuple[float, ...]


def is_ns2(sheet: Sheet) -> bool:
    commands = (line.lstrip().startswith(("$node", "$ns")) for line in sheet.lines[:TITLE_LINES])
    return any(commands) or bool({".tcl", ".ns_movements", ".ns2"} & set(PurePath(sheet.label).suffixes))


def read_ns2(sheet: Sheet, reader: Reader) -> TimedRows:
    """Each node's path in a trace, as the points at which its motion changes."""
    lines, path = sheet.lines, sheet.label
    starts: dict[int, list[float]] = defaultdict(lambda: [math.nan] * 3)
    orders: dict[int, array[float]] = defaultdict(lambda: array("d"))  # rows of time, x, y, z and speed
    first_lines: dict[int, int] = {}
    for number, line in enumerate(lines, 1):
        if not (text := line.strip()) or text[0] == "#":
            continue
        timed = _AT.fullmatch(text) if len(text) < _LONGEST_LINE else None
        time_s, command = (float(timed[1]), timed[2]) if timed else (0.0, text[:_LONGEST_LINE])
        if timed and (found := _SETDEST.fullmatch(command)) and (speed := float(found[5])) >= 0:
            orders[int(found[1])].extend(
                (time_s, float(found[2]), float(found[3]), float(found[4] or "nan"), speed)
            )
        elif found := _SET.fullmatch(command):
            axis = "XYZ".index(found[2])
            if timed:
                place = [float(found[3]) if other == axis else math.nan for other in range(3)]
                orders[int(found[1])].extend([time_s, *place, _JUMP])
            else:
                starts[int(found[1])][axis] = float(found[3])
        elif _HOP_COUNTS.fullmatch(command):
            continue
        else:
            raise InputError(
                f"{path}:{number}: cannot read '{shorten(text)}'. A trace has only lines such as "
                "'$node_(0) set X_ 5' and '$ns_ at 2 \"$node_(0) setdest 9 4 1.5\"', with no speed below 0. "
                "Remove this one, or put # before it."
            )
        first_lines.setdefault(int(found[1]), number)
        if abs(time_s) > MAX_TIME_S:
            raise InputError(
                f"{path}:{number}: this time is beyond the limit of {MAX_TIME_S:g} s. Correct it."
            )
    if not first_lines:
        raise InputError(f"{path}: the trace places no node. Name the file that has the lines with `set X_`.")
    nodes, paths = sorted(first_lines), []
    for node in nodes:
        x, y, z = starts[node]
        start = tuple(0.0 if math.isnan(part) else part for part in (x, y, z))
        paths.append(_path(start, np.frombuffer(orders.pop(node, b""))))
        if not (paths[-1][-1, 0] <= MAX_TIME_S and np.abs(paths[-1][:, 1:]).max() <= MAX_METRES):
            raise InputError(
                f"{path}:{first_lines[node]}: node {node} goes beyond the limit of {MAX_METRES:g} m, or "
                f"arrives after that of {MAX_TIME_S:g} s. Correct its places and speeds."
            )
        if math.isnan(z) and not paths[-1][:, 3].any():
            paths[-1][:, 3] = math.nan  # so that the node keeps its own
    counts, table = [len(rows) for rows in paths], np.concatenate(paths)
    rows = Timetable(np.repeat(np.arange(len(nodes)), counts), table[:, 0].copy(), table[:, 1:].copy())
    line_numbers = np.repeat([first_lines[node] for node in nodes], counts)
    if unplaced := [node for node in nodes if math.isnan(sum(starts[node][:2]))]:
        reader.warnings.append(
            f"{path}:{first_lines[unplaced[0]]}: where the trace gives no `set X_` or `set Y_`, a node "
            f"starts at 0, as in ns-3. That holds for node {list_some(list(map(str, unplaced)))}."
        )
    reader.notes.append(f"{path}: a trace of ns-2, in s and m, whose node 0 is the scenario's first")
    return TimedRows(path, list(map(str, nodes)), rows, line_numbers, by_position=True)


def _path(start: Point, orders: np.ndarray) -> np.ndarray:
    """One node's path, as rows of time, x, y and z.

    An order ends the one before it, wherever the node has got to.
    """
    orders = orders.reshape(-1, 5).copy()
    orders[:, 0] = np.round(orders[:, 0], TIME_DECIMALS)
    left_s = arrives_s = min(0.0, orders[:, 0].min(initial=0.0))
    here = goal = start
    rows = array("d", [left_s, *here])
    for time_s, *place, speed in orders[np.argsort(orders[:, 0], kind="stable")].tolist():
        if time_s >= arrives_s:
            rows.extend([arrives_s, *goal])
            here = goal
        else:
            share = (time_s - left_s) / (arrives_s - left_s)
            here = tuple(a + share * (b - a) for a, b in zip(here, goal, strict=True))
        goal = tuple(now if math.isnan(wanted) else wanted for now, wanted in zip(here, place, strict=True))
        if speed == _JUMP:
            if (just_before_s := time_s - 10.0**-TIME_DECIMALS) > rows[-4]:
                rows.extend([just_before_s, *here])
            here = goal
        rows.extend([time_s, *here])
        goal = goal if speed > 0 else here
        left_s, arrives_s = time_s, time_s + (math.dist(here, goal) / speed if speed > 0 else 0)
    rows.extend([arrives_s, *goal])
    table = np.frombuffer(rows).reshape(-1, 4)
    table[:, 0] = np.round(np.minimum(table[:, 0], 2 * MAX_TIME_S), TIME_DECIMALS)  # so late a one is refused
    return table[np.append(np.diff(table[:, 0]) > 0, True)]  # of the rows for one time, the last holds
