"""A grid of settings, each for many trials, kept on disk as it goes."""

import csv
import itertools
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from otamax import files
from otamax.engine.run.locality_check import check_locality
from otamax.engine.run.simulator import Level, check_simulation
from otamax.errors import InputError
from otamax.notebook import html_table
from otamax.scenario.loader import Scenario, load_with
from otamax.scenario.loading.changes import Change, parse_change
from otamax.studies.csv_text import to_csv
from otamax.studies.curves import Curves
from otamax.studies.distribution import distribution
from otamax.studies.measure import AIR_COSTS, MEASURES, SIGNED_ERROR, Job, Row, measure
from otamax.studies.pool import run_all
from otamax.studies.statistics import summarise
from otamax.studies.sweep_folder import DISTRIBUTION, JOURNAL, PLOT, PLOT_OF, SUMMARY, claim, describe
from otamax.studies.user_code import Code, refuse_edits_to_otamax
from otamax.views.plots.style import save

MAX_POINTS = 10_000

_FIRST_FORMAT = dict.fromkeys(MEASURES, 1) | {SIGNED_ERROR: 3} | dict.fromkeys(AIR_COSTS, 4)  # of each column
_LAST_IN_THE_SUMMARY = {1: "error_p95", 2: "error_p95", 3: "error_mse"}  # by the format


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[str]

    @classmethod
    def of(cls, key: str, values: Iterable[object]) -> "Axis":
        listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        texts = [
            json.dumps(value) if value is None or isinstance(value, dict | list | tuple) else str(value)
            for value in itertools.islice(listed, MAX_POINTS + 1)
        ]
        if len(texts) > MAX_POINTS:
            raise InputError(f"`vary` has more than {MAX_POINTS:,} values for {key}. Split the sweep.")
        if not texts or len(set(texts)) < len(texts):
            raise InputError(f"`vary` needs a list of different values for {key}.")
        return cls(key, texts)

    @classmethod
    def parse(cls, text: str) -> "Axis":
        """`KEY=A,B,C`. A comma inside brackets belongs to its value."""
        key, _, rest = text.partition("=")
        values, depth = [""], 0
        for letter in rest:
            depth += (letter in "[{") - (letter in "]}")
            if letter == "," and depth == 0:
                values.append("")
            else:
                values[-1] += letter
        values = [value.strip() for value in values]
        if not all(values) or len(set(values)) < len(values):
            raise InputError(
                f"--vary {text}: write KEY=A,B,C with different values, as in channel.snr_db=0,10,20."
            )
        return cls(key.strip(), values)


@dataclass(frozen=True)
class SweepResult:
    """What a sweep wrote to `path`: the rows of trials.csv and of summary.csv, and the plot."""

    path: Path
    trials: list[Row] = field(repr=False)
    summary: list[Row]
    figure: Figure = field(repr=False)
    reused: int = 0  # trials that an earlier run had done
    warnings: list[str] = field(default_factory=list)

    def _repr_html_(self) -> str:
        columns = list(self.summary[0])
        keys = [*columns[: columns.index("success") + 1], "error", "frames"]
        return html_table(
            f"{self.path}: medians, simulated",
            keys,
            [[row[k] for k in keys] for row in self.summary],
            self.warnings,
        )


