"""The code that trials run: finding it, and making sure that every process runs the same."""

import ast
import hashlib
import importlib
import importlib.util
import os
import secrets
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
from sdr_node.protocols.registry import BUILT_IN, installed, lend

T = TypeVar("T")

_TOKEN = secrets.token_hex()
_IMPORTERS = ("import_module", "__import__")


@dataclass(frozen=True)
class Source:
    module: str
    path: Path | None  # None for code that exists in one process only, as in a notebook
    digest: str


_running: dict[str, Source] = {}  # what this process has imported afresh


def this_process() -> str:
    """Tells it from the workers: by the token from those on other hosts, and by its id from its own forks."""
    return f"{_TOKEN}:{os.getpid()}"


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def classes_of(scenario: Scenario) -> dict[str, type]:
    """The user's own protocol and fading model, by name. Finding one puts its folder on the path."""
    classes: dict[str, type] = {}
    if scenario.protocol not in BUILT_IN:
        classes[scenario.protocol] = protocol_of(scenario)
    if scenario.channel.has_own_fading:
        classes[scenario.channel.fading] = fading_class_of(scenario)
    return classes


def sources_of(scenario: Scenario) -> tuple[Source, ...]:
    """The modules of those classes, and all of the user's that they import, also inside a function."""
    return tuple(dict.fromkeys(source for name in classes_of(scenario) for source in _sources_of(name)))


def _sources_of(name: str) -> tuple[Source, ...]:
    first = installed().get(name, name).partition(":")[0]
    importlib.invalidate_caches()
    found: dict[str, Source | None] = {}
    waiting = [first]
    while waiting:
        if (module := waiting.pop()) not in found:
            found[module] = source = _find(module, first)
            waiting += _imports(source) if source else ()
    return tuple(source for _, source in sorted(found.items()) if source)


def _find(module: str, first: str) -> Source | None:
    """None for a library, and for a name that is no module."""
    top = module.partition(".")[0]
    path = _file_of(module) if top == first.partition(".")[0] or _is_users(top) else None
    if path is not None:
        return Source(module, path, digest_of(path))
    return Source(module, None, secrets.token_hex()) if module == first else None  # never the same twice


def _file_of(module: str) -> Path | None:
    with suppress(Exception):  # finding a submodule runs its package, which may raise anything
        loaded = sys.modules.get(module)
        name = getattr(loaded, "__file__", None) or getattr(importlib.util.find_spec(module), "origin", None)
        if name and Path(name).is_file():
            return Path(name).resolve()
    return None


def _is_users(package: str) -> bool:
    if package in code_fingerprint.PACKAGES or package in sys.stdlib_module_names:
        return False
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    path = _file_of(package)  # None for a folder with no __init__.py
    return path is None or not any(path.is_relative_to(Path(folder).resolve()) for folder in libraries)


def _imports(source: Source) -> Iterator[str]:
    """Every name that may be a module that this one needs, its own packages among them."""
    yield from filter(None, [source.module.rpartition(".")[0]])
    if source.path is None or source.path.suffix != ".py":
        return
    package = source.module if source.path.stem == "__init__" else source.module.rpartition(".")[0]
    with suppress(SyntaxError, ImportError):  # importing it will say so, with the place
        for node in ast.walk(ast.parse(source.path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_IMPORTERS):
                yield from (str(word.value) for word in node.args[:1] if isinstance(word, ast.Constant))


def use_sources(sources: tuple[Source, ...]) -> None:
    """A notebook or a Dask worker may hold an earlier edit, and so may the bytecode of the same second."""
    if all(_running.get(source.module) == source for source in sources):
        return
    for source in sources:
        if source.path is not None and source.module != "__main__":
            if source.path.is_file() and digest_of(source.path) != source.digest:
                raise InputError(f"{source.path} has changed while the sweep ran. Run it again.")
            sys.modules.pop(source.module, None)
            with suppress(OSError):
                Path(importlib.util.cache_from_source(str(source.path))).unlink()
        _running[source.module] = source


def refuse_edits_to_otamax() -> None:
    """This process would run the old code, and its workers the new, so no fingerprint would be true."""
    if edited := code_fingerprint.edited():
        raise InputError(
            f"otamax's own code has changed since this program imported it: {list_some(edited, 3)}. "
            "Restart the program, or the notebook's kernel."
        )


@dataclass(frozen=True)
class Code:
    """Goes to the workers with every trial: the user's classes, as this process has them in memory."""

    classes: bytes | None  # by name, pickled; None if they hold something that cannot be
    sources: tuple[Source, ...] = ()  # files that must stay as they are, since a function may yet import one
    path: tuple[str, ...] = field(default_factory=lambda: tuple(sys.path))
    own_fingerprint: str = code_fingerprint.FINGERPRINT
    process: str = field(default_factory=this_process)  # that sends it

    @classmethod
    def in_memory(cls, scenarios: Iterable[Scenario]) -> "Code":
        """The files may have been edited since this process imported them."""
        own = _distinct(scenarios)
        classes = {name: kind for one in own for name, kind in classes_of(one).items()}
        return cls(_pickled(classes, {source.module for one in own for source in sources_of(one)}))

    @classmethod
    def afresh(cls, scenarios: Sequence[Scenario]) -> "Code":
        """As the files are now. A sweep needs that, since it names its trials by them."""
        sources = tuple(dict.fromkeys(source for one in _distinct(scenarios) for source in sources_of(one)))
        use_sources(sources)
        return replace(cls.in_memory(scenarios), sources=sources)

    @property
    def can_be_sent(self) -> bool:
        return self.classes is not None

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """In whichever process it has been sent to."""
        if self.own_fingerprint != code_fingerprint.FINGERPRINT:
            raise InputError(
                "a worker has other code of otamax than this program. Install the same on every Dask worker "
                "and restart them, or start again if otamax was edited meanwhile."
            )
        use_sources(self.sources)
        if self.process != this_process() and self.classes is not None:
            sys.path += [folder for folder in self.path if folder not in sys.path]
            for name, kind in _unpickled(self.classes).items():
                lend(name, kind)
        return work(*arguments)


def _distinct(scenarios: Iterable[Scenario]) -> Iterable[Scenario]:
    return {(scenario.protocol, scenario.channel.fading): scenario for scenario in scenarios}.values()


def _pickled(classes: dict[str, type], modules: set[str]) -> bytes | None:
    """What these `modules` define goes along whole, and not just by its name."""
    names = modules | {
        name.partition(".")[0] for name in modules
    }  # a folder with no __init__.py is no source
    own = [sys.modules[name] for name in names & sys.modules.keys() - {"__main__"}]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(classes)
    except Exception:  # a class may refer to anything, such as an open file
        return None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


_unpickled = lru_cache(maxsize=1)(cloudpickle.loads)
