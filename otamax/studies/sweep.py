"""Runs a sweep: many trials at each point of a grid of settings, each kept on disk as it ends."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from otamax import files
from otamax.engine.run.locality_check import check_locality
from otamax.engine.run.simulator import Level, check_simulation
from otamax.errors import InputError
from otamax.scenario.loader import Scenario, load_with
from otamax.scenario.loading.changes import Change, parse_change
from otamax.studies.csv_text import to_csv
from otamax.studies.curves import Curves
from otamax.studies.distribution import distribution
from otamax.studies.measure import MEASURES, NUMBERS, Job, Row, measure
from otamax.studies.pool import TaskQueue, WorkerPool
from otamax.studies.reliability import Reliability
from otamax.studies.search import Search
from otamax.studies.search_trials import SearchTrials
from otamax.studies.statistics import summarise
from otamax.studies.stored_sweep import (
    JOURNAL,
    SEARCH,
    SUMMARY,
    SweepResult,
    label_of,
    read_journal,
    read_settings,
    shortfall_warnings,
)
from otamax.studies.sweep_folder import DISTRIBUTION, PLOT, PLOT_OF, claim, describe, refuse_another_release
from otamax.studies.user_code import StudyCode, refuse_edits_to_otamax, reload_user_code, user_classes
from otamax.views.plots.style import save

MAX_POINTS = 10_000
DEFAULT_TRIALS = 100


@dataclass(frozen=True)
class Axis:
    """A key that a sweep varies, and its values as YAML text."""

    key: str
    values: list[str]

    @classmethod
    def of(cls, key: str, values: Iterable[object]) -> "Axis":
        """The axis for an entry of Python's `vary`."""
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
        """The axis for `--vary KEY=A,B,C`. A comma inside brackets belongs to its value."""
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


