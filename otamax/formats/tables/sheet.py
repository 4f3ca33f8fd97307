"""Splits the lines of a table into cells, by whichever delimiter a spreadsheet or a person has used."""

import csv
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from otamax.errors import InputError

DELIMITERS = ("\t", ";", ",", "|", " ")
TITLE_LINES = 50  # a header stands within these
SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")  # what a sheet calls its last row

_LONGEST_EARLY_LINE = 200_000
# Between spaces, `rssi (mW)` and `path loss` are one heading each, and `#` is none.
_SPACES_WITHIN_HEADINGS = re.compile(r"(?i)(?<=\w) +(?=[(\[])|(?<=path) (?=loss|gain)|^# +")

Row = tuple[int, list[str]]  # its line's number, and its cells


@dataclass(frozen=True)
class EarlyRow:
    """One way to read a line that may be the header."""

    line: int
    delimiter: str
    cells: list[str]
    is_comment: bool

    @property
    def filled(self) -> list[str]:
        """The cells without the empty ones at the end."""
        return self.cells[: max((n + 1 for n, cell in enumerate(self.cells) if cell), default=0)]


@dataclass(frozen=True)
class Sheet:
    """The lines of a table whose form is not yet known."""

    label: str  # its file's name, in messages
    lines: Sequence[str]

    def where(self, line: int) -> str:
        return f"{self.label}:{line}"

    def split(self, delimiter: str, skip: int = 0, stop: int | None = None) -> Iterator[Row]:
        """Each row after the first `skip` lines."""
        return self._split(islice(self.lines, skip, stop), delimiter, skip + 1)

    def _split(self, lines: Iterator[str], delimiter: str, first: int) -> Iterator[Row]:
        """The rows of these lines, of which the first has the number `first`."""
        number = first
        try:
            if delimiter == " ":
                for number, line in enumerate(lines, first):
                    yield number, shlex.split(line) if '"' in line else line.split()
                return
            reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
            for cells in reader:
                yield number, [cell.strip() for cell in cells]
                number = first + reader.line_num
        except (csv.Error, ValueError) as error:
            raise InputError(
                f"{self.where(number)}: cannot split this row: {error}. Check its quotes."
            ) from error

    @cached_property
    def early_rows(self) -> list[EarlyRow]:
        return list(self._early_rows(as_headers=False))

    @cached_property
    def possible_headers(self) -> list[EarlyRow]:
        return list(self._early_rows(as_headers=True))

    def _early_rows(self, as_headers: bool) -> Iterator[EarlyRow]:
        """Each of the first lines, split by each delimiter."""
        for number, line in enumerate(self.lines[:TITLE_LINES], 1):
            if len(line) >= _LONGEST_EARLY_LINE or line.count('"') % 2:
                continue
            for delimiter in DELIMITERS:
                if delimiter == " " and "'" in line and '"' in line:
                    continue
                text = _SPACES_WITHIN_HEADINGS.sub("", line) if as_headers and delimiter == " " else line
                _, cells = next(self._split(iter([text]), delimiter, number), (0, []))
                yield EarlyRow(number, delimiter, cells, line.lstrip().startswith("#"))

    @cached_property
    def common_rows(self) -> list[EarlyRow]:
        """The early rows where no header helps: split by the delimiter that makes the most equally wide."""
        shapes: dict[tuple[str, int], list[EarlyRow]] = {}
        for row in self.possible_headers:
            if (width := len(row.filled)) > 1 and not row.is_comment:
                shapes.setdefault((row.delimiter, width), []).append(row)
        return max(
            shapes.values(), key=lambda rows: (len(rows), -DELIMITERS.index(rows[0].delimiter)), default=[]
        )

    def rows_under(self, header: EarlyRow, optional: int = 0) -> Iterator[Row]:
        """The rows of data, each as wide as the header. Between spaces, only `optional` cells may lack."""
        headings, between_spaces = header.cells, header.delimiter == " "
        width, stems = len(headings), list(map(_stem, headings))
        named = next((n for n, stem in enumerate(stems) if stem), 0)
        unnamed = [n for n in range(named, width) if not stems[n]] if header.delimiter == "," else []
        for number, cells in self.split(header.delimiter, header.line):
            if not any(cells) or cells[0] == "```":
                continue
            if cells[0].startswith("#") and (len(cells) < width or cells[0].startswith("# ")):
                continue
            if between_spaces and cells[0] == "#":
                continue
            if len(cells) != width:
                self._check_width(number, cells, width, width - optional if between_spaces else 0)
                cells += [""] * (width - len(cells))
            if stems[named] in cells[named].lower() and list(map(_stem, cells)) == stems:
                continue  # the header again, as where files were joined
            if unnamed and any(cells[n] for n in unnamed):
                raise InputError(
                    f"{self.where(number)}: a cell stands under no column. With decimal commas, "
                    "use semicolons."
                )
            yield number, cells

    def _check_width(self, line: int, cells: list[str], width: int, least: int) -> None:
        """Refuses a row with more cells than `width`, or fewer than `least`."""
        counts = f"{self.where(line)}: this row has {len(cells)} cells and the header has {width}"
        if any(cells[width:]):
            raise InputError(f"{counts}. With decimal commas, separate the cells by semicolons.")
        if len(cells) < least:
            raise InputError(
                f"{counts}, so cells are missing. Between spaces, an empty cell cannot be seen: write nan "
                "there, or remove the row."
            )


def _stem(heading: str) -> str:
    """What stays the same where a header is repeated."""
    return re.split(r"[(\[]", heading.lstrip("# "))[0].strip().lower()
