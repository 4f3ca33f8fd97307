"""Links from a file: finds its form, and turns its rows into one gain for each link."""

import math
from dataclasses import dataclass
from pathlib import Path

from otamax.errors import InputError
from otamax.scenario.cells import DecimalMarks
from otamax.scenario.limits import MAX_LINK_FILE_BYTES, MAX_LINK_ROWS
from otamax.scenario.link_list import read_list, read_tossim
from otamax.scenario.link_matrix import find_names, read_matrix
from otamax.scenario.link_rows import NO_LINK, LinkRows, natural_order
from otamax.scenario.link_table import find_header, read_link_table
from otamax.scenario.model import Edge, LinkFileOptions, LinkOrigin
from otamax.scenario.text import Reader, node_name, parse_number, shorten

DEFAULT_NOISE_DBM = -100.0

_MOST_GAIN_DB = 200
_TITLE_ROWS = 100  # beyond the limit on rows
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

Ends = tuple[str, str]


@dataclass(frozen=True)
class FileLinks:
    names: list[str]  # in their natural order
    edges: tuple[Edge, ...]
    origin: LinkOrigin


@dataclass(slots=True)
class _Sums:
    """Over one link's rows."""

    line: int
    any_channel: bool
    strength_db: float = 0.0
    live_rows: int = 0
    delivery: float = 0.0
    delivery_rows: int = 0


def read_lines(path: Path, reader: Reader) -> list[str]:
    text = reader.text(path, MAX_LINK_FILE_BYTES)
    if text.count("\n") > MAX_LINK_ROWS + _TITLE_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_LINK_ROWS:,} rows. Keep fewer.")
    return text.split("\n")


def read_form(lines: list[str], path: Path, options: LinkFileOptions, warnings: list[str]) -> LinkRows:
    found = read_tossim(lines, path)
    if found is None and (header := find_header(lines, path)) is not None:
        return read_link_table(header, lines, options, warnings)
    if found is not None and options.measure not in (None, "gain", "rssi"):
        raise InputError(f"{path} holds TOSSIM's gains, and `measure` says otherwise. Remove it.")
    if found is None and (names := find_names(lines, path)) is not None:
        found = read_matrix(names, lines, options.measure, warnings)
    found = found or read_list(lines, path, options.measure, warnings)
    if options.channel is not None:
        raise InputError(f"{path} has no channels. Remove `channel`.")
    return found


