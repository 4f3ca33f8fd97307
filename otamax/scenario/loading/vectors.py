"""Vectors in a scenario: how many elements they have, and how a table of nodes gives them."""

import re
from collections.abc import Callable, Sequence

from otamax.errors import InputError
from otamax.formats.tables.columns import Column
from otamax.formats.tables.table import Field, Table
from otamax.formats.text.tree import Item
from otamax.scenario.model import NodeSettings, Settings
from sdr_node.config import Value
from sdr_node.errors import wrong_length
from sdr_node.values import parse_vector

_ValueReader = Callable[[list[str], int, str], Value | None]  # from a row's cells, its line, and whose it is


def count_elements(
    plain: Settings, nodes: Sequence[NodeSettings], places: Sequence[Item], given: Item
) -> int | None:
    """The vectors' length, or None for single values.

    It is the key `elements`, else that of the first node that has a vector, else that of a list of
    objectives.
    """
    lengths = (len(node.value) for node in nodes if isinstance(node.value, tuple) and node.value)
    objectives = None if isinstance(plain.objective, str) else len(plain.objective)
    elements = plain.elements or next(lengths, objectives)
    for node, place in zip(nodes, places, strict=True):
        if node.value is not None and (problem := wrong_length(node.value, elements)):
            raise place.get("value").error(f'node "{node.name}" {problem}')
    if objectives is not None and (objectives != elements or not objectives):
        raise given.get("objective").error(
            f"`objective` has {objectives} entries for {elements or 'single'} elements. Give one for each, "
            "or one word for all."
        )
    return elements


def value_reader(table: Table, column: Column, may_be_numbered: bool) -> _ValueReader | None:
    """The function that reads a row's value, if the table has any.

    A value is a number, a cell such as `[3, 4]`, or columns such as `value_1` and `value_2`.
    """
    numbered = _numbered_places(table, column.name)
    if (
        len(numbered) > 1
        and (may_be_numbered or table.has(column))
        and not _has_a_plain(table, column, numbered)
    ):
        return _of_numbered_columns(table, column, numbered)
    if (field := table.take(column)) is None:
        return None
    number_of = table.reader_of(field)

    def value_of(cells: list[str], line: int, whose: str) -> Value | None:
        if not (cell := cells[field.place]).startswith("["):
            return number_of(cell, line, whose) if cell else None
        try:
            return parse_vector(cell)
        except ValueError as error:
            raise InputError(f"{table.sheet.where(line)}: {whose}{error}") from error

    return value_of


def _numbered_places(table: Table, name: str) -> list[tuple[int, int]]:
    """The number and the place of each column such as `value_1`, in the order of the numbers."""
    found = (re.fullmatch(rf"(?i){name}[ _\[]*(\d{{1,4}})\]?", heading.text) for heading in table.headings)
    return sorted((int(number[1]), place) for place, number in enumerate(found) if number)


def _has_a_plain(table: Table, column: Column, numbered: list[tuple[int, int]]) -> bool:
    places = {place for _, place in numbered}
    return any(field.column is column and field.place not in places for field in table.fields)


def _of_numbered_columns(table: Table, column: Column, numbered: list[tuple[int, int]]) -> _ValueReader:
    """The function that reads a row's vector from a column for each element."""
    first, readers = min(numbered[0][0], 1), []
    for element, (number, place) in enumerate(numbered):
        if number != first + element:
            raise InputError(
                f'{table.where}: "{table.headings[place].text}" stands where {column.name} number '
                f"{first + element} should. Number the columns from 0 or from 1, with no gap."
            )
        readers.append((place, table.reader_of(Field(column, place, table.headings[place], 0, ""))))
        table.read_as(place, f"element {element}")

    def value_of(cells: list[str], line: int, whose: str) -> Value | None:
        if not any(cells[place] for place, _ in readers):
            return None
        return tuple(
            read(cells[place], line, f"{whose}element {n}: ") for n, (place, read) in enumerate(readers)
        )

    return value_of
