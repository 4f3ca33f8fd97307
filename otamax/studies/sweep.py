"""A grid of settings, each for many trials, kept on disk as it goes."""

import csv
import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from otamax import files
from otamax.engine.simulator import Level, check_simulation
from otamax.errors import InputError
from otamax.notebook import html_table
from otamax.record import layout
from otamax.scenario.loader import Change, Scenario, dump_scenario, dump_settings, load_with, parse_change
from otamax.studies.curves import draw_curves
from otamax.studies.measure import MEASURES, Job, Row, measure, summarise, to_csv
from otamax.studies.pool import run_all

MAX_POINTS = 10_000


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[str]

    @classmethod
    def of(cls, key: str, values: Iterable[object]) -> "Axis":
        texts = [
            json.dumps(value) if value is None or isinstance(value, dict | list | tuple) else str(value)
            for value in (
                values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
            )
        ]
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


def _as_of_0_1(settings: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that otamax 0.1 did not have."""
    del settings["frame"]["layout"], settings["pace"], settings["encoding"], settings["values"]
    del settings["channel"]["phase_noise_deg"], settings["channel"]["converter_noise_dbfs"]
    for interferer in settings["channel"]["interference"]:
        del interferer["span_hz"]
    return settings


@dataclass(frozen=True)
class SweepResult:
    """What a sweep wrote to `path`: the rows of trials.csv and of summary.csv, and the plot."""

    path: Path
    trials: list[Row] = field(repr=False)
    summary: list[Row]
    figure: Figure = field(repr=False)

    def _repr_html_(self) -> str:
        columns = list(self.summary[0])
        keys = [*columns[: columns.index("success") + 1], "error", "frames"]
        return html_table(
            f"{self.path}: medians, simulated", keys, [[row[k] for k in keys] for row in self.summary]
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
        for scenario in self._scenarios:
            check_simulation(scenario, level)
        self.warnings = [warning for scenario in self._scenarios for warning in scenario.warnings]
        self._columns = ["point", *self._keys, "trial", "status", *MEASURES]
        self._written_by = version("otamax")
        fingerprint = self._fingerprint(self._written_by)
        self.folder = out or Path("results") / f"{Path(self._scenarios[0].source).stem}-{fingerprint[:8]}"
        self._journal = self.folder / "trials.csv"
        self._claim({"format": 1, "fingerprint": fingerprint, "level": level, "otamax": self._written_by})

    def _fingerprint(self, release: str) -> str:
        """It covers the release, since another has other receivers and another channel."""
        digest = hashlib.sha256(json.dumps([self._level, self._points, release]).encode())
        for scenario in self._scenarios:
            settings = scenario.to_dict()
            digest.update(dump_settings(_as_of_0_1(settings) if release == "0.1.0" else settings).encode())
        return digest.hexdigest()

    def _claim(self, head: dict[str, object]) -> None:
        marker = self.folder / "sweep.json"
        with files.writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            taken = any(self.folder.iterdir())
        if not taken:
            files.replace(marker, json.dumps(head, indent=1) + "\n")
            files.replace(self.folder / layout.SCENARIO, dump_scenario(self._scenarios[0]))
            return
        with suppress(OSError, ValueError, LookupError, TypeError):
            stored = json.loads(marker.read_text(encoding="utf-8-sig"))
            if stored["format"] == 1 and stored["fingerprint"] == self._fingerprint(stored["otamax"]):
                self._written_by = stored["otamax"]
                return
        raise InputError(f"{self.folder} holds something other than this sweep. Choose another --out.")

    def _read_journal(self) -> dict[tuple[int, int], Row]:
        rows: dict[tuple[int, int], Row] = {}
        reader = csv.DictReader(files.whole_lines(self._journal))
        try:
            for line in reader:
                point, trial = int(line["point"]), int(line["trial"])
                numbers = {key: json.loads(line[key] or "null") for key in MEASURES}
                known = {"trial": trial, "status": line["status"]} | numbers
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
        if self._written_by != version("otamax"):
            if done < total:
                whole = min(sum(point == p for p, _ in rows) for point in range(len(self._points)))
                raise InputError(
                    f"{self.folder} holds trials of otamax {self._written_by}, whose receivers differ, "
                    "so none "
                    f"can be added. Open them with --trials {whole}, or choose another --out for new ones."
                )
            say(f"These trials were run by otamax {self._written_by}, with its receivers.")
        files.replace(self._journal, to_csv(rows.values(), self._columns))
        if done:
            say(f"Resuming: {done} of {total} trials are done")
        jobs = (
            Job(scenario, self._level, trial, point)
            for trial in range(trials)
            for point, scenario in enumerate(self._scenarios)
            if (point, trial) not in rows
        )
        for count, (job, row) in enumerate(run_all(measure, jobs, workers, scheduler), done + 1):
            rows[job.point, job.trial] = full = {"point": job.point} | self._points[job.point] | row
            files.append(self._journal, to_csv([full], self._columns, header=False).encode())
            status(f"{count} of {total} trials")
        files.replace(self._journal, to_csv((rows[key] for key in sorted(rows)), self._columns))
        summaries = [
            point | summarise([rows[number, trial] for trial in range(trials)])
            for number, point in enumerate(self._points)
        ]
        files.replace(self.folder / "summary.csv", to_csv(summaries, list(summaries[0])))
        title = f"{trials} trials a point, simulated at {self._level}"
        figure = draw_curves(summaries, self._keys, title, self.folder / "sweep")
        return SweepResult(self.folder, [rows[key] for key in sorted(rows)], summaries, figure)
