"""Text and numbers as people save and type them."""

import codecs
import difflib
import gzip
import math
import re
import unicodedata
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.limits import MAX_FILE_BYTES, MAX_NAME_LENGTH

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Where it differs from Latin-1. Its five unused bytes become the replacement character.
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0xA0)}
_NUMBER = re.compile(r"([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(\S*)", re.ASCII)
_HERTZ = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_UNITS = {
    "Hz": {prefix + unit: e for prefix, e in _HERTZ.items() for unit in ("", "Hz", "hz", "S/s", "SPS", "sps")}
    | {"mhz": 6, "MHZ": 6, "ghz": 9, "GHZ": 9, "KHZ": 3, "HZ": 0},
    "s": {"s": 0, "ms": -3, "us": -6, "μs": -6},
    "m": {"m": 0, "cm": -2, "mm": -3, "km": 3},
    "m/s": {"m/s": 0},
    "dB": {"dB": 0, "db": 0, "DB": 0, "dBc": 0, "dBm": 0, "dBFS": 0},
    "ppm": {"ppm": 0},
    "deg": {"deg": 0, "°": 0},
}


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(limit + 1)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}.") from error
    if len(data) > limit:
        raise InputError(
            f"{path}: the file{' unpacked' * packed} is larger than the limit of {limit >> 20} MiB."
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a spreadsheet or an archive, not text. Save it as CSV.")
    return data


@dataclass
class Reader:
    """Reads a scenario's files, plain or gzipped, and collects the warnings about them."""

    encoding: str | None = None  # of the files that are not Unicode
    warnings: list[str] = field(default_factory=list)
    other_unit: str | None = None  # says where a table of nodes has positions that are not in metres

    def text(self, path: Path, limit: int = MAX_FILE_BYTES) -> str:
        """Every line ends in a newline. Unicode is recognised, whatever `encoding` says."""
        data = _read_bytes(path, limit)
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and 0 in data[:2]:
            encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            problem = f"{path}:{line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text"
            if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
                raise InputError(f"{problem}. Save the file as UTF-8.") from error
            text = self._legacy(data, path, problem)
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")

    def _legacy(self, data: bytes, path: Path, problem: str) -> str:
        """Digits, signs and separators are ASCII in every code page, so only names can come out wrong."""
        if self.encoding is None:
            self.warnings.append(
                f"{problem}, so the file is read as Windows-1252. If names look wrong, name its `encoding`."
            )
            return data.decode("latin-1").translate(_WINDOWS_1252)
        try:
            return data.decode(self.encoding)
        except UnicodeError as error:
            raise InputError(
                f"{problem}, and the file is not {self.encoding}. Correct `encoding`."
            ) from error


def node_name(text: str, where: str) -> str:
    # An accent may be one character or two, depending on the system that saved the file.
    name = unicodedata.normalize("NFC", text.strip())
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise InputError(
            f'{where}: "{shorten(name)}" cannot be a name. Use 1 to {MAX_NAME_LENGTH} printable characters.'
        )
    return name


def parse_number(text: str, unit: str | None = None) -> Decimal:
    """Read `915e6`, `915 MHz` and `915_000_000` alike. Raises ValueError with a hint."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    match = _NUMBER.fullmatch(plain) if len(plain) < 100 else None
    exponents = {"": 0} | _UNITS.get(unit or "", {})
    if match and match[2] in exponents:
        number = Decimal(match[1]).scaleb(exponents[match[2]])
        if math.isfinite(number):
            return number
    if re.fullmatch(r"[-+]?\d+,\d+\D*", plain):
        raise ValueError("Write a decimal point, and no thousands separator.")
    raise ValueError(f"Write a finite number{f', in {unit}' if unit else ', with no unit'}.")


def suggest(word: str, choices: Iterable[str]) -> str:
    known = list(choices)
    lowered = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower()[:100], lowered, n=1)
    if close:
        return f'Did you mean "{lowered[close[0]]}"?'
    return f"Choose from {', '.join(known[:24])}{', ...' if len(known) > 24 else ''}."


def suggest_node(name: str, names: Iterable[str]) -> str:
    """For a value that is given under a name which no node has."""
    by_index = " A pandas Series gives its values by its index. To give them in order, pass its `to_numpy()`."
    return suggest(name, names) + by_index * name.isdecimal()


def shorten(text: str) -> str:
    """Input that an error quotes, made safe for one line of a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60]) + (
        "..." if len(text) > 60 else ""
    )
