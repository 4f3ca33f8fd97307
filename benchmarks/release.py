"""Runs the same function on two sides, this tree and a release, for the scripts that compare the two.

Each side is installed into a temporary folder, with its own entry points, and works in a process that has
that folder first on its PYTHONPATH. Node processes inherit the variable. All other libraries are those of
the running Python, so the sides differ in otamax alone. Needs the `test` extra.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
LAST_RELEASE = "da7af85"  # 0.5
PACKAGES = ("baseband", "channel_sim", "otamax", "sdr_node")
WORKER_FLAG = "--worker"

_PRINT_ORIGINS = (
    "import sys, importlib.util as u; print(*(u.find_spec(p).origin for p in sys.argv[1:]), sep='\\n')"
)


class ReleaseError(Exception):
    """A side cannot be unpacked, installed or run. The message says why."""


@dataclass(frozen=True)
class Side:
    """One version of otamax, installed apart from all others."""

    name: str
    source: Path  # the folder with its pyproject.toml and its examples
    installed: Path

    @property
    def environment(self) -> dict[str, str]:
        """The variables of a process that imports this side, and the scripts of this tree."""
        return os.environ | {"PYTHONPATH": os.pathsep.join([str(self.installed), str(ROOT)])}

    @contextmanager
    def worker(self, script: str) -> Iterator["Worker"]:
        """Start `script` with WORKER_FLAG, at which it must call `serve`. It works in an empty folder."""
        with (
            tempfile.TemporaryDirectory() as folder,
            subprocess.Popen(
                [sys.executable, "-P", Path(script).resolve(), WORKER_FLAG],
                cwd=folder,
                env=self.environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            ) as process,
        ):
            yield Worker(self, process)


class Worker:
    """A process that calls a script's functions with one side's otamax. Arguments and answers are JSON."""

    def __init__(self, side: Side, process: subprocess.Popen[str]) -> None:
        assert process.stdin is not None and process.stdout is not None
        self.side, self._requests, self._answers = side, process.stdin, process.stdout

    def send(self, function: Callable[..., object], *arguments: object) -> None:
        print(json.dumps([function.__name__, arguments]), file=self._requests, flush=True)

    def receive(self) -> Any:
        if not (line := self._answers.readline()):
            raise ReleaseError(f"the process of {self.side.name} has ended. Its own error is above.")
        return json.loads(line)

    def call(self, function: Callable[..., object], *arguments: object) -> Any:
        self.send(function, *arguments)
        return self.receive()


def serve(*functions: Callable[..., object]) -> None:
    """Be the process behind a Worker, until standard input closes."""
    by_name = {function.__name__: function for function in functions}
    for line in sys.stdin:
        name, arguments = json.loads(line)
        print(json.dumps(by_name[name](*arguments)), flush=True)


def add_release_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "release",
        nargs="?",
        default=LAST_RELEASE,
        help="a git revision, or a folder with a checkout (default: %(default)s)",
    )


@contextmanager
def both_sides(release: str) -> Iterator[tuple[Side, Side]]:
    """This tree as it is now, and `release`. A ReleaseError ends the script with its message and status 2."""
    try:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name).resolve()
            source = source_of(release, folder / "source")
            yield install("this tree", ROOT, folder / "tree"), install(release, source, folder / "release")
    except ReleaseError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def source_of(release: str, folder: Path, repository: Path = ROOT) -> Path:
    """The folder that `release` names, or else `folder` with that revision of `repository` unpacked in it."""
    source = Path(release).resolve()
    if not source.is_dir():
        source, archive = folder, folder.with_suffix(".zip")
        _run(
            ["git", "-C", repository, "archive", f"--output={archive}", "--end-of-options", release],
            f'"{release}" is no folder, and git cannot unpack it from {repository}. If this is a shallow '
            "clone, run `git fetch --unshallow`. With no git history, name a folder that holds the release.",
        )
        shutil.unpack_archive(archive, source)
    if not (source / "pyproject.toml").is_file():
        raise ReleaseError(f'"{release}" has no pyproject.toml. Name a revision or a checkout of otamax.')
    return source


def install(name: str, source: Path, folder: Path) -> Side:
    """Install `source` into `folder`, with those of its dependencies that the running Python lacks."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", f"--target={folder}"]
    _run(
        [*pip, "--no-index", "--no-build-isolation", source],
        f"cannot install {name}. That takes pip and hatchling, which `./run test` sets up.",
    )
    if missing := missing_dependencies(source):
        _run([*pip, *missing], f"{name} needs {', '.join(missing)}, which pip cannot install.")
    side = Side(name, source, folder)
    check_imports(side)
    return side


def missing_dependencies(source: Path) -> list[str]:
    """What the project in `source` requires, and the running Python has in no fitting version."""
    project = tomllib.loads((source / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [text for text in project.get("dependencies", []) if not _is_met(Requirement(text))]


def _is_met(requirement: Requirement) -> bool:
    try:
        return requirement.specifier.contains(metadata.version(requirement.name), prereleases=True)
    except metadata.PackageNotFoundError:
        return False


def check_imports(side: Side) -> None:
    """Refuse a side whose processes would take a package from elsewhere, such as from this tree."""
    origins = _run(
        [sys.executable, "-P", "-c", _PRINT_ORIGINS, *PACKAGES],
        f"{side.name} lacks one of the packages {', '.join(PACKAGES)}.",
        side.environment,
    )
    for package, origin in zip(PACKAGES, origins.splitlines(), strict=True):
        if not Path(origin).is_relative_to(side.installed):
            raise ReleaseError(f"{side.name} has no package {package}, and would import {origin} instead.")


def _run(command: Sequence[str | Path], failure: str, environment: dict[str, str] | None = None) -> str:
    """The command's output. If it fails, raises ReleaseError with `failure` and what the command said."""
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    except OSError as error:
        raise ReleaseError(f"{failure}\n{error}") from error
    if done.returncode:
        raise ReleaseError(f"{failure}\n{done.stderr.strip()}")
    return done.stdout
