"""Reads the records that robots have kept, and merges them question by question."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from otamax import files
from otamax.errors import InputError
from otamax.record import layout
from otamax.record.robot_log import FORMAT, SUFFIX
from sdr_node.values import reasons

T = TypeVar("T")

CLOCKS_APART_S = 5.0  # a proof reaches all members sooner, so a longer delay is an error of the robot's clock


class Head(Struct):
    """The first line of a robot's record."""

    name: str
    names: list[str]
    run: str
    quorum: int | None
    level: str
    radio: str | None
    software: dict[str, str]
    scenario: str


class Entry(Struct):
    """Any later line. Its `kind` says which fields it has."""

    kind: str
    time_s: float
    number: int = 0
    value: float | list[float] | dict[str, float | list[float]] | None = None
    on: bool = False
    position: list[float] = []
    proved: bool = False
    winner: Any = None
    members: list[str] = []
    missing: list[str] = []
    reason: str | None = None
    steps: int = 0
    seconds: float = 0.0


@dataclass
class Part:
    """One robot's part in one question."""

    name: str
    asked: Entry
    knew: list[Entry] = field(default_factory=list)  # each value that it learned
    answer: Entry | None = None  # None if its record ends first

    @property
    def is_proved(self) -> bool:
        return self.answer is not None and self.answer.proved

    @property
    def knew_at_s(self) -> float | None:
        """When it first knew the value that it ended with."""
        return self.knew[-1].time_s if self.knew else None


@dataclass
class Life:
    """One start of a robot's program, as one file has it."""

    path: Path
    head: Head
    entries: list[Entry]

    def parts(self) -> Iterator[Part]:
        """Its questions. One that it had asked in an earlier life was refused, and does not count."""
        part = None
        for entry in self.entries:
            if entry.kind == "asked":
                part = Part(self.head.name, entry)
            elif part is not None and entry.kind == "knows":
                part.knew.append(entry)
            elif part is not None and entry.kind == "answer":
                part.answer = entry
                if entry.reason != reasons.ASKED_BEFORE:
                    yield part
                part = None
        if part is not None:
            yield part

    def on_air_s(self) -> list[tuple[float, float]]:
        """From when until when its transmitter was on. A record that breaks off ends the last."""
        spans, since_s = [], None
        for entry in self.entries:
            if entry.kind == "transmitter" and entry.on and since_s is None:
                since_s = entry.time_s
            elif entry.kind == "transmitter" and not entry.on and since_s is not None:
                spans.append((since_s, entry.time_s))
                since_s = None
        return spans if since_s is None else [*spans, (since_s, self.entries[-1].time_s)]

    def proofs_s(self) -> dict[int, float]:
        return {
            entry.number: entry.time_s for entry in self.entries if entry.kind == "answer" and entry.proved
        }


class TeamRecord:
    """The `lives` of one team's run, with their `questions` by number. Times count from the first start."""

    def __init__(self, lives: list[Life]) -> None:
        self.lives, self.head = lives, lives[0].head
        self.shifts_s = _align_clocks(lives)
        self.started_s = min(life.entries[0].time_s for life in lives)
        for life in lives:
            _shift(life, -self.started_s)
        lives.sort(key=lambda life: life.entries[0].time_s)
        self.questions = _by_number(lives)


def _shift(life: Life, seconds: float) -> None:
    for entry in life.entries:
        entry.time_s += seconds


def _align_clocks(lives: list[Life]) -> dict[str, float]:
    """Put right the clocks that the common proofs show to be far off. Returns each file's correction."""
    reference_s: dict[int, float] = {}
    shifts_s = {}
    for life in sorted(lives, key=lambda life: -len(life.proofs_s())):
        lags_s = [
            reference_s[number] - at_s for number, at_s in life.proofs_s().items() if number in reference_s
        ]
        if lags_s and abs(shift_s := float(np.median(lags_s))) > CLOCKS_APART_S:
            _shift(life, shift_s)
            shifts_s[life.path.name] = shift_s
        reference_s = life.proofs_s() | reference_s
    return shifts_s


def _by_number(lives: list[Life]) -> dict[int, list[Part]]:
    questions: dict[int, list[Part]] = defaultdict(list)
    sources: dict[tuple[str, int], Path] = {}
    for life in sorted(lives, key=lambda life: life.head.names.index(life.head.name)):
        for part in life.parts():
            number = part.asked.number
            if (
                part.is_proved
                and (earlier := sources.setdefault((part.name, number), life.path)) != life.path
            ):
                raise InputError(
                    f"{earlier} and {life.path} both have a proof of question {number} by {part.name}. They "
                    "are copies, or of two runs with one nonce. Name the files of one run."
                )
            questions[number].append(part)
    return dict(sorted(questions.items()))


def _files_in(path: Path) -> list[Path]:
    return sorted(path.rglob(f"*{SUFFIX}")) if path.is_dir() else [path] if path.name.endswith(SUFFIX) else []


def are_robot_logs(paths: Sequence[Path]) -> bool:
    """Whether these are robots' records, and not the folder of one run."""
    return len(paths) > 1 or (not (paths[0] / layout.HEAD).exists() and bool(_files_in(paths[0])))


def _decoded(path: Path, number: int, line: str, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(line, type=kind)
    except msgspec.DecodeError as error:
        raise InputError(f"{path}:{number}: this line is damaged: {error}. Restore the file.") from error


class _Format(Struct):
    format: int


def _read_life(path: Path) -> Life | None:
    """None for a file whose robot was cut off before it had joined."""
    try:
        path.stat()
        lines = list(files.whole_lines(path))
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: cannot read this record: {error}.") from error
    if len(lines) < 2:
        return None
    if (format_ := _decoded(path, 1, lines[0], _Format).format) > FORMAT:
        raise InputError(f"{path}: the record has format {format_}, which needs a newer otamax.")
    head = _decoded(path, 1, lines[0], Head)
    if head.name not in head.names:
        raise InputError(f"{path}:1: this line is damaged: `name` is none of `names`. Restore the file.")
    return Life(path, head, [_decoded(path, number, line, Entry) for number, line in enumerate(lines[1:], 2)])


def read_runs(paths: Sequence[Path]) -> list[TeamRecord]:
    """The runs in these files and folders, one for each nonce, and the latest first. Raises InputError."""
    for path in paths:
        if not _files_in(path):
            raise InputError(
                f"{path} has no robot's record, whose name ends in {SUFFIX}. Only those can be merged."
            )
    runs: dict[str, list[Life]] = defaultdict(list)
    each_once = {file.resolve(): file for path in paths for file in _files_in(path)}
    for file in each_once.values():
        if (life := _read_life(file)) is not None:
            runs[life.head.run].append(life)
    if not runs:
        raise InputError(f"{paths[0]}: the records are empty, since no robot had joined.")
    return sorted(map(TeamRecord, runs.values()), key=lambda run: -run.started_s)
