"""A robot's program in another language: a line in for each question, and a line of JSON out."""

import json
import queue
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from otamax.client.answer import Answer
from otamax.client.node import Node
from otamax.errors import InputError
from otamax.formats.text.words import shorten
from sdr_node.config import Value
from sdr_node.values import parse_value

_TERMS = ("number", "without", "timeout_s")
KEYS = {"value": ("objective", *_TERMS), "gather": _TERMS, "move": (), "cancel": ()}
"""The keys of which a line has one, each with those that may go with it."""


def _plain_value(line: str, elements: int | None) -> Value:
    """A line as a sensor would write it. One number is a single value, also with `elements`."""
    try:
        value = parse_value(line, elements)
    except ValueError as error:
        raise InputError(f"the line {error}") from error
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def _parse(line: str, elements: int | None) -> tuple[str, Any, dict[str, Any]]:
    """A line's main key, its entry, and the other arguments."""
    if not line:
        raise InputError("the line is empty.")
    if not line.startswith(("{", "[")):
        return "value", None if line == "null" else _plain_value(line, elements), {}
    try:
        given = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the line is no JSON: {error}") from error
    if isinstance(given, list):
        return "value", given, {}
    main = next((key for key in KEYS if key in given), None)
    allowed = [*KEYS, *KEYS["value"]] if main is None else [main, *KEYS[main]]
    for key in sorted(given.keys() - set(allowed)):
        raise InputError(f'there is no key "{shorten(key)}" here. Choose from {", ".join(allowed)}.')
    if main is None:
        raise InputError('the line has no "value".')
    return main, given.pop(main), given


class _Conversation:
    """Writes the answers in the order of their lines, each as soon as it is there."""

    def __init__(self, node: Node, write: Callable[[str], None]) -> None:
        self._node, self._write = node, write
        self._open: Future[Answer] | None = None
        self._written: queue.SimpleQueue[OSError | None] = queue.SimpleQueue()  # how the open one's line went

    def finish(self) -> None:
        """Wait until the last question has its line."""
        if self._open is not None:
            error, self._open = self._written.get(), None
            if error is not None:
                raise error

    def _write_answer(self, future: Future[Answer]) -> None:
        try:
            self._write(json.dumps({"cancelled": True}) if future.cancelled() else future.result().to_json())
        except OSError as error:  # it belongs to the thread that reads the lines
            self._written.put(error)
        else:
            self._written.put(None)

    def take(self, main: str, entry: Any, arguments: dict[str, Any]) -> None:
        if main == "move":
            if not isinstance(entry, list) or len(entry) not in (2, 3):
                raise InputError('"move" takes a list of x, y and perhaps z.')
            self._node.move(*entry)
        elif main == "cancel":
            if entry is not True:
                raise InputError('"cancel" takes only true.')
            if self._open is not None:
                self._open.cancel()
        else:
            self.finish()
            self._open = (self._node.submit if main == "value" else self._node.submit_gather)(
                entry, **arguments
            )
            self._open.add_done_callback(self._write_answer)


def answer_lines(
    node: Node, lines: Iterable[str], elements: int | None, write: Callable[[str], None]
) -> None:
    """Write a line of JSON for each question, and for each bad line, so that the program stays in step."""
    conversation = _Conversation(node, write)
    for number, line in enumerate(lines, 1):
        try:
            conversation.take(*_parse(line.strip(), elements))
        except InputError as error:
            conversation.finish()
            write(json.dumps({"error": f"line {number}: {error}"}))
    conversation.finish()
