"""Runs an experiment's trials on every core, and keeps each on disk as it ends, so that a run can resume."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from otamax import files
from otamax.errors import InputError
from otamax.studies.measure import Row
from otamax.studies.pool import run_all

JOURNAL = "journal.jsonl"


@dataclass(frozen=True)
class Case:
    """One row of a table. `work(n)` runs the n-th job, and returns a row for each trial in it, mostly one."""

    labels: Row
    jobs: int
    work: Callable[[int], list[Row]]

    @property
    def key(self) -> str:
        return json.dumps(self.labels)


@dataclass(frozen=True)
class Runner:
    """What runs one experiment's cases, with the folder for its journal and the public files it may read."""

    folder: Path  # of this experiment, with this code and these public files
    public: Mapping[str, Path] = field(default_factory=dict)
    workers: int | None = None
    status: Callable[[str], None] = print
    say: Callable[[str], None] = print

    def summarise(self, cases: Sequence[Case], summary: Callable[[list[Row]], Row]) -> list[Row]:
        """A row for each case: its labels, its number of trials, and the `summary` of those."""
        done = self._finish(cases)
        found = [[trial for job in range(case.jobs) for trial in done[case.key, job]] for case in cases]
        return [
            case.labels | {"trials": len(trials)} | summary(trials)
            for case, trials in zip(cases, found, strict=True)
        ]

    def _finish(self, cases: Sequence[Case]) -> dict[tuple[str, int], list[Row]]:
        """The trials of every job, by its case and number. Those that the journal lacks are run now."""
        done = self._read_journal()
        jobs = [(case, job) for case in cases for job in range(case.jobs)]
        waiting = [(case, job) for case, job in jobs if (case.key, job) not in done]
        if reused := len(jobs) - len(waiting):
            self.say(f"Reused {reused} of {len(jobs)} jobs from {self.folder}")
        for count, ((case, job), trials) in enumerate(run_all(_work, waiting, self.workers), reused + 1):
            done[case.key, job] = trials
            files.append(self.folder / JOURNAL, (json.dumps([case.key, job, trials]) + "\n").encode())
            self.status(f"{count} of {len(jobs)} jobs")
        return done

    def _read_journal(self) -> dict[tuple[str, int], list[Row]]:
        path, done = self.folder / JOURNAL, {}
        lines = list(files.whole_lines(path))
        for number, line in enumerate(lines, 1):
            try:
                key, job, trials = json.loads(line)
                done[key, job] = trials
            except (ValueError, TypeError) as error:
                raise InputError(
                    f"{path}:{number}: this line is damaged. Delete it, and it is run again."
                ) from error
        files.replace(path, "".join(lines))  # without a last line that was cut off
        return done


def _work(task: tuple[Case, int]) -> list[Row]:
    case, job = task
    return case.work(job)
