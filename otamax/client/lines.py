"""A robot's program in another language: a line in for each question, and a line of JSON out."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from otamax.client.node import Node
from otamax.errors import InputError
from otamax.formats.text.words import shorten
from sdr_node.config import Value
from sdr_node.values import parse_value

KEYS = ("value", "objective", "number", "without", "timeout_s")


def _plain_value(line: str, elements: int | None) -> Value:
    """A line as a sensor would write it. One number is a single value, also with `elements`."""
    try:
        value = parse_value(line, elements)
    except ValueError as error:
        raise InputError(f"the line {error}") from error
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def _arguments(line: str, elements: int | None) -> dict[str, Any]:
    """The arguments of `Node.ask` that a line gives."""
    if not line:
        raise InputError("the line is empty.")
    if not line.startswith(("{", "[")):
        return {"value": _plain_value(line, elements)}
    try:
        given = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the line is no JSON: {error}") from error
    if isinstance(given, list):
        return {"value": given}
    for key in sorted(given.keys() - set(KEYS)):
        raise InputError(f'there is no key "{shorten(key)}". Choose from {", ".join(KEYS)}.')
    if "value" not in given:
        raise InputError('the line has no "value".')
    return dict(given)


def answer_lines(node: Node, lines: Iterable[str], elements: int | None) -> Iterator[str]:
    """A line of JSON for each line, also for a bad one, so that the program stays in step."""
    for number, line in enumerate(lines, 1):
        try:
            yield node.ask(**_arguments(line.strip(), elements)).to_json()
        except InputError as error:
            yield json.dumps({"error": f"line {number}: {error}"})
