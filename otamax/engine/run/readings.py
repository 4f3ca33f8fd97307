"""Checks the values that a caller gives to the nodes, by name or in the scenario's order."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from baseband.arrays import Floats
from otamax.errors import InputError
from otamax.scenario.loader import Scenario
from otamax.scenario.text.words import shorten, suggest_node
from otamax.words import list_some
from sdr_node.errors import outside_range

Values = Mapping[str, float | None] | Iterable[float | None]


def checked_values(scenario: Scenario, values: Values, may_lack: bool) -> Floats:
    """For the start of a trial. NaN for a node that is left out, which it only `may_lack`."""
    given = _by_name(values, scenario.names)
    if (lacking := [name for name in scenario.names if name not in given]) and not may_lack:
        raise InputError(f"the question has no value for {list_some(lacking)}. Give each node one.")
    return np.array(
        [_number(scenario, name, given[name]) if name in given else math.nan for name in scenario.names]
    )


def checked_readings(scenario: Scenario, values: Values, before: Floats) -> Floats:
    """For a step. None is no reading, and becomes NaN. A node that is left out keeps the one `before`."""
    readings, places = before.copy(), {name: place for place, name in enumerate(scenario.names)}
    for name, value in _by_name(values, scenario.names).items():
        readings[places[name]] = math.nan if value is None else _number(scenario, name, value)
    return readings


def _number(scenario: Scenario, name: str, value: object) -> float:
    low, high = scenario.range
    if not isinstance(value, Real) or isinstance(value, bool) or value != value:
        raise InputError(f'node "{name}" has {shorten(repr(value))}, which is not a number.')
    if value < low or not value <= high:
        raise InputError(f'node "{name}" {outside_range(value, scenario.range)}')
    return float(value)


def _by_name(values: Any, names: list[str]) -> dict[str, object]:
    if hasattr(values, "items"):
        given = {unicodedata.normalize("NFC", str(name)): value for name, value in values.items()}
        for name in sorted(given.keys() - set(names)):
            raise InputError(f'there is no node "{shorten(name)}". {suggest_node(name, names)}')
        return given
    try:
        listed = [] if isinstance(values, str | bytes | set | frozenset) else list(values)
    except TypeError:
        listed = []
    if len(listed) != len(names):
        raise InputError(
            f"a question needs {len(names)} values, by name or as a list, and not {shorten(repr(values))}."
        )
    return dict(zip(names, listed, strict=True))
