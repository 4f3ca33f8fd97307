"""Builds the report of the records that robots have kept: a page for each run, and a table of its answers."""

import csv
import io
import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from otamax import files
from otamax.record.team_logs import Entry, Part, TeamRecord
from otamax.views.plots.style import styled
from otamax.views.report.page import PAGE, embedded, render
from otamax.views.report.team_figures import team_drawings
from otamax.views.summary.outcome import PROVED, question_verdict, shown_answer, tally
from otamax.words import provenance

MOST_QUESTIONS = 500  # on the page, with those that were not proved first
ANSWERS = "answers.csv"
_CUT_OFF = "Its record ends before the answer."
_COLUMNS = (
    "asked_s",
    "knew_s",
    "answered_s",
    "seconds",
    "steps",
    "proved",
    "value",
    "winner",
    "members",
    "missing",
    "reason",
)


@dataclass(frozen=True)
class QuestionSummary:
    """How one question came out, and each robot's row."""

    number: int
    status: str
    verdict: str
    rows: list[list[str]]

    @property
    def is_good(self) -> bool:
        return self.status == PROVED


def _verdict(parts: list[Part]) -> tuple[str, str]:
    answers = {part.name: part.answer for part in parts if part.answer is not None}
    proofs = {name: answer for name, answer in answers.items() if answer.proved}
    if len(values := {json.dumps(answer.value): answer for answer in proofs.values()}) > 1:
        found = [f"{shown_answer(one.value)}, among {', '.join(one.members)}" for one in values.values()]
        return "split", f"split: parts of the team proved different values. {'. '.join(found)}."
    unproved = [part.name for part in parts if part.name not in proofs]
    if proofs:
        fewest = min(proofs.values(), key=lambda answer: len(answer.members))
        return question_verdict(list(proofs), unproved, fewest.members, shown_answer(fewest.value), None)
    first = min(answers.values(), key=lambda answer: answer.time_s, default=None)
    return question_verdict([], unproved, [], "", _CUT_OFF if first is None else first.reason)


def _seconds(time_s: float | None) -> str:
    return "" if time_s is None else f"{time_s:.2f}"


def _row(part: Part) -> list[str]:
    known = [part.name, shown_answer(part.asked.value), _seconds(part.asked.time_s), _seconds(part.knew_at_s)]
    if (answer := part.answer) is None:
        return [*known, "", "", shown_answer(part.knew[-1].value) if part.knew else "", "no", "", _CUT_OFF]
    cost = [_seconds(answer.seconds), str(answer.steps)]
    outcome = [shown_answer(answer.value), "yes" if answer.proved else "no", ", ".join(answer.members)]
    return [*known, *cost, *outcome, answer.reason or ""]


def _robot_rows(record: TeamRecord) -> list[list[str]]:
    rows = []
    for name in record.head.names:
        lives = [life for life in record.lives if life.head.name == name]
        if not lives:
            rows.append([name, "no record", "", "", "", "", ""])
            continue
        parts = [part for life in lives for part in life.parts()]
        proofs: list[Entry] = [
            part.answer for part in parts if part.answer is not None and part.answer.proved
        ]
        medians = ["", ""]
        if proofs:
            seconds, steps = np.median([(one.seconds, one.steps) for one in proofs], axis=0)
            medians = [_seconds(seconds), f"{steps:g}"]
        on_air_s = sum(until_s - since_s for life in lives for since_s, until_s in life.on_air_s())
        rows.append([name, str(len(lives)), str(len(parts)), str(len(proofs)), *medians, f"{on_air_s:.1f}"])
    return rows


def _answers_csv(record: TeamRecord) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["question", "name", *_COLUMNS])
    for number, parts in record.questions.items():
        for part in parts:
            cells: list[object] = [number, files.as_text(part.name), part.asked.time_s, part.knew_at_s]
            if (answer := part.answer) is not None:
                cells += [answer.time_s, answer.seconds, answer.steps, int(answer.proved)]
                cells += [
                    json.dumps(one, ensure_ascii=False)
                    for one in (answer.value, answer.winner, answer.members, answer.missing)
                ]
                cells.append(files.as_text(answer.reason or ""))
            rounded = [round(cell, 6) if isinstance(cell, float) else cell for cell in cells]
            writer.writerow(rounded + [None] * (2 + len(_COLUMNS) - len(cells)))
    return text.getvalue()


def _when(record: TeamRecord) -> str:
    if record.head.level != "bench":
        return "simulated time"
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(record.started_s))


def _write_page(record: TeamRecord, folder: Path, other_runs: dict[str, str]) -> None:
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with styled(record.head.names):
        figures = [embedded(drawing, folder) for drawing in team_drawings(record)]
    verdicts = {number: _verdict(parts) for number, parts in record.questions.items()}
    listed = sorted(sorted(verdicts, key=lambda number: verdicts[number][0] == PROVED)[:MOST_QUESTIONS])
    kinds = "+".join(sorted({life.head.radio for life in record.lives if life.head.radio})) or None
    page = render(
        "team.html",
        head=record.head,
        origin=provenance(record.head.level, kinds),
        when=_when(record),
        tally=tally(status for status, _ in verdicts.values()) or "no question",
        all_proved=bool(verdicts) and all(status == PROVED for status, _ in verdicts.values()),
        figures=figures,
        robots=_robot_rows(record),
        questions=[
            QuestionSummary(n, *verdicts[n], [_row(part) for part in record.questions[n]]) for n in listed
        ],
        count=len(verdicts),
        shifts_s=record.shifts_s,
        other_runs=other_runs,
        answers=ANSWERS,
    )
    files.replace(folder / ANSWERS, _answers_csv(record))
    files.replace(folder / PAGE, page)


def write_team_report(runs: list[TeamRecord], folder: Path) -> Path:
    """Write the page of the first run, which leads to those of the others, and return its path."""
    folders = {f"run-{number}": run for number, run in enumerate(runs[1:], 1)}
    for name, run in folders.items():
        _write_page(run, folder / name, {})
    _write_page(runs[0], folder, {f"{name}/{PAGE}": _when(run) for name, run in folders.items()})
    return folder / PAGE
