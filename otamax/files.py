"""Writes files so that nothing earlier is lost, and nothing is left half written.

Text is UTF-8 with \\n, so a record is the same bytes on every system.
"""

import os
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from otamax.errors import DiskError, InputError
from sdr_node.host import system


def as_text(cell: str) -> str:
    """Text as a CSV cell. An apostrophe in front keeps a spreadsheet from running it as a formula."""
    return "'" + cell if cell[:1] in ("=", "+", "-", "@", "'", "\t", "\r") else cell


def as_named(cells: Collection[str], names: Collection[str]) -> dict[str, str]:
    """The name that each cell stands for: itself, unless all are some of `names` as `as_text` wrote them."""
    guarded = {as_text(name): name for name in names}
    return (
        {cell: guarded[cell] for cell in cells}
        if guarded.keys() >= set(cells)
        else {cell: cell for cell in cells}
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """A context in which a failure to write `path` becomes a DiskError with a remedy."""
    try:
        yield
    except OSError as error:
        locked = isinstance(error, PermissionError)  # as Windows says of a file that a spreadsheet has open
        remedy = "Close any program that has it open" if locked else "Free some space"
        raise DiskError(
            f"{path}: cannot write: {error.strerror or error}. What was written before is kept. "
            f"{remedy}, or choose another --out."
        ) from error


def new_folder(wanted: Path | None, label: str, parent: Path = Path("runs")) -> Path:
    """Makes a run's folder: `wanted` if it is free, else the same with a number.

    An earlier run is never touched.
    """
    base = wanted or parent / f"{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    for number in count(1):
        stem = base.resolve() if base.name in ("", "..") else base
        folder = base if number == 1 else Path(f"{stem}-{number}")
        with writing(folder):
            try:
                if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
                    continue
                folder.mkdir(parents=True, exist_ok=True)
            except (NotADirectoryError, PermissionError, FileExistsError, FileNotFoundError) as error:
                raise InputError(
                    f"{folder}: cannot make this folder: {error.strerror}. Choose another --out."
                ) from error
            with suppress(FileExistsError):  # of two runs that start together, one gets here first
                (folder / "logs").mkdir()
                break
    return folder


def append(path: Path, data: bytes) -> None:
    """Add all of `data` or, if the disk is full, none of it. Nothing waits in this process's buffers."""
    with writing(path):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | system.BINARY, 0o666)
        try:
            size, left = os.fstat(descriptor).st_size, memoryview(data)
            try:
                while left:
                    left = left[os.write(descriptor, left) :]
            except OSError:
                os.ftruncate(descriptor, size)
                raise
        finally:
            os.close(descriptor)


class Appender:
    """Appends to files, and can take back all that it has appended since `mark`."""

    def __init__(self) -> None:
        self._sizes: dict[Path, int] = {}  # as they were at the mark

    def mark(self) -> None:
        self._sizes = {}

    def append(self, path: Path, data: bytes) -> None:
        if path not in self._sizes:
            self._sizes[path] = path.stat().st_size if path.exists() else 0
        append(path, data)

    def take_back(self) -> None:
        for path, size in self._sizes.items():
            with writing(path), suppress(FileNotFoundError):
                os.truncate(path, size)


def replace(path: Path, text: str) -> None:
    """Writes a file at one stroke, so that a reader finds the old one or the new, never half of either."""
    draft = path.with_name(path.name + ".part")
    with writing(path):
        try:
            draft.write_bytes(text.encode())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def check_new(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists, and is left as it is. Choose another name.")


def create(path: Path, text: str) -> None:
    """Writes a new file, never in place of another."""
    check_new(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(text.encode())


def whole_lines(path: Path) -> Iterator[str]:
    """A file's lines, without a last one that was cut off in mid-write; none if there is no file."""
    if path.exists():
        with path.open("rb") as file:
            yield from (line.decode("utf-8-sig") for line in file if line.endswith(b"\n"))
