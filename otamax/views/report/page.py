"""Builds the report of a record: a page for one trial, which lists all and leads to the others."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from otamax import files
from otamax.errors import InputError
from otamax.record import layout
from otamax.record.reader import StoredRun, as_started, radios_of, scenario_of
from otamax.views.plots.fonts import labels_for
from otamax.views.plots.style import narrow_png, save, styled
from otamax.views.report import answers, tables
from otamax.views.report.elements import element_rows
from otamax.views.report.gallery import Drawing, drawings_of
from otamax.views.report.prediction import predict
from otamax.views.report.trial import StoredTrial, trials_of
from otamax.views.summary.outcome import key_figures, tally
from otamax.words import provenance, radio_kinds

MOST_FURTHER_PAGES = 5  # each takes seconds to draw
PAGE = "report.html"


def draw(record: StoredRun, trial: int) -> dict[str, Figure]:
    """One trial's figures, by the stems of their files."""
    record.array("x", trial)  # refuses a trial that is not there
    trials = trials_of(record)
    with styled(record.names):
        return {drawing.stem: drawing.figure for drawing in drawings_of(trials[trial], trials)}


def write_report(record: StoredRun, trial: int | None = None, out: Path | None = None) -> Path:
    """Write a record's report, and return the page's path. One that was cut short shows what it has.

    Unless a `trial` is named, some others get pages too: first those that did not agree.
    """
    trials = trials_of(record)
    if trial is not None and trial not in trials:
        raise InputError(f"{record.path}: there is no trial {trial}. It has {len(trials)}, counted from 0.")
    number = next(iter(trials), 0) if trial is None else trial
    folder = out or record.path / ("report" if number == 0 else f"report-{number}")
    others = [other for other in trials if other != number and trial is None]
    others = sorted(others, key=lambda other: trials[other].outcome.is_good)[:MOST_FURTHER_PAGES]
    pages = {number: PAGE} | {other: f"trial-{other}/{PAGE}" for other in others}
    for other in others:
        links = {linked: f"../{page}" for linked, page in pages.items()}
        _write_page(trials[other], trials, (folder / pages[other]).parent, links, is_main=False)
    shown = trials.get(number) or StoredTrial(record, scenario_of(record), number, None, None)
    _write_page(shown, trials, folder, pages, is_main=True)
    return folder / PAGE


def embedded(drawing: Drawing, folder: Path) -> dict[str, str]:
    """Save a figure's files, and return what the page needs to embed it."""
    save(drawing.figure, folder / drawing.stem)
    pictures = {"png": (folder / f"{drawing.stem}.png").read_bytes(), "narrow": narrow_png(drawing.figure)}
    texts = {"stem": drawing.stem, "title": drawing.title, "caption": drawing.caption}
    return texts | {key: base64.b64encode(data).decode() for key, data in pictures.items()}


def render(template: str, **parts: Any) -> str:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("otamax.views.report", "."), autoescape=True)
    return environment.get_template(template).render(**parts)


def _overview(trials: dict[int, StoredTrial], folder: Path) -> dict[str, str] | None:
    """The embedded figure of all trials' answers, if at least two have ended."""
    if len(ended := [trial for trial in trials.values() if trial.result]) < 2:
        return None
    return embedded(Drawing("answers", "Answers", answers.CAPTION, answers.answers_figure(ended)), folder)


def _of_its_rounds(trial: StoredTrial, with_twin: bool) -> dict[str, Any]:
    """The parts of the page that only a trial has which began."""
    record, scenario, start = trial.record, trial.scenario, trial.start
    if start is None:
        return {"nodes": [[*trial.standings.row(name), "", "", ""] for name in trial.standings.absent]}
    return {
        "nodes": tables.node_rows(trial),
        "partition": tables.partition_at_the_end(trial),
        "elements": element_rows(record, start, trial.result),
        "links": tables.link_table(record, scenario, trial.number),
        "rounds_per_s": tables.rounds_per_second(record, trial.number),
        "prediction": predict(record, as_started(scenario, start), start) if with_twin else [],
    }


def _write_page(
    trial: StoredTrial, trials: dict[int, StoredTrial], folder: Path, pages: dict[int, str], is_main: bool
) -> None:
    """Write one trial's page and figures. `pages` leads from it to the trials that have one."""
    record, outcomes = trial.record, [entry.outcome for entry in trials.values()]
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with styled(record.names):
        figures = [embedded(drawing, folder) for drawing in drawings_of(trial, trials)]
        overview = _overview(trials, folder) if is_main else None
    pairs = zip(labels_for(record.names), record.names, strict=True)
    if key := [f"{label}: {name}" for label, name in pairs if label != name]:
        files.replace(folder / "key.txt", "".join(line + "\n" for line in key))
    page = render(
        "page.html",
        record=record,
        protocol=trial.scenario.protocol,
        scenario_text=(record.path / layout.SCENARIO).read_text(encoding="utf-8")[:200_000],
        origin=provenance(record.info["level"], radio_kinds(radios_of(record))),
        outcome=trial.outcome,
        outcomes=outcomes,
        tally=tally(entry.status for entry in outcomes),
        pages=pages,
        overview=overview,
        key_figures=key_figures(trial.result) if trial.result else [],
        figures=figures,
        key=key,
        **_of_its_rounds(trial, with_twin=is_main),
    )
    files.replace(folder / PAGE, page)
