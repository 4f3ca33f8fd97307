"""Rows and cells of a table, as spreadsheets and people save it. Node tables and link tables share this."""

import csv
import math
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.text import parse_number, shorten

DELIMITERS = ("\t", ";", ",", "|", " ")
TITLE_LINES = 50
SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")  # what a sheet calls its last row

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or one

Row = tuple[int, list[str]]


def split_rows(lines: Sequence[str], delimiter: str, skip: int, path: Path) -> Iterator[Row]:
    """Each row after the first `skip` lines, with its line's number."""
    number = skip + 1
    try:
        if delimiter == " ":
            for number, line in enumerate(islice(lines, skip, None), skip + 1):
                yield number, shlex.split(line) if '"' in line else line.split()
            return
        whole = (line + "\n" for line in islice(lines, skip, None))
        reader = csv.reader(whole, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = skip + 1 + reader.line_num
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}:{number}: cannot split this row: {error}. Check its quotes.") from error


def early_rows(lines: Sequence[str], path: Path) -> Iterator[tuple[int, str, list[str]]]:
    """Every way to read each line that may be the header: its number, a delimiter and the cells."""
    for number, line in enumerate(lines[:TITLE_LINES], 1):
        if len(line) < 200_000 and line.count('"') % 2 == 0:
            for delimiter in DELIMITERS:
                if delimiter != " " or "'" not in line or '"' not in line:
                    yield number, delimiter, next(split_rows([line], delimiter, 0, path), (0, []))[1]


def as_number(cell: str) -> float | None:
    """For telling numbers from words. Cells that count are read by `parse_number`."""
    try:
        return float(parse_number(cell.replace(",", "."), "dB"))
    except ValueError:
        return None


def common_rows(lines: Sequence[str], path: Path) -> tuple[str, list[Row]]:
    """Where no header helps: the delimiter that makes the most early lines equally wide, and those rows."""
    shapes: dict[tuple[str, int], list[Row]] = {}
    for number, delimiter, cells in early_rows(lines, path):
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 1 and not cells[0].startswith("#"):
            shapes.setdefault((delimiter, len(cells)), []).append((number, cells))
    best = max(shapes, key=lambda shape: (len(shapes[shape]), -DELIMITERS.index(shape[0])), default=(",", 0))
    return best[0], shapes.get(best, [])


def heading(cell: str) -> str:
    """`Value (°C)` is the column `value`."""
    return re.sub(r"\s*[(\[].*[)\]]$", "", cell.lstrip("# ")).lower()


def units_joined(lines: Sequence[str]) -> list[str]:
    """The early lines, so that a header between spaces has one cell for `rssi (mW)`, and none for `#`."""
    pattern = r"(?i)(?<=\w) +(?=[(\[])|(?<=path) (?=loss|gain)|^# +"
    return [re.sub(pattern, "", line) for line in lines[:TITLE_LINES]]


def heading_unit(cell: str, units: Collection[str]) -> str:
    """What stands in a heading's brackets, or its last word if that is one of `units`. Else empty."""
    plain = unicodedata.normalize("NFKC", cell).lower()
    if bracketed := re.search(r"[(\[]\s*(.*?)\s*[)\]]$", plain):
        return bracketed[1]
    *words, last = re.split(r"[_ -]", plain)
    return last if words and last in units else ""


def read_quantity(text: str, units: Collection[str]) -> tuple[float, str]:
    """A finite number, and the one of `units` that follows it, if any. Raises ValueError."""
    try:
        if math.isfinite(number := float(text)):
            return number, ""
    except ValueError:
        pass
    parts = re.fullmatch(r"(.*[\d.])\s*([^\W\d_]+)", unicodedata.normalize("NFKC", text[:100]))
    if parts and parts[2] in units:
        return float(parse_number(parts[1])), parts[2]
    return float(parse_number(text)), ""


@dataclass(frozen=True)
class Header:
    path: Path
    line: int
    delimiter: str
    headings: list[str]
    columns: list[str]  # what each heading stands for; the heading itself if that is not known

    @classmethod
    def find(
        cls,
        lines: Sequence[str],
        path: Path,
        meanings: Mapping[str, str],
        will_do: Callable[[set[str]], bool],
    ) -> "Header | None":
        """The early line and the delimiter that name the most known columns, and the fewest others."""
        found = []
        for number, delimiter, cells in early_rows(lines, path):
            headings = [heading(cell) for cell in cells]
            columns = [meanings.get(re.sub(r"[ -]", "_", text), text) for text in headings]
            if will_do(known := set(columns) & set(meanings.values())):
                score = len(known), -sum(map(bool, columns))
                found.append((score, cls(path, number, delimiter, headings, columns)))
        if not found:
            return None
        header = max(found, key=lambda candidate: candidate[0])[1]
        for column in dict.fromkeys(meanings.values()):
            same = [
                text for text, meant in zip(header.headings, header.columns, strict=True) if meant == column
            ]
            if len(same) > 1 and same[0] == same[1]:
                raise InputError(
                    f'{header.where}: the column "{same[0]}" appears twice. Remove or rename one.'
                )
            if len(same) > 1:
                raise InputError(
                    f'{header.where}: the columns "{same[0]}" and "{same[1]}" could both be the {column}. '
                    "Remove or rename one."
                )
        return header

    @property
    def where(self) -> str:
        return f"{self.path}:{self.line}"

    def as_written(self, lines: Sequence[str]) -> list[str]:
        """The headings with their units, for a header that was found in `units_joined(lines)`."""
        return next(split_rows(units_joined(lines)[self.line - 1 :], self.delimiter, 0, self.path))[1]

    def rows(self, lines: Sequence[str], optional: int = 0) -> Iterator[Row]:
        """The rows of data, each as wide as the header. Between spaces, only `optional` cells may lack."""
        width = len(self.columns)
        unnamed = [n for n, text in enumerate(self.headings) if not text and any(self.headings[:n])]
        for number, cells in split_rows(lines, self.delimiter, self.line, self.path):
            if not any(cells) or cells[0] == "```":
                continue
            if heading(cells[0]) == self.headings[0] and list(map(heading, cells)) == self.headings:
                continue
            if cells[0].startswith("#") and (len(cells) < width or cells[0].startswith("# ")):
                continue
            if any(cells[width:]) or (self.delimiter == " " and len(cells) < width - optional):
                raise InputError(
                    f"{self.path}:{number}: this row has {len(cells)} cells and the header has {width}. "
                    "With decimal commas, separate the cells by semicolons."
                )
            cells += [""] * (width - len(cells))
            if self.delimiter == "," and any(cells[n] for n in unnamed):
                raise InputError(
                    f"{self.path}:{number}: a cell stands under no column. With decimal commas, "
                    "use semicolons."
                )
            yield number, cells


class DecimalMarks:
    """Reads decimal commas, and afterwards refuses them if they could as well separate thousands."""

    def __init__(self) -> None:
        self._first_comma: tuple[str, str] | None = None
        self._points, self._all_grouped = False, True

    def read(self, text: str, where: Callable[[], str]) -> str:
        self._points |= "." in text
        if "," not in text:
            return text
        self._first_comma = self._first_comma or (where(), text)
        self._all_grouped = self._all_grouped and bool(_GROUPED.fullmatch(text))
        return text.replace(",", ".")

    def check(self) -> None:
        if self._first_comma and (self._points or self._all_grouped):
            where, text = self._first_comma
            raise InputError(
                f'{where}: the comma in "{shorten(text)}" may mark decimals or thousands. '
                "Write every number with a decimal point and no thousands separator."
            )
