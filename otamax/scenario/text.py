"""Text and numbers as people save and type them."""

import codecs
import difflib
import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.limits import MAX_FILE_BYTES

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(\S*)", re.ASCII)
_HERTZ = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_UNITS = {
    "Hz": {prefix + unit: e for prefix, e in _HERTZ.items() for unit in ("", "Hz", "hz", "S/s", "SPS", "sps")}
    | {"mhz": 6, "MHZ": 6, "ghz": 9, "GHZ": 9, "KHZ": 3, "HZ": 0},
    "s": {"s": 0, "ms": -3, "us": -6, "μs": -6},
    "dB": {"dB": 0, "db": 0, "DB": 0, "dBc": 0, "dBFS": 0},
    "ppm": {"ppm": 0},
    "deg": {"deg": 0, "°": 0},
}


def read_text(path: Path) -> str:
    """Decode UTF-8, -16 or -32, and make every line end a newline."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}.") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a spreadsheet or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}:{line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text. "
            "Save the file as UTF-8."
        ) from error
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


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


def shorten(text: str) -> str:
    """Input that an error quotes, made safe for one line of a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60]) + (
        "..." if len(text) > 60 else ""
    )
