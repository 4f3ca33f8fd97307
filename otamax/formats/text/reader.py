"""Reads a scenario's files as text, and collects what there is to say about them."""

import codecs
import gzip
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from otamax.errors import InputError
from otamax.formats.limits import MAX_FILE_BYTES, MAX_TABLE_BYTES, MAX_TABLE_ROWS
from otamax.formats.text.tree import Item
from otamax.formats.text.words import shorten

_WIDE_UNICODE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32")
_WESTERN = ("cp1252", "latin_1")  # the second gives a meaning to the five bytes that the first lacks
_TITLE_ROWS = 100  # beyond the limit on rows


@dataclass
class Reader:
    encoding: str | None = None  # of the files that are not Unicode
    columns: Mapping[str, str] = field(default_factory=dict)  # the scenario's key of that name
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how each table was read
    headings: list[str] = field(default_factory=list)  # of all tables, as they are written
    renamed: set[str] = field(default_factory=set)  # the keys of `columns` that some table had

    def fresh(self) -> "Reader":
        """For a reading that is kept, so that `absorb` can say the same of it each time."""
        return Reader(self.encoding, self.columns)

    def absorb(self, other: "Reader") -> None:
        self.warnings += other.warnings
        self.notes += other.notes
        self.headings += other.headings
        self.renamed |= other.renamed

    def text(self, path: Path, limit: int = MAX_FILE_BYTES) -> str:
        """Of a plain or a gzipped file. Every line ends in a newline."""
        text = self._decode(_read_bytes(path, limit), path)
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")

    def lines(self, source: Path | str, label: str, limit: int | None = None) -> list[str]:
        """Of a table in a file, or of one that is given as text."""
        text = self.text(source, limit or MAX_TABLE_BYTES) if isinstance(source, Path) else source
        if text.count("\n") > MAX_TABLE_ROWS + _TITLE_ROWS:
            raise InputError(f"{label}: more than the limit of {MAX_TABLE_ROWS:,} rows. Keep fewer.")
        return text.split("\n")

    def _decode(self, data: bytes, path: Path) -> str:
        """Digits, signs and separators are ASCII in every code page, so only names depend on it."""
        from charset_normalizer import from_bytes

        pages = (codecs.lookup(self.encoding).name,) if self.encoding else _WESTERN
        found = from_bytes(
            data,
            cp_isolation=["utf_8", *pages, *_WIDE_UNICODE],
            threshold=math.inf,
            preemptive_behaviour=False,
        )
        # The library ranks them by how much they look like prose, which a table does not.
        ranked = sorted(found, key=lambda match: _rank(str(match), match.could_be_from_charset))
        if not ranked:
            raise InputError(f"{path}: the file is neither Unicode nor {self.encoding}. Correct `encoding`.")
        if self.encoding is None and not ranked[0].encoding.startswith("utf") and not data.isascii():
            self.warnings.append(
                f"{path}: the file is not UTF-8 text, so it is read as Windows-1252. If names look wrong, "
                "name its `encoding`."
            )
        return str(ranked[0])


def _rank(text: str, encodings: list[str]) -> tuple[bool, ...]:
    """UTF-8 before a code page before wide Unicode. Wide Unicode that is read as narrow begins with NULs."""
    is_wide = encodings[0] in _WIDE_UNICODE
    return "\0" in text[:8], is_wide, "utf_8" not in encodings, encodings == ["latin_1"]


def _read_bytes(path: Path, limit: int) -> bytes:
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
    path = folder / str(item.value).replace("\\", "/")
    try:
        if path.is_file():
            return path
    except (OSError, ValueError):
        pass
    raise item.error(
        f"there is no {what} at {shorten(str(item.value))}. Its path starts from {folder.resolve()}."
    )
