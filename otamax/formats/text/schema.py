"""Turns a tree of text into typed settings, by their msgspec types.

Each error has a line and a suggestion.
"""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, TypeVar

from msgspec import inspect

from otamax.formats.text.numbers import parse_number
from otamax.formats.text.tree import Item
from otamax.formats.text.words import shorten, suggest

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_UNIT_SUFFIXES = ("_hz", "_db", "_dbfs", "_s", "_deg", "_dbm", "_m", "_m_s")

_describe = cache(inspect.type_info)


def convert(item: Item, kind: type[T], name: str, given: Mapping[str, Any] | None = None) -> T:
    """The item as a value of this type.

    `given` holds fields of a struct that the caller has converted already.
    """
    info = _describe(kind)  # type: ignore[arg-type]
    if isinstance(info, inspect.StructType):
        return _struct(item, info, name, given or {})
    return _convert(item, info, name)


def canonical_key(key: str, known: Collection[str]) -> str | None:
    """The known key that this one spells.

    Letter case and hyphens do not matter, and a unit may be left off.
    """
    plain = key.strip().lower().replace("-", "_")
    return next((plain + suffix for suffix in ("", *_UNIT_SUFFIXES) if plain + suffix in known), None)


def fields(item: Item, known: Collection[str], name: str) -> dict[str, Item]:
    """A mapping's entries under their canonical keys."""
    if item.value is None:
        return {}
    if not isinstance(item.value, dict):
        raise item.error(
            f"{name} is {item.describe()}, but needs keys and values, such as {next(iter(known))}: ..."
        )
    found: dict[str, Item] = {}
    for key, child in item.value.items():
        field = canonical_key(key, known)
        if field is None:
            if key.isdigit() and child.value is None:
                hint = "Is it the end of a decimal comma? Write a decimal point."
            else:
                hint = "Put a space after the colon." if ":" in key else suggest(key, known)
            raise child.error(f'{name} has no key "{shorten(key)}". {hint}')
        if field in found:
            raise child.error(f"`{field}` is already given at {found[field].where}. Remove one.")
        found[field] = child
    return found


def _struct(item: Item, info: inspect.StructType, name: str, given: Mapping[str, Any]) -> Any:
    """A mapping as the struct that `info` describes."""
    known = {field.name: field for field in info.fields}
    values = dict(given)
    for key, child in fields(item, known, name).items():
        if key not in given:
            values[key] = _convert(child, known[key].type, f"`{key}`")
    for field in info.fields:
        if field.required and field.name not in values:
            raise item.error(f"{name} needs `{field.name}`. Add it.")
    try:
        return info.cls(**values)
    except ValueError as error:
        raise item.error(str(error)) from error


def _convert(item: Item, info: inspect.Type, name: str, unit: str | None = None) -> Any:
    """An item as the type that `info` describes. `name` is what an error calls it."""
    value = item.value
    match info:
        case inspect.Metadata():
            return _convert(item, info.type, name, (info.extra or {}).get("unit"))
        case inspect.UnionType():
            kinds = [kind for kind in info.types if not isinstance(kind, inspect.NoneType)]
            if value is None and info.includes_none:
                return None
            if isinstance(kinds[-1], inspect.VarTupleType) and len(kinds) > 1:  # one, or one for each element
                return _convert(item, kinds[-1] if isinstance(value, list) else kinds[0], name, unit)
            if len(kinds) > 1 and isinstance(value, str):  # a number if it reads as one, else text
                try:
                    return float(parse_number(value))
                except ValueError:
                    return value
            return _convert(item, kinds[0], name, unit)
        case inspect.StructType():
            return _struct(item, info, name, {})
        case inspect.DictType() if value is None or isinstance(value, dict):
            return {key: _convert(child, info.value_type, f"`{key}`") for key, child in (value or {}).items()}
        case inspect.TupleType():
            if not isinstance(value, list) or len(value) != len(info.item_types):
                raise item.error(f"{name} needs two numbers, as in [0, 1], with points for decimals.")
            return tuple(
                _convert(child, kind, name) for child, kind in zip(value, info.item_types, strict=True)
            )
        case inspect.VarTupleType():
            children = [] if value is None else value if isinstance(value, list) else [item]
            if info.max_length is not None and len(children) > info.max_length:
                raise item.error(f"{name} has {len(children)} entries. The limit is {info.max_length}.")
            return tuple(
                _convert(child, info.item_type, f"element {element} of {name}")
                if isinstance(info.item_type, inspect.FloatType | inspect.LiteralType)
                else _convert(child, info.item_type, name)
                for element, child in enumerate(children)
            )
        case inspect.DictType():
            raise item.error(f"{name} is {item.describe()}, but needs keys and values.")
    if not isinstance(value, str):
        raise item.error(f"{name} is {item.describe()}. Give it one value, or remove it.")
    match info:
        case inspect.LiteralType() | inspect.BoolType():
            choices: Mapping[str, Any] = _TRUTH
            if isinstance(info, inspect.LiteralType):
                choices = {str(choice): choice for choice in info.values}
            if value.strip().lower() not in choices:
                raise item.error(f"{name} cannot be {item.describe()}. {suggest(value, choices)}")
            return choices[value.strip().lower()]
        case inspect.IntType() | inspect.FloatType():
            return _number(item, value, info, name, unit)
    return value.strip()


def _number(
    item: Item, text: str, info: inspect.IntType | inspect.FloatType, name: str, unit: str | None
) -> float:
    """A text as a number within the bounds of `info`."""
    try:
        exact = parse_number(text, unit)
    except ValueError as error:
        raise item.error(f"{name} is {item.describe()}, which is not a number. {error}") from error
    whole = isinstance(info, inspect.IntType)
    if whole and exact != exact.to_integral_value():
        raise item.error(f"{name} is {text}. Write a whole number.")
    number = int(exact) if whole else float(exact)
    for broken, words, bound in (
        (info.ge is not None and number < info.ge, "at least", info.ge),
        (info.gt is not None and number <= info.gt, "above", info.gt),
        (info.le is not None and number > info.le, "at most", info.le),
        (info.lt is not None and number >= info.lt, "below", info.lt),
    ):
        if broken:
            raise item.error(f"{name} is {text}. Make it {words} {bound:,.12g}{f' {unit}' if unit else ''}.")
    return number