class LinkReader:
    """Repeated rows are averaged, strengths in dB. A row that delivered nothing gives no strength."""

    def __init__(self, path: Path, found: LinkRows, options: LinkFileOptions, warnings: list[str]) -> None:
        self._path, self._found, self._options, self._warnings = path, found, options, warnings
        self._names: dict[str, str] = {}  # as written → as used
        self._sums: dict[Ends, _Sums] = {}
        self._marks, self._line = DecimalMarks(), 0
        self._full_delivery = 1.0  # 100 once a bare number shows that they are percentages
        self._zero_dbm_at: str | None = None

    def read(self, snr_db: float) -> FileLinks:
        """`snr_db` is that of a link whose gain is 0 dB."""
        self._check_options()
        for row in self._found.rows:
            self._add(*row)
        self._marks.check()
        edges = tuple(
            self._edge(ends, sums, snr_db) for ends, sums in self._sums.items() if self._is_link(sums)
        )
        if not edges:
            fix = "Lower `min_pdr`." if self._options.min_pdr else "Add a row for each."
            raise InputError(f"{self._path}: the file holds no link. {fix}")
        self._warn(edges)
        names = sorted({*self._names.values(), *self._found.noise_dbm}, key=natural_order)
        return FileLinks(names, edges, LinkOrigin(self._found.measure, self._noise_dbm(edges[0].receiver)))

    def _check_options(self) -> None:
        if self._options.noise_dbm is not None and self._found.measure != "rssi":
            raise InputError(f"{self._path} holds no RSSI, so `noise_dbm` has no effect. Remove it.")
        if self._options.min_pdr is not None and not self._found.has_pdr:
            raise InputError(f"{self._path} holds no delivery ratios, so `min_pdr` has no effect. Remove it.")

    def _where(self) -> str:
        return f"{self._path}:{self._line}"

    def _name(self, text: str) -> str:
        if not text:
            raise InputError(f"{self._where()}: this row lacks its sender or its receiver. Remove it.")
        if text not in self._names:
            self._names[text] = node_name(text, self._where())
        return self._names[text]

    def _add(
        self,
        line: int,
        sender: str,
        receiver: str,
        strength: str | None,
        delivery: str | None,
        any_channel: bool,
    ) -> None:
        self._line = line
        ends = self._name(sender), self._name(receiver)
        if ends[0] == ends[1]:
            return
        # A row with no channel holds for all, unless the link has rows of the chosen one.
        sums = self._sums.get(ends)
        if sums is None or sums.any_channel > any_channel:
            sums = self._sums[ends] = _Sums(line, any_channel)
        elif sums.any_channel < any_channel:
            return
        delivered = (
            None if delivery is None or delivery.lower() in NO_LINK else self._delivery(delivery, ends)
        )
        if delivered is not None:
            sums.delivery, sums.delivery_rows = sums.delivery + delivered, sums.delivery_rows + 1
        if strength is None:
            sums.live_rows += delivery is None or bool(delivered)
        elif delivered != 0 and (level_db := self._strength(strength, ends)) is not None:
            sums.strength_db, sums.live_rows = sums.strength_db + level_db, sums.live_rows + 1

    def _number(self, text: str, ends: Ends, unit: str | None = None) -> float:
        plain = self._marks.read(text, self._where)
        try:
            if math.isfinite(number := float(plain)):
                return number
        except ValueError:
            pass
        try:
            return float(parse_number(plain, unit))
        except ValueError as error:
            raise self._bad_cell(text, ends, f"not a number. {error}") from error

    def _bad_cell(self, text: str, ends: Ends, what: str) -> InputError:
        link = f'the link from "{ends[0]}" to "{ends[1]}"'
        return InputError(f'{self._where()}: {link} has "{shorten(text)}", which is {what}')

    def _strength(self, text: str, ends: Ends) -> float | None:
        if text.lower() in NO_LINK:
            return None
        level_db = self._number(text, ends, "dB")
        if level_db == 0 and self._found.measure == "rssi":  # as loggers write it when nothing came
            self._zero_dbm_at = self._zero_dbm_at or self._where()
            return None
        return level_db

    def _delivery(self, text: str, ends: Ends) -> float:
        number = (
            _TRUTH[text.lower()] if text.lower() in _TRUTH else self._number(text.removesuffix("%"), ends)
        )
        if not self._found.has_pdr and number not in (0, 1):
            raise self._bad_cell(text, ends, "neither 0 nor 1. For other numbers, change `measure`.")
        if not 0 <= number <= 100:
            raise self._bad_cell(text, ends, "no delivery ratio. Write one from 0 to 1, or a percentage.")
        if text.endswith("%"):
            return number / 100
        if number > 1:
            self._full_delivery = 100.0
        return number

    def _is_link(self, sums: _Sums) -> bool:
        least = (self._options.min_pdr or 0) * self._full_delivery * sums.delivery_rows
        return sums.live_rows > 0 and sums.delivery >= least * (1 - 1e-9)

    def _noise_dbm(self, receiver: str) -> float:
        given = self._options.noise_dbm
        return self._found.noise_dbm.get(receiver, DEFAULT_NOISE_DBM) if given is None else given

    def _edge(self, ends: Ends, sums: _Sums, snr_db: float) -> Edge:
        zero_db = {"snr": snr_db, "rssi": self._noise_dbm(ends[1]) + snr_db}.get(self._found.measure, 0.0)
        gain_db = round(sums.strength_db / sums.live_rows - zero_db, 6)
        if abs(gain_db) > _MOST_GAIN_DB:
            raise InputError(
                f"{self._path}:{sums.line}: this link has a gain of {gain_db:g} dB. Check its unit."
            )
        return Edge(*ends, gain_db)

    def _warn(self, edges: tuple[Edge, ...]) -> None:
        found, say = self._found, self._warnings.append
        if found.measure == "pdr":
            say(
                f"{self._path}: a delivery ratio gives no strength, so every link that delivers anything has "
                "the same, `channel.snr_db`. Drop poor links with `min_pdr`."
            )
        if self._full_delivery > 1 and self._options.min_pdr:
            say(f"{self._path}: some delivery ratios are above 1, so all are read as percentages.")
        if self._zero_dbm_at:
            say(f"{self._zero_dbm_at}: an RSSI of 0 is read as no link.")
        lacking = found.noise_dbm and {edge.receiver for edge in edges} - found.noise_dbm.keys()
        if lacking and self._options.noise_dbm is None:
            say(f'{self._path}: "{min(lacking)}" has no noise row, so {DEFAULT_NOISE_DBM:g} dBm is assumed.')
