"""Links as a networkx graph."""

from collections.abc import Iterator
from typing import Any

from otamax.errors import InputError
from otamax.scenario.link_rows import STRENGTHS, WHICH_MEASURE, LinkRow, LinkRows
from otamax.scenario.link_table import COLUMN_MEASURES


def read_graph(graph: Any, where: str, measure: str | None, warnings: list[str]) -> LinkRows:
    """Its edges' attributes count as a table's columns do. `measure` may say what `weight` is."""
    keys = {key for _, _, attributes in graph.edges(data=True) for key in attributes}
    held = {kind: key for key, kind in COLUMN_MEASURES.items() if key in keys}
    if measure is not None and measure not in ("adjacency", *held):
        if "weight" not in keys:
            raise InputError(
                f"{where}: the graph's edges have neither `{measure}` nor `weight`. Remove `measure`."
            )
        held[measure] = "weight"
    elif measure is None and not held and any(w != 1 for _, _, w in graph.edges(data="weight", default=1)):
        warnings.append(f"{where}: the edges' `weight` is ignored, so all links are equal. {WHICH_MEASURE}")
    measure = measure or next(iter(held), "adjacency")
    strength = held[measure] if measure in STRENGTHS else None
    return LinkRows(
        measure, _rows(graph, where, strength, held.get("pdr", held.get("adjacency"))), "pdr" in held
    )


def _rows(graph: Any, where: str, *keys: str | None) -> Iterator[LinkRow]:
    for number, (one, other, attributes) in enumerate(graph.edges(data=True), 1):
        if lacking := [key for key in keys if key and key not in attributes]:
            raise InputError(
                f"{where}: the edge from {one} to {other} has no `{lacking[0]}`, as others do. Add it."
            )
        strength, delivery = (key and str(attributes[key]) for key in keys)
        yield number, str(one), str(other), strength, delivery, False
        if not graph.is_directed():
            yield number, str(other), str(one), strength, delivery, False