class Sweep:
    """trials.csv is also the journal: the same command again runs only the trials that it lacks."""

    def __init__(
        self,
        path: Path | Scenario,
        changes: list[Change],
        axes: Sequence[Axis],
        level: Level,
        out: Path | None,
    ) -> None:
        self._keys, self._level = [axis.key for axis in axes], level
        if len(set(self._keys)) < len(axes):
            raise InputError("--vary names a key twice. List all its values in one --vary.")
        if math.prod(len(axis.values) for axis in axes) > MAX_POINTS:
            raise InputError(f"--vary makes more than {MAX_POINTS:,} settings. Split the sweep.")
        self._points = [
            dict(zip(self._keys, values, strict=True))
            for values in itertools.product(*(axis.values for axis in axes))
        ]
        self._scenarios = [
            load_with(
                path, [*changes, *(parse_change(f"{key}={value}", "--vary") for key, value in point.items())]
            )
            for point in self._points
        ]
        refuse_edits_to_otamax()
        self._code = Code.afresh(self._scenarios)
        for scenario in self._scenarios:
            check_simulation(scenario, level)
        check_locality(self._scenarios)
        self.warnings = [warning for scenario in self._scenarios for warning in scenario.warnings]
        head = describe(level, self._points, self._scenarios, self._code.sources)
        self._claimed = claim(out, head, self._points, self._scenarios)
        self.folder, self._journal = self._claimed.path, self._claimed.path / JOURNAL
        self._numbers = [key for key, since in _FIRST_FORMAT.items() if since <= self._claimed.format]
        self._columns = ["point", *self._keys, "trial", "status", *self._numbers]

    def _read_journal(self) -> dict[tuple[int, int], Row]:
        rows: dict[tuple[int, int], Row] = {}
        reader = csv.DictReader(files.whole_lines(self._journal))
        try:
            for line in reader:
                point, trial = int(line["point"]), int(line["trial"])
                numbers = {key: json.loads(line[key] or "null") for key in self._numbers}
                known = {"trial": trial, "status": line["status"]} | dict.fromkeys(_FIRST_FORMAT) | numbers
                rows[point, trial] = {"point": point} | self._points[point] | known
        except (ValueError, TypeError, LookupError, csv.Error) as error:
            raise InputError(
                f"{self._journal}:{reader.line_num}: this row is damaged. Delete it, and it is run again."
            ) from error
        return rows

    def run(
        self,
        trials: int,
        workers: int | None,
        scheduler: str | None,
        status: Callable[[str], None],
        say: Callable[[str], None],
    ) -> "SweepResult":
        rows = self._read_journal()
        done, total = sum(trial < trials for _, trial in rows), trials * len(self._points)
        if self._claimed.release != version("otamax"):
            self._check_complete(rows, done == total)
            say(f"These trials were run by otamax {self._claimed.release}, with its receivers.")
        if self._claimed.note:
            say(self._claimed.note)
        say(f"{'Resuming: reused' if 0 < done < total else 'Reused'} {done} of {total} trials")
        files.replace(self._journal, to_csv(rows.values(), self._columns))
        jobs = (
            Job(scenario, self._level, trial, point)
            for trial in range(trials)
            for point, scenario in enumerate(self._scenarios)
            if (point, trial) not in rows
        )
        work = partial(self._code.run, measure)
        if not self._code.can_be_sent:
            say(
                "The protocol cannot be sent to workers, so this process runs all trials. Let it open its "
                "files and connections in `__init__`, and not as its module is imported."
            )
            workers, scheduler = 1, None
        for count, (job, row) in enumerate(run_all(work, jobs, workers, scheduler), done + 1):
            rows[job.point, job.trial] = full = {"point": job.point} | self._points[job.point] | row
            files.append(self._journal, to_csv([full], self._columns, header=False).encode())
            status(f"{count} of {total} trials")
        return self._conclude(rows, trials, done)

    def _check_complete(self, rows: dict[tuple[int, int], Row], complete: bool) -> None:
        if not complete:
            whole = min(sum(point == p for p, _ in rows) for point in range(len(self._points)))
            raise InputError(
                f"{self.folder} holds trials of otamax {self._claimed.release}, whose receivers differ, so "
                f"none can be added. Open them with --trials {whole}, or choose another --out for new ones."
            )

    def _conclude(self, rows: dict[tuple[int, int], Row], trials: int, reused: int) -> SweepResult:
        ordered = [rows[key] for key in sorted(rows)]
        files.replace(self._journal, to_csv(ordered, self._columns))
        by_point = [[rows[number, trial] for trial in range(trials)] for number in range(len(self._points))]
        summaries = [point | summarise(own) for point, own in zip(self._points, by_point, strict=True)]
        files.replace(self.folder / SUMMARY, to_csv(summaries, self._summary_columns(summaries[0])))
        protocol, *others = {scenario.protocol for scenario in self._scenarios}
        figure = self._draw(Curves(summaries, self._keys, None if others else protocol), by_point)
        idle = [self._explain_idle(key) for key in self._keys if self._changes_nothing(key, by_point)]
        return SweepResult(
            self.folder, ordered, summaries, figure, reused, [*dict.fromkeys(self.warnings), *idle]
        )

    def _summary_columns(self, summary: Row) -> list[str]:
        """The files of an earlier format stay as they were."""
        columns = list(summary)
        return columns[: columns.index(_LAST_IN_THE_SUMMARY.get(self._claimed.format, columns[-1])) + 1]

    def _draw(self, curves: Curves, by_point: list[list[Row]]) -> Figure:
        with curves.styled():
            save(figure := curves.overview(len(by_point[0]), self._level), self.folder / PLOT)
        with curves.styled(for_a_column=True):
            for key, stem in PLOT_OF.items():
                if _FIRST_FORMAT.get(key, 1) <= self._claimed.format:
                    save(curves.one_column(key), self.folder / stem)
            times_s = [
                [None if row["samples"] is None else row["samples"] / one.radio.sample_rate_hz for row in own]
                for one, own in zip(self._scenarios, by_point, strict=True)
            ]
            save(distribution(self._points, times_s), self.folder / DISTRIBUTION)
        return figure

    def _changes_nothing(self, key: str, by_point: list[list[Row]]) -> bool:
        """Whether every trial came out the same for all of its values, at each setting of the other keys."""
        outcomes: dict[tuple[str, ...], set[str]] = {}
        for point, own in zip(self._points, by_point, strict=True):
            others = tuple(value for other, value in point.items() if other != key)
            outcomes.setdefault(others, set()).add(
                repr([[row[m] for m in ("status", *MEASURES)] for row in own])
            )
        return len(outcomes) < len(self._points) and all(len(seen) == 1 for seen in outcomes.values())

    def _explain_idle(self, key: str) -> str:
        section = key.lower().partition(".")[0]
        why = "Either the protocol does not use it, or these values all lie where it makes no difference."
        if section == "options":
            why = "Check that the protocol reads an option of this very name."
        elif self._level == "ideal" and section in ("channel", "radio", "frame", "receiver"):
            why = "The level `ideal` has no noise and no radios. Use the level `iq`."
        return f"Varying {key} changed nothing: each trial gave the same numbers for all its values. {why}"
