"""Makes a study's workers run the same code as their parent: otamax, and the user's own classes.

The user's classes travel by value with each trial, so they may come from a notebook or from `__main__`.
"""

import importlib
import os
import secrets
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from otamax import code_fingerprint
from otamax.errors import InputError
from otamax.scenario.derive import protocol_of
from otamax.scenario.loader import Scenario
from otamax.scenario.user_fading import fading_class_of
from otamax.words import list_some
from sdr_node.protocols import BUILT_IN, installed, lend

T = TypeVar("T")

_TOKEN = secrets.token_hex()
_NO_CLASSES = cloudpickle.dumps({})
# cloudpickle sends what `__main__` defines by value anyway, and it cannot be imported again.
_NEVER_THE_USERS = frozenset({"__main__", *code_fingerprint.PACKAGES, *sys.stdlib_module_names})


def user_classes(scenario: Scenario) -> dict[str, Callable[[Scenario], type]]:
    """The names of the user's classes that a scenario runs, each with the function that loads it.

    A protocol from an entry point counts as the user's, and a waveform is part of its protocol.
    """
    loaders: dict[str, Callable[[Scenario], type]] = {}
    if scenario.protocol not in BUILT_IN:
        loaders[scenario.protocol] = protocol_of
    if scenario.channel.has_user_fading:
        loaders[scenario.channel.fading] = fading_class_of
    return loaders


def reload_user_code(scenarios: Sequence[Scenario]) -> None:
    """Makes the next import read the user's files again, since a notebook may hold an earlier edit.

    That takes the packages of the scenarios' classes, and all that came from the folders in which
    those classes are sought.
    """
    if names := {name for scenario in scenarios for name in user_classes(scenario)}:
        folders = {Path.cwd(), *(scenario.folder.resolve() for scenario in scenarios)}
        nearby = {package for package, folder in _user_packages().items() if folder in folders}
        _forget(nearby | _packages_of(names))
        for folder in folders:  # for the modules that this process has yet to import
            _delete_bytecode(folder.glob("__pycache__/*.pyc"))


def refuse_edits_to_otamax() -> None:
    """Stops a sweep in which this process would run the old code, and its workers the new."""
    if edited := code_fingerprint.edited():
        raise InputError(
            f"otamax's own code has changed since this program imported it: {list_some(edited, 3)}. "
            "Restart the program, or the notebook's kernel."
        )


def _this_process() -> str:
    """An id that differs from any worker's: by its token on other hosts, and by its pid in a fork."""
    return f"{_TOKEN}:{os.getpid()}"


@dataclass(frozen=True)
class StudyCode:
    """The code that a study's trials run, as the parent has it in memory. It is sent with every trial."""

    classes: bytes | None  # the user's by name, pickled; None if they hold something that cannot be
    path: tuple[str, ...] = field(default_factory=lambda: tuple(sys.path))
    fingerprint: str = code_fingerprint.FINGERPRINT
    parent: str = field(default_factory=_this_process)
    study: str = field(default_factory=secrets.token_hex)  # a Dask worker serves one after another

    @classmethod
    def of(cls, scenarios: Iterable[Scenario]) -> "StudyCode":
        """Loads and pickles the user's classes of these scenarios."""
        classes: dict[str, type] = {}
        for scenario in scenarios:
            for name, load in user_classes(scenario).items():
                if name not in classes:
                    classes[name] = load(scenario)
        return cls(_pickled_by_value(classes))

    @property
    def can_be_sent(self) -> bool:
        return self.classes is not None

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Calls `work` with this code, in whichever process it has been sent to."""
        if self.fingerprint != code_fingerprint.FINGERPRINT:
            raise InputError(
                "a worker has other code of otamax than this program. Install the same on every Dask worker "
                "and restart them, or start again if otamax was edited meanwhile."
            )
        if self.parent != _this_process():
            _install(self)
        return work(*arguments)


@lru_cache(maxsize=1)
def _install(code: StudyCode) -> None:
    """Gives a worker the parent's classes, once for each study."""
    assert code.classes is not None
    sys.path += [folder for folder in code.path if folder not in sys.path]
    if code.classes != _NO_CLASSES:
        _forget(_user_packages())  # of an earlier study, which an import inside a function would find
    for name, kind in cloudpickle.loads(code.classes).items():
        lend(name, kind)


def _pickled_by_value(classes: dict[str, type]) -> bytes | None:
    """The classes with all that they use of the user's packages. Libraries go by their names."""
    if not classes:
        return _NO_CLASSES
    packages = _packages_of(classes) | _user_packages().keys()
    modules = [sys.modules[package] for package in packages if package in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(classes)
    except Exception:  # a class may refer to anything, such as an open file
        return None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _packages_of(class_names: Iterable[str]) -> set[str]:
    """The top-level packages that these names, each an entry point or a module:Class, lead to."""
    entry_points = installed()
    modules = (entry_points.get(name, name).partition(":")[0] for name in class_names)
    return {module.partition(".")[0] for module in modules} - _NEVER_THE_USERS


def _user_packages() -> dict[str, Path]:
    """The imported top-level modules and packages that are no library, each with the folder that holds it."""
    folders = {}
    for name, module in list(sys.modules.items()):
        if "." in name or name in _NEVER_THE_USERS:
            continue
        spec = getattr(module, "__spec__", None)
        if spec is None or spec.name != name:
            continue
        location = next(iter(spec.submodule_search_locations or ()), spec.origin)
        if location is not None and os.path.exists(location):
            folders[name] = Path(location).parent
    # An installer leaves a .dist-info beside each library.
    libraries = {folder for folder in set(folders.values()) if any(folder.glob("*.dist-info"))}
    return {name: folder.resolve() for name, folder in folders.items() if folder not in libraries}


def _forget(packages: Collection[str]) -> None:
    """Drops these packages from this process, so that their next import reads their files."""
    modules = [sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in packages]
    specs = [getattr(module, "__spec__", None) for module in modules]
    _delete_bytecode(Path(spec.cached) for spec in specs if spec and spec.cached not in (None, spec.origin))
    importlib.invalidate_caches()


def _delete_bytecode(paths: Iterable[Path]) -> None:
    """Deletes cached bytecode, which hides an edit that is made within a second and keeps a file's size."""
    for path in paths:
        with suppress(OSError):
            path.unlink()
