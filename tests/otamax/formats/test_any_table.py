"""Random data in random units, column orders and headings is read right, or refused by the column's name."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax.scenario.derive import values_of
from otamax.scenario.world import World
from tests.otamax.formats.test_link_measures import snrs

NAMES = ["küche", "n2", "señor", "ε", "7", "no"]
# For each unit, how a number in the default one is written in it. The last is not known.
LENGTHS = {"m": 1, "cm": 100, "mm": 1000, "km": 0.001, "ft": 1 / 0.3048, "yd": 1 / 0.9144}
TIMES = {"s": 1, "ms": 1000, "min": 1 / 60, "h": 1 / 3600, "ticks": 32768}
UNITS = {
    "length": {unit: lambda m, factor=factor: m * factor for unit, factor in LENGTHS.items()},
    "time": {unit: lambda s, factor=factor: s * factor for unit, factor in TIMES.items()},
    "rssi": {"dBm": float, "dBW": lambda dbm: dbm - 30, "mW": lambda dbm: 10 ** (dbm / 10), "bars": abs},
}
HEADINGS = {  # the last of each is not known
    "name": ["name", "ID", "node", "sensor_id", "tag"],
    "value": ["value", "Value (°C)", "temp"],
    "time": ["time", "t", "Timestamp", "stamp"],
    "x": ["x", "X", "pos_x", "east"],
    "y": ["y", "Y", "y_position", "north"],
    "sender": ["sender", "src", "From", "tx", "u"],
    "receiver": ["receiver", "dst", "To", "rx", "v"],
    "rssi": ["rssi", "mean_rssi", "RSS", "level"],
}


@dataclass
class Written:
    columns: dict  # the scenario's key that settles the unknown headings
    unclear: list  # the headings and units by which it may be refused
    has_unknown_unit: bool = False

    def is_named_in(self, message):
        return any(f'"{word}"'.replace(" ", "") in message.replace(" ", "") for word in self.unclear)


def pick(rng, choices, last=0.15):
    choices = list(choices)
    return choices[-1] if rng.random() < last else choices[rng.integers(len(choices) - 1)]


def write_table(rng, data):
    """`data` has the cells of each column, in the default unit."""
    written, has_row_of_units, columns = Written({}, []), rng.random() < 0.2, []
    for meaning, cells in data.items():
        heading, unit = pick(rng, HEADINGS[meaning]) if meaning in HEADINGS else meaning, ""
        is_known = meaning not in HEADINGS or heading != HEADINGS[meaning][-1]
        units = UNITS.get("length" if meaning in ("x", "y") else meaning)
        if units and rng.random() < 0.8:
            unit = pick(rng, units, last=0.05)
            cells, is_odd = [units[unit](cell) for cell in cells], unit == list(units)[-1]
            written.unclear += [unit] * is_odd
            written.has_unknown_unit |= is_odd
            forms = ["{} ({})", "{}[{}]", *["{}_{}", "{}/{}"] * (not is_odd)]
            heading = heading if has_row_of_units else rng.choice(forms).format(heading, unit)
        if not is_known:
            written.columns[str(heading)] = meaning
            written.unclear.append(str(heading))
        columns.append([str(heading), *[unit] * has_row_of_units, *cells])
    save(rng, list(zip(*(columns[n] for n in rng.permutation(len(columns))), strict=True)))
    return written


def save(rng, rows):
    has_empty_cells = any(cell == "" for row in rows for cell in row)
    delimiter = rng.choice([",", ";", "\t", "|", *" " * (not has_empty_cells)])
    mark = "," if delimiter == ";" and rng.random() < 0.5 else "."
    lines = [
        delimiter.join(cell if isinstance(cell, str) else f"{cell:.12e}".replace(".", mark) for cell in row)
        for row in rows
    ]
    text = rng.choice(["\n", "\r\n"]).join(["Run of Monday", ""] * rng.integers(2) + lines)
    Path("t.csv").write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"])))


def nodes(rng):
    truth = rng.uniform(1, 90, (len(NAMES), 3))
    data = dict(zip(("name", "value", "x", "y"), (NAMES, *truth.T), strict=True))
    keys = {"nodes": "t.csv", "topology": {"radius": 500}}
    return data, keys, lambda plan: [(node.value, node.x, node.y) for node in plan.nodes], truth


def paths(rng):
    points, end_s = rng.uniform(-90, 90, (2, len(NAMES), 2)), rng.uniform(1, 30)
    times_s = np.repeat([0, end_s], len(NAMES))
    data = dict(zip(("time", "name", "x", "y"), (times_s, NAMES * 2, *np.vstack(points).T), strict=True))
    keys = {"motion": "t.csv", "values": "random", "topology": {"radius": 50}}
    return data, keys, lambda plan: World(plan).at(end_s / 2).positions[:, :2], points.mean(axis=0)


def readings(rng, is_wide=False):
    truth, change_s = rng.uniform(1, 90, (2, len(NAMES))), rng.uniform(1, 30)
    data = {"time": np.repeat([0, change_s], len(NAMES)), "name": NAMES * 2, "value": truth.ravel()}
    if is_wide:
        data = {"time": [0, change_s]} | {
            f"{name}_2": column for name, column in zip(NAMES, truth.T, strict=True)
        }

    def read(plan):
        order = [plan.names.index(name + "_2" * is_wide) for name in NAMES]
        return [values_of(plan, 0, change_s * share)[order] for share in (0.99, 1.01)]

    return data, {"values": "t.csv", "protocol": "follow"}, read, truth


def wide_readings(rng):
    return readings(rng, is_wide=True)


def links(rng):
    truth, receivers = rng.uniform(-95, -40, len(NAMES)), [*NAMES[1:], NAMES[0]]
    keys = {"values": "random", "topology": {"edges": "t.csv"}}

    def read(plan):
        return [snrs(plan)[a + b] - 100 for a, b in zip(NAMES, receivers, strict=True)]

    return {"sender": NAMES, "receiver": receivers, "rssi": truth}, keys, read, truth


def links_over_time(rng):
    truth, change_s = rng.uniform(-95, -40, 2), rng.uniform(1, 30)
    data = {"time": [0, change_s], "sender": ["a"] * 2, "receiver": ["b"] * 2, "rssi": truth}
    keys = {"values": "random", "topology": {"edges": "t.csv", "over_time": True}}

    def read(plan):
        return [World(plan).at(change_s * share).links.gains_db[0] - 80 for share in (0.99, 1.01)]

    return data, keys, read, truth


@pytest.mark.parametrize("kind", [nodes, paths, readings, wide_readings, links, links_over_time])
def test_any_table_is_read_right_or_refused_by_name_and_columns_settles_its_headings(kind):
    refused = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        data, keys, read, truth = kind(rng)
        written = write_table(rng, data)
        for columns in ({}, written.columns):
            try:
                plan = otamax.build_scenario(range=[0, 100], round_s=1, columns=columns, **keys)
            except otamax.InputError as error:
                refused += 1
                assert written.is_named_in(str(error)), (seed, error)
                assert written.has_unknown_unit or not columns, (seed, error)
            else:
                np.testing.assert_allclose(read(plan), truth, atol=1e-3, err_msg=f"seed {seed}")
    assert 0 < refused < 120
