"""Links from a file: a table of directed links, a square matrix with names, or K7."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import DecimalMarks, Header, early_rows, split_rows
from otamax.scenario.limits import MAX_LINK_FILE_BYTES, MAX_LINK_ROWS
from otamax.scenario.model import Edge
from otamax.scenario.text import Reader, node_name, parse_number, shorten, suggest
from otamax.words import list_some

DEFAULT_NOISE_DBM = -100.0

_KINDS = {
    **dict.fromkeys(("gain", "gain_db"), "gain"),
    **dict.fromkeys(("snr", "snr_db", "mean_snr"), "snr"),
    **dict.fromkeys(("rssi", "rssi_dbm", "mean_rssi", "avg_rssi"), "rssi"),
}
_MEANINGS = {
    **dict.fromkeys(("sender", "from", "src"), "sender"),
    **dict.fromkeys(("receiver", "to", "dst"), "receiver"),
    **dict.fromkeys(_KINDS, "strength"),
    "channel": "channel",
}
_K7_COLUMNS = ("datetime", "pdr", "tx_count", "transaction_id")
_NO_LINK = ("", "-", "–", "—", "nan", "na", "n/a", "none", "null", "-inf")

_Measurement = tuple[int, str, str, str | None]  # line, sender, receiver, and strength as it is written


@dataclass
class LinkFile:
    path: Path
    reader: Reader
    snr_db: float  # of a link whose gain is 0 dB
    channel: int | None = None
    noise_dbm: float | None = None
    measure: str | None = None  # what a matrix holds

    def read(self) -> tuple[list[str], tuple[Edge, ...]]:
        """The names in their natural order, and the links. Repeated rows are averaged in dB."""
        text = self.reader.text(self.path, MAX_LINK_FILE_BYTES)
        if text.count("\n") > MAX_LINK_ROWS + 100:
            raise InputError(f"{self.path}: more than the limit of {MAX_LINK_ROWS:,} rows. Keep fewer.")
        lines = text.split("\n")
        del text
        self._names: set[str] = set()
        header = Header.find(lines, self.path, _MEANINGS, lambda known: {"sender", "receiver"} <= known)
        if (
            header
            and header.delimiter == " "
            and "strength" not in header.columns
            and len(header.columns) > 3
        ):
            header = None  # a title, such as "Links from May to June"
        kind, measurements = self._matrix(lines) if header is None else self._table(header, lines)
        if self.noise_dbm is not None and kind != "rssi":
            raise InputError(f"{self.path} holds no RSSI, so `noise_dbm` has no effect. Remove it.")
        sums, noise_dbm = (
            self._add_up(measurements),
            DEFAULT_NOISE_DBM if self.noise_dbm is None else self.noise_dbm,
        )
        zero_db = {"gain": 0.0, "snr": self.snr_db, "rssi": noise_dbm + self.snr_db}[kind]
        edges = []
        for (sender, receiver), (total, count, line) in sums.items():
            if abs(gain_db := round(total / count - zero_db, 6)) > 200:
                raise InputError(
                    f"{self.path}:{line:.0f}: this link has a gain of {gain_db:g} dB. Check its unit."
                )
            edges.append(Edge(sender, receiver, gain_db))
        if not edges:
            raise InputError(f"{self.path}: the file holds no link. Add a row for each.")
        return sorted(self._names.union(*sums), key=_natural), tuple(edges)

    def _add_up(self, measurements: Iterator[_Measurement]) -> dict[tuple[str, str], list[float]]:
        sums: dict[tuple[str, str], list[float]] = {}
        marks, line, names = DecimalMarks(), 0, dict[str, str]()

        def where() -> str:
            return f"{self.path}:{line}"

        for line, sender, receiver, strength in measurements:
            for end in (sender, receiver):
                if not end:
                    raise InputError(f"{where()}: this row lacks its sender or its receiver. Remove it.")
                if end not in names:
                    names[end] = node_name(end, where())
            ends = names[sender], names[receiver]
            self._names.update(ends)
            if ends[0] != ends[1] and (strength is None or strength.lower() not in _NO_LINK):
                entry = sums.setdefault(ends, [0.0, 0, line])
                entry[0] += 0.0 if strength is None else _decibels(marks.read(strength, where), where(), ends)
                entry[1] += 1
        marks.check()
        return sums

    def _table(self, header: Header, lines: list[str]) -> tuple[str, Iterator[_Measurement]]:
        place = {column: number for number, column in enumerate(header.columns)}
        unknown = [c for c in header.columns if c and c not in (*_MEANINGS.values(), *_K7_COLUMNS)]
        kind = "gain"
        if "strength" in place:
            kind = _KINDS[re.sub(r"[ -]", "_", header.headings[place["strength"]])]
            self.reader.warnings += [
                f'{header.where}: the column "{shorten(c)}" is ignored.' for c in unknown
            ]
        elif unknown:  # or every link would silently count as equally strong
            hint = suggest(unknown[0], ("gain_db", "snr_db", "rssi"))
            raise InputError(
                f'{header.where}: there is no column "{shorten(unknown[0])}". {hint} Or remove it.'
            )
        if self.measure not in (None, kind):
            raise InputError(
                f"{header.where}: the table holds {kind}, and `measure` says otherwise. Remove it."
            )
        if self.channel is not None and "channel" not in place:
            raise InputError(
                f'{header.where}: there is no column "channel" to choose from. Remove `channel`.'
            )
        return kind, self._table_rows(header, lines, place)

    def _table_rows(self, header: Header, lines: list[str], place: dict[str, int]) -> Iterator[_Measurement]:
        sender, receiver, strength, channel = map(place.get, ("sender", "receiver", "strength", "channel"))
        assert sender is not None and receiver is not None
        channels: set[str] = set()
        for line, cells in header.rows(lines):
            if channel is not None and cells[channel]:  # in K7, a row with no channel holds for all
                channels.add(own := cells[channel].removesuffix(".0").removesuffix(",0").lstrip("0") or "0")
                if self.channel is not None and own != str(self.channel):
                    continue
            yield line, cells[sender], cells[receiver], None if strength is None else cells[strength]
        if len(channels) > 1 if self.channel is None else str(self.channel) not in channels:
            listed = list_some(sorted(map(shorten, channels), key=_natural), 20)
            raise InputError(
                f"{self.path} holds the channels {listed}. Pick one with `channel` in `topology`."
            )

    def _matrix(self, lines: list[str]) -> tuple[str, Iterator[_Measurement]]:
        """Rows send and columns receive. The corner may say what the numbers are."""
        for number, delimiter, cells in early_rows(lines, self.path):
            while cells and not cells[-1]:
                cells.pop()
            below = (
                row for _, row in split_rows(lines[: number + 50], delimiter, number, self.path) if any(row)
            )
            first = (
                next(below, [])
                if len(cells) > 1 and all(cells[1:]) and delimiter in lines[number - 1]
                else []
            )
            if delimiter == " " and len(first) == len(cells) + 1:
                cells = ["", *cells]
            if len(cells) > 2 and len(first) > 1 and first[0] in cells[1:] and _is_strength(first[1]):
                break
        else:
            raise InputError(
                f"{self.path}:1: no header row found. Start a table of links with the columns sender and "
                "receiver, or a matrix with the nodes' names."
            )
        if self.channel is not None:
            raise InputError(f"{self.path}: a matrix has no channels. Remove `channel`.")
        said = [kind for kind in ("gain", "snr", "rssi") if kind in cells[0].lower()]
        if self.measure is None and len(said) != 1:
            self.reader.warnings.append(
                f"{self.path}:{number}: the matrix is read as gains in dB, so a 0 is a link too. "
                "Say what it holds in its corner, or with `measure`: gain, snr or rssi."
            )
        header = Header(self.path, number, delimiter, ["\0", *cells[1:]], cells)
        return self.measure or (said[0] if len(said) == 1 else "gain"), self._matrix_rows(header, lines)

    def _matrix_rows(self, header: Header, lines: list[str]) -> Iterator[_Measurement]:
        names, waiting = header.columns[1:], set(header.columns[1:])
        if len(waiting) < len(names) or len(names) ** 2 > MAX_LINK_ROWS:
            raise InputError(
                f"{header.where}: a matrix needs different names, and at most {MAX_LINK_ROWS:,} cells."
            )
        for line, (sender, *cells) in header.rows(lines):
            if sender not in waiting:
                raise InputError(
                    f'{self.path}:{line}: "{shorten(sender)}" has a second row, or no column. '
                    "A matrix needs one of each for every node."
                )
            waiting.remove(sender)
            yield from ((line, sender, name, cell) for name, cell in zip(names, cells, strict=False))
        if waiting:
            raise InputError(
                f"{header.where}: the matrix has no row for {list_some(sorted(waiting))}. Add it."
            )


def _natural(name: str) -> list[tuple[int, str]]:
    """n2 comes before n10."""
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]


def _is_strength(text: str) -> bool:
    return text.lower() in _NO_LINK or bool(re.match(r"[-+−]?[\d.]", text))


def _decibels(text: str, where: str, ends: tuple[str, str]) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    try:
        return float(parse_number(text, "dB"))
    except ValueError as error:
        raise InputError(
            f'{where}: the link from "{ends[0]}" to "{ends[1]}" has "{shorten(text)}", '
            f"which is not a number. {error}"
        ) from error
