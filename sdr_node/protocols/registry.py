"""Finds a protocol by name, and loads only code that this process's own user has allowed."""

import difflib
import importlib
import sys
import typing
from collections.abc import Collection
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from sdr_node.errors import RefusedError, describe_crash
from sdr_node.protocols.async_proof import ProvedAsync
from sdr_node.protocols.asynchronous import Async
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.exact import Exact
from sdr_node.protocols.follow import Follow
from sdr_node.protocols.paper import Asymptotic, FiniteTime
from sdr_node.protocols.robust import Robust
from sdr_node.protocols.tdma import Tdma

BUILT_IN: dict[str, type[Protocol]] = {
    "asymptotic": Asymptotic,
    "finite-time": FiniteTime,
    "robust": Robust,
    "exact": Exact,
    "tdma": Tdma,
    "async": Async,
    "follow": Follow,
}

_added: list[str] = []  # the folders that this module has put on the path
_lent: dict[str, Any] = {}  # in a worker: the classes as its parent has them, by name


def installed() -> dict[str, str]:
    """The entry points in the group `otamax.protocols`, as name → module:Class."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group="otamax.protocols")}


def unknown_protocol(name: str) -> str:
    """The message for a name that is no protocol's, with the closest that is."""
    known = [*BUILT_IN, *installed()]
    close = difflib.get_close_matches(name.lower(), known, n=1)
    hint = (
        f'Did you mean "{close[0]}"?' if close else f"Choose from {', '.join(known)}, or write module:Class."
    )
    return f'there is no protocol "{name}". {hint}'


class ProtocolChoice(typing.Protocol):
    """The keys that decide which protocol runs. A trial's rules have them, and so has a scenario."""

    @property
    def protocol(self) -> str: ...

    @property
    def proof(self) -> bool: ...


def protocol_for(
    rules: ProtocolChoice, allowed: Collection[str] = (), folders: Collection[Path] = ()
) -> type[Protocol]:
    """The class that runs by these rules. Raises RefusedError.

    `allowed` lists the module:Class names that may be imported, from `folders` if they are not installed.
    """
    name = rules.protocol
    if name == "async" and rules.proof:
        return ProvedAsync
    if name in BUILT_IN:
        return BUILT_IN[name]
    names_a_class = ":" in name and name in allowed
    points = {} if names_a_class else installed()  # which reads the files of every installed package
    target = points.get(name, name)
    if ":" not in target:
        raise RefusedError(unknown_protocol(name))
    if target not in allowed and target not in points.values():
        raise RefusedError(
            f'protocol "{name}" is not allowed here. To allow it, pass --allow-protocol {name}'
        )
    if target in allowed:
        _search_in([str(folder.resolve()) for folder in folders])
    return _lent.get(name) or _load(f'protocol "{name}"', target, Protocol)


def find_class(what: str, target: str, base: type, folders: Collection[Path]) -> Any:
    """A user's module:Class other than a protocol, for a process whose user has named it."""
    _search_in([str(folder.resolve()) for folder in folders])
    return _lent.get(target) or _load(f'{what} "{target}"', target, base)


def lend(name: str, kind: type) -> None:
    """Let this process take `kind` for that name from now on, and not import it."""
    _lent[name] = kind


def _search_in(folders: list[str]) -> None:
    """Put these folders on the import path.

    They go after the installed packages, and before the folders of earlier scenarios, which may hold
    namesakes.
    """
    earlier = [folder for folder in _added if folder not in folders and folder in sys.path]
    new = [folder for folder in dict.fromkeys(folders) if folder in _added or folder not in sys.path]
    if _added != [*new, *earlier] or not set(new) <= set(sys.path):
        sys.path[:] = [*(folder for folder in sys.path if folder not in _added), *new, *earlier]
        _added[:] = [*new, *earlier]
        _forget_namesakes(new, earlier)


def _forget_namesakes(folders: list[str], earlier: list[str]) -> None:
    for name, module in list(sys.modules.items()) if earlier else ():
        top, file = name.partition(".")[0], getattr(getattr(module, "__spec__", None), "origin", None) or ""
        holders = [folder for folder in earlier if file.startswith(folder)]
        came_earlier = any(file.startswith(str(Path(folder, top))) for folder in holders)
        if came_earlier and PathFinder.find_spec(top, folders):
            del sys.modules[name]


def _load(what: str, target: str, base: type) -> Any:
    module, _, attribute = target.partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise RefusedError(f"cannot load {what}: {describe_crash(error)}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise RefusedError(
            f"{what} must be a subclass of {base.__module__.partition('.')[0]}.{base.__name__}"
        )
    return found
