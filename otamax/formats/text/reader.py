"""Reads a scenario's files as text, and collects the warnings and notes about them."""

import codecs
import gzip
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from otamax.errors import InputError
from otamax.formats.limits import MAX_FILE_BYTES, MAX_TABLE_BYTES, MAX_TABLE_ROWS
from otamax.formats.text.tree import Item
from otamax.formats.text.words import shorten

_DEFAULT_CODE_PAGE = "cp1252"
_ANY_BYTES = "iso8859-1"  # Latin-1 fits every file, also with the five bytes that cp1252 lacks
_TITLE_ROWS = 100  # beyond the limit on rows


@dataclass
class Reader:
    """Reads the files of one scenario by its `encoding` and `columns`, and collects warnings and notes."""

    encoding: str | None = None  # of the files that are not Unicode
    columns: Mapping[str, str] = field(default_factory=dict)  # the scenario's key of that name
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how each table was read
    headings: list[str] = field(default_factory=list)  # of all tables, as they are written
    renamed: set[str] = field(default_factory=set)  # the keys of `columns` that some table had

    def fresh(self) -> "Reader":
        """A reader with the same keys and no messages, so that those of a cached reading stay apart."""
        return Reader(self.encoding, self.columns)

    def absorb(self, other: "Reader") -> None:
        """Adds the other's messages and headings to this one's."""
        self.warnings += other.warnings
        self.notes += other.notes
        self.headings += other.headings
        self.renamed |= other.renamed

    def text(self, path: Path, limit: int = MAX_FILE_BYTES) -> str:
        """The text of a plain or a gzipped file, with every line end as a newline."""
        text = self._decode(_read_bytes(path, limit), path)
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")

    def lines(self, source: Path | str, label: str, limit: int | None = None) -> list[str]:
        """The lines of a table in a file, or of one that is given as text."""
        text = self.text(source, limit or MAX_TABLE_BYTES) if isinstance(source, Path) else source
        if text.count("\n") > MAX_TABLE_ROWS + _TITLE_ROWS:
            raise InputError(f"{label}: more than the limit of {MAX_TABLE_ROWS:,} rows. Keep fewer.")
        return text.split("\n")

    def _decode(self, data: bytes, path: Path) -> str:
        """Text by its byte-order mark, else as UTF-8, else in the code page.

        Digits, signs and separators are ASCII in every code page, so only names depend on it.
        """
        from bs4 import UnicodeDammit

        page = self.encoding or _DEFAULT_CODE_PAGE
        decoded = UnicodeDammit(data, user_encodings=["utf-8", page, _ANY_BYTES])
        text, used = decoded.unicode_markup or "", codecs.lookup(decoded.original_encoding or "utf-8").name
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path}:{line}: the file holds NUL characters, as UTF-16 with no byte-order mark does. "
                "Save it as UTF-8."
            )
        if self.encoding is not None and used == _ANY_BYTES != codecs.lookup(page).name:
            line = data.decode(page, errors="replace").partition("\ufffd")[0].count("\n") + 1
            raise InputError(
                f"{path}:{line}: the text is not {page}, which `encoding` says. Name the file's code page "
                "there, such as windows-1252, or save it as UTF-8."
            )
        if self.encoding is None and not used.startswith("utf"):
            self.warnings.append(
                f"{path}: the file is not UTF-8 text, so it is read as Windows-1252. If names look wrong, "
                "name its `encoding`."
            )
        return text


def _read_bytes(path: Path, limit: int) -> bytes:
    """A file's bytes, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(limit + 1)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}.") from error
    if len(data) > limit:
        raise InputError(
            f"{path}: the file{' unpacked' if packed else ''} is larger than the limit of {limit >> 20} MiB."
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a spreadsheet or an archive, not text. Save it as CSV.")
    return data


def locate(item: Item, folder: Path, what: str) -> Path:
    """The file that a key names, from the scenario's `folder`."""
    path = folder / str(item.value).replace("\\", "/")
    try:
        if path.is_file():
            return path
    except (OSError, ValueError):
        pass
    raise item.error(
        f"there is no {what} at {shorten(str(item.value))}. Its path starts from {folder.resolve()}."
    )
