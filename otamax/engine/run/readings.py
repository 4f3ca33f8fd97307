"""Checks the values that a caller gives to the nodes, by name or in the scenario's order."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from msgspec import structs

from baseband.arrays import Floats
from otamax.errors import InputError
from otamax.formats.text.words import described, shorten, suggest_node
from otamax.scenario.derive import as_array, check_protocol
from otamax.scenario.loader import Scenario
from otamax.words import list_some
from sdr_node.config import MAX_ELEMENTS, Value
from sdr_node.errors import outside_range, wrong_length

Values = Mapping[str, Any] | Iterable[Any]  # each a number, a vector or None


def checked_values(scenario: Scenario, values: Values, may_lack: bool, without: Sequence[int] = ()) -> Floats:
    """A trial's first values, (nodes,) or (nodes, elements). NaN for a node that it `may_lack`."""
    left_out = {scenario.names[node] for node in without}
    given = {name: entry for name, entry in _by_name(values, scenario.names).items() if name not in left_out}
    lacking = [name for name in scenario.names if name not in given and name not in left_out]
    if lacking and not may_lack:
        raise InputError(f"the question has no value for {list_some(lacking)}. Give each node one.")
    checked = {name: checked_value(scenario, name, entry) for name, entry in given.items()}
    lengths = (len(entry) for entry in checked.values() if isinstance(entry, tuple))
    elements = next(lengths, None if checked else scenario.elements)
    for name, entry in checked.items():
        if problem := wrong_length(entry, elements):
            raise InputError(f'node "{name}" {problem}')
    return as_array([checked.get(name) for name in scenario.names], elements)


def checked_objective(objective: Any) -> str | tuple[str, ...] | None:
    """One word, or one for each element."""
    words = tuple(objective) if _is_listed(objective) else (objective,)
    for element, word in enumerate(words if objective is not None else ()):
        if not isinstance(word, str) or word not in ("max", "min"):
            what = f"element {element} of `objective`" if _is_listed(objective) else "`objective`"
            raise InputError(f'{what} is {described(word)}. Choose "max" or "min".')
    if objective is None:
        return None
    return tuple(map(str, words)) if _is_listed(objective) else str(objective)  # and not numpy's string


def checked_without(scenario: Scenario, without: Any) -> tuple[int, ...]:
    """The places of the nodes that a question leaves out, from one name or several."""
    names = [without] if isinstance(without, str) else () if without is None else without
    if not isinstance(names, Iterable) or getattr(names, "ndim", 1) == 0:
        raise InputError(f'`without` is {described(without)}. Give a list of names, as in ["c"].')
    left_out = _by_name(dict.fromkeys(map(str, names)), scenario.names)
    return tuple(node for node, name in enumerate(scenario.names) if name in left_out) if left_out else ()


def as_asked(scenario: Scenario, values: Floats | None, objective: Any) -> Scenario:
    """The scenario with a question's objective and length. Raises InputError if those do not fit."""
    elements = scenario.elements if values is None else (*values.shape, None)[1]
    asked = structs.replace(
        scenario, elements=elements, objective=scenario.objective if objective is None else objective
    )
    if not isinstance(asked.objective, str) and len(asked.objective) != elements:
        question = "is a single value" if elements is None else f"has {elements} elements"
        raise InputError(
            f"`objective` has {len(asked.objective)} entries, and the question {question}. Pass one for each "
            "element, or one word for all."
        )
    if elements != scenario.elements:
        check_protocol(asked)
    return asked


def checked_readings(scenario: Scenario, values: Values, before: Floats) -> Floats:
    """The readings for a step.

    None is no reading, and becomes NaN. A node that is left out keeps the one `before`.
    """
    readings, places = before.copy(), {name: place for place, name in enumerate(scenario.names)}
    for name, value in _by_name(values, scenario.names).items():
        readings[places[name]] = math.nan if value is None else _number(scenario, name, value)
    return readings


def _is_listed(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def checked_value(scenario: Scenario, name: str, value: Any) -> Value:
    if not _is_listed(value):
        return _number(scenario, name, value)
    if not 1 <= len(value) <= MAX_ELEMENTS:
        raise InputError(f'node "{name}" has {len(value):,} elements. Give from 1 to {MAX_ELEMENTS:,}.')
    return tuple(
        _number(scenario, name, entry, f" in element {element}") for element, entry in enumerate(value)
    )


def _number(scenario: Scenario, name: str, value: object, where: str = "") -> float:
    low, high = scenario.range
    if not isinstance(value, Real) or isinstance(value, bool) or value != value:
        raise InputError(f'node "{name}" has {described(value)}{where}, which is not a number.')
    if value < low or not value <= high:
        shown = described(value) if isinstance(value, int) else value
        raise InputError(f'node "{name}" {outside_range(shown, scenario.range, where)}')
    return float(value)


def _by_name(values: Any, names: list[str]) -> dict[str, object]:
    if hasattr(values, "iterrows"):  # a DataFrame, with a row for each node
        values = dict(zip(values.index, values.to_numpy(), strict=True))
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
            f"a question needs {len(names)} values, by name or as a list, and not {described(values)}."
        )
    return dict(zip(names, listed, strict=True))
