"""Runs the trials that a search asks for, and keeps each on disk so that the search can resume."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from otamax import files
from otamax.errors import InputError
from otamax.studies.measure import Job, Row
from otamax.studies.pool import TaskQueue, WorkerPool
from otamax.studies.user_code import StudyCode


class SearchTrials:
    """The trials of a study's searches. With a `journal`, none that the file holds is run again.

    `status` gets the progress. Use it inside the pool's `stack`.
    """

    def __init__(
        self, pool: WorkerPool, code: StudyCode, status: Callable[[str], None], journal: Path | None = None
    ) -> None:
        self._pool, self._code, self._status, self._journal = pool, code, status, journal
        self._stored = {} if journal is None else _read(journal)
        self.label = ""  # of the search that is under way, for the progress
        self.reused = self.ran = 0

    def rows(self, work: Callable[[Job], Row], jobs: Sequence[Job], purpose: str) -> Iterator[Row]:
        """Each job's row, in order. `purpose` tells these from other jobs of the same point and trial."""
        missing = [job for job in jobs if (job.point, purpose, job.trial) not in self._stored]
        fresh = TaskQueue(self._pool, partial(self._code.run, work), missing).finished(in_order=True)
        for job in jobs:
            key = (job.point, purpose, job.trial)
            if key in self._stored:
                self.reused += 1
                yield self._stored[key]
                continue
            _, row = next(fresh)
            if self._journal is not None:
                files.append(self._journal, (json.dumps([*key, row]) + "\n").encode())
            self.ran += 1
            self._status(f"{self.label}: {purpose}; {self.ran + self.reused:,} trials so far")
            yield row


def _read(journal: Path) -> dict[tuple[int, str, int], Row]:
    """The stored rows. A last line that was cut off in mid-write is removed."""
    stored, lines = {}, list(files.whole_lines(journal))
    for number, line in enumerate(lines, 1):
        try:
            point, purpose, trial, row = json.loads(line)
            stored[point, purpose, trial] = dict(row)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{journal}:{number}: this line is damaged. Delete it, and its trial is run again."
            ) from error
    files.replace(journal, "".join(lines))
    return stored
