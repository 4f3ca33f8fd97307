"""Errors that a node reports in words, with no traceback."""

import inspect
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Any


class NodeError(Exception):
    """The message says what is wrong and what to do."""


class RefusedError(NodeError):
    """A request that this node will not carry out however often it is asked."""


class BlockedError(RefusedError):
    """Another program has left the radio so that samples cannot pass, until it is plugged in anew."""


class OutOfRangeError(NodeError):
    """A sensor's reading that the range cannot carry. The observer must still learn of it."""

    def __init__(self, message: str, value: float | tuple[float, ...]) -> None:
        super().__init__(message)
        self.value = value


class RadioError(NodeError):
    """The radio is missing, dropped out, or did not take a setting."""


class RuleError(ValueError):
    """A protocol cannot run by a trial's rules. The first of the `keys` that a scenario has is at fault."""

    def __init__(self, message: str, keys: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.keys = keys


def describe_crash(error: BaseException) -> str:
    """An exception in a user's code, with the last place outside the libraries."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    users = [f for f in frames if "site-packages" not in f.filename and not f.filename.startswith("<")]
    place = f"{users[-1].filename}:{users[-1].lineno}: " if users else ""
    return f"{place}{type(error).__name__}: {error}"


def place_of(code: Any) -> str:
    """`FILE:LINE: ` of a user's function or class, if it has a file."""
    if (compiled := getattr(code, "__code__", None)) is not None:
        return f"{compiled.co_filename}:{compiled.co_firstlineno}: "
    with suppress(OSError, TypeError):
        return f"{inspect.getfile(code)}:{inspect.getsourcelines(code)[1]}: "
    return ""


def fault_of_constructor(kind: type, *parameters: str) -> str | None:
    """A message if a user's class cannot be called with these. Python's own would name no line."""
    try:
        inspect.signature(kind).bind(*parameters)
    except TypeError:
        listed, constructor = ", ".join(parameters), inspect.getattr_static(kind, "__init__")
        return (
            f"{place_of(constructor)}write `__init__(self, {listed})`, and call `super().__init__({listed})`."
        )
    return None


def wrong_length(value: float | Sequence[float], elements: int | None) -> str | None:
    """What is wrong with a node's value, if the question has so many `elements`; None for a single value."""
    length = len(value) if isinstance(value, Sequence) else None
    if length == elements:
        return None
    if length is None:
        return f"has a single value, and the question has {elements} elements. Give it one for each."
    if elements is None:
        return f"has {length} elements, and the question is a single value. For vectors, set `elements`."
    odd = f"Element {length} is missing" if length < elements else f"Element {elements} is one too many"
    return f"has {length} elements, and the question has {elements}. {odd}, counted from 0."


def any_outside(value: float | Sequence[float], span: tuple[float, float]) -> str | None:
    """What is wrong with a node's value, or with the first of its elements that the range cannot carry."""
    if not isinstance(value, Sequence):
        return None if span[0] <= value <= span[1] else outside_range(value, span)
    outside = (element for element, one in enumerate(value) if not span[0] <= one <= span[1])
    element = next(outside, None)
    return None if element is None else outside_range(value[element], span, f" in element {element}")


def outside_range(value: object, span: tuple[float, float], where: str = "") -> str:
    """The message for such a value. It has every digit, or one just outside would seem to lie inside."""
    shown, low, high = (str(number).removesuffix(".0") for number in (value, *span))
    return f"has value {shown}{where}, outside range [{low}, {high}]. Widen the range or correct the value."