class Sweep:
    """A sweep that is checked and has its folder. `run` adds the trials that the folder's trials.csv lacks.

    If any point runs code of the user's own, the trials of an earlier run count only with `resume`.
    With a `goal`, each point gets the cheapest setting that reaches it, in place of the scenario's.
    """

    def __init__(
        self,
        path: Path | Scenario,
        changes: list[Change],
        axes: Sequence[Axis],
        level: Level,
        out: Path | None,
        resume: bool = False,
        goal: Reliability | None = None,
    ) -> None:
        if out is not None:
            refuse_another_release(out)  # before its scenario, which today's release may refuse
        self._vary, self._level = {axis.key: axis.values for axis in axes}, level
        self._keys, self._goal = list(self._vary), goal
        if len(self._keys) < len(axes):
            raise InputError("--vary names a key twice. List all its values in one --vary.")
        if math.prod(len(axis.values) for axis in axes) > MAX_POINTS:
            raise InputError(f"--vary makes more than {MAX_POINTS:,} settings. Split the sweep.")
        self._points = [
            dict(zip(self._keys, values, strict=True)) for values in itertools.product(*self._vary.values())
        ]
        self.scenarios = [
            load_with(
                path, [*changes, *(parse_change(f"{key}={value}", "--vary") for key, value in point.items())]
            )
            for point in self._points
        ]
        refuse_edits_to_otamax()
        reload_user_code(self.scenarios)
        self._code = StudyCode.of(self.scenarios)
        for scenario in self.scenarios:
            check_simulation(scenario, level)
        check_locality(self.scenarios)
        self.runs_user_code = any(map(user_classes, self.scenarios))
        head = describe(level, self._points, self.scenarios, goal.share if goal else None)
        self._claimed = claim(out, head, self.scenarios[0], may_reuse=resume or not self.runs_user_code)
        self.folder, self._journal = self._claimed.path, self._claimed.path / JOURNAL
        self._columns = ["point", *self._keys, "trial", "status", *NUMBERS]
        self.warnings = [warning for scenario in self.scenarios for warning in scenario.warnings]
        self.resume_warning = self._claimed.warning  # show it before the trials, which may take hours

    def run(
        self,
        trials: int,
        workers: int | None,
        scheduler: str | None,
        status: Callable[[str], None],
        say: Callable[[str], None],
    ) -> SweepResult:
        """Brings each point to so many `trials`, or to those of the goal if there is one.

        `status` gets the progress, and `say` lasting messages.
        """
        if not self._code.can_be_sent:
            say(
                "The protocol cannot be sent to workers, so this process runs all trials. Let it open its "
                "files and connections in `__init__`, and not as its module is imported."
            )
            workers, scheduler = 1, None
        if self._claimed.note:
            say(self._claimed.note)
        pool = WorkerPool(workers, scheduler)
        if self._goal is None:
            return self._run_trials(trials, pool, status, say)
        return self._run_searches(self._goal, pool, status, say)

    def _run_searches(
        self, goal: Reliability, pool: WorkerPool, status: Callable[[str], None], say: Callable[[str], None]
    ) -> SweepResult:
        """Searches point by point. One that was interrupted takes the same way again, from stored trials."""
        trials = SearchTrials(pool, self._code, status, self.folder / SEARCH)
        summaries: list[Row] = []
        by_point: list[list[Row]] = []
        (self.folder / SUMMARY).unlink(missing_ok=True)
        files.replace(self._journal, to_csv([], self._columns))
        with pool.stack:
            for number, (point, scenario) in enumerate(zip(self._points, self.scenarios, strict=True)):
                trials.label = f"{label_of(point, self._keys)} ({number + 1} of {len(self._points)})"
                finding = Search(scenario, self._level, goal, number, held=self._keys).run(trials)
                by_point.append([{"point": number} | point | row for row in finding.trials])
                summaries.append(point | finding.summary())
                files.append(self._journal, to_csv(by_point[-1], self._columns, header=False).encode())
                files.replace(self.folder / SUMMARY, to_csv(summaries, list(summaries[0])))
        say(f"Reused {trials.reused} of {trials.reused + trials.ran} trials")
        ordered = [row for rows in by_point for row in rows]
        return self._conclude(ordered, by_point, summaries, trials.reused)

    def _run_trials(
        self, trials: int, pool: WorkerPool, status: Callable[[str], None], say: Callable[[str], None]
    ) -> SweepResult:
        """Runs the trials that the journal lacks, sorts it, and summarises each point's first `trials`."""
        rows = read_journal(self.folder)
        if strays := [point for point, _ in rows if not 0 <= point < len(self._points)]:
            raise InputError(f"{self._journal}: this sweep has no point {strays[0]}. Delete its rows.")
        done, total = sum(trial < trials for _, trial in rows), trials * len(self._points)
        say(f"{'Resuming: reused' if 0 < done < total else 'Reused'} {done} of {total} trials")
        files.replace(self._journal, to_csv(rows.values(), self._columns))
        jobs = (
            Job(scenario, self._level, trial, point)
            for trial in range(trials)
            for point, scenario in enumerate(self.scenarios)
            if (point, trial) not in rows
        )
        work = partial(self._code.run, measure)
        for count, (job, row) in enumerate(TaskQueue(pool, work, jobs).results(), done + 1):
            rows[job.point, job.trial] = full = {"point": job.point} | self._points[job.point] | row
            files.append(self._journal, to_csv([full], self._columns, header=False).encode())
            status(f"{count} of {total} trials")
        ordered = [rows[key] for key in sorted(rows)]
        files.replace(self._journal, to_csv(ordered, self._columns))
        by_point = [[rows[number, trial] for trial in range(trials)] for number in range(len(self._points))]
        summaries = [point | summarise(by_point[number]) for number, point in enumerate(self._points)]
        files.replace(self.folder / SUMMARY, to_csv(summaries, list(summaries[0])))
        return self._conclude(ordered, by_point, summaries, done)

    def _conclude(
        self, ordered: list[Row], by_point: list[list[Row]], summaries: list[Row], reused: int
    ) -> SweepResult:
        """Draws the figures, and gathers the warnings. `by_point` has the trials that the summaries count."""
        protocol, *others = {scenario.protocol for scenario in self.scenarios}
        figure = self._draw(Curves(summaries, self._keys, None if others else protocol), by_point)
        warnings = list(dict.fromkeys(self.warnings))
        if self.resume_warning:
            warnings.append(self.resume_warning)
        if self._goal is not None:
            warnings += shortfall_warnings(summaries, self._keys)
        if all(by_point):
            idle_keys = [key for key in self._keys if self._changes_nothing(key, by_point)]
            warnings += map(self._explain_no_effect, idle_keys)
        return SweepResult(
            self.folder,
            ordered,
            summaries,
            figure,
            read_settings(self.folder),
            self._vary,
            self._level,
            version("otamax"),
            reused,
            warnings,
            self._goal.share if self._goal else None,
        )

    def _draw(self, curves: Curves, by_point: list[list[Row]]) -> Figure:
        """Saves all figures, and returns the overview."""
        with curves.styled():
            save(figure := curves.overview(self._level), self.folder / PLOT)
        with curves.styled(for_a_column=True):
            for key, stem in PLOT_OF.items():
                save(curves.one_column(key), self.folder / stem)
            times_s = [
                [row["air_time_s"] if row["status"] == "agreed" else None for row in trials] or [None]
                for trials in by_point
            ]
            save(distribution(self._points, times_s), self.folder / DISTRIBUTION)
        return figure

    def _changes_nothing(self, key: str, by_point: list[list[Row]]) -> bool:
        """Whether every trial came out the same for all of its values, at each setting of the other keys."""
        outcomes: dict[tuple[str, ...], set[str]] = {}
        for point, trials in zip(self._points, by_point, strict=True):
            others = tuple(value for other, value in point.items() if other != key)
            outcomes.setdefault(others, set()).add(
                repr([[row[m] for m in ("status", *MEASURES, "energy")] for row in trials])
            )
        return len(outcomes) < len(self._points) and all(len(seen) == 1 for seen in outcomes.values())

    def _explain_no_effect(self, key: str) -> str:
        """The warning for a key that changed nothing, with the likely cause."""
        section = key.lower().partition(".")[0]
        why = "Either the protocol does not use it, or these values all lie where it makes no difference."
        if section == "options":
            why = "Check that the protocol reads an option of this very name."
        elif self._level == "ideal" and section in ("channel", "radio", "frame", "receiver"):
            why = "The level `ideal` has no noise and no radios. Use the level `iq`."
        return f"Varying {key} changed nothing: each trial gave the same numbers for all its values. {why}"
