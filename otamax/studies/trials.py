"""A scenario's trials in order, on every core."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing
from functools import partial

from baseband.arrays import Bools
from otamax.engine.interfaces import RunListener
from otamax.engine.result import Result
from otamax.engine.simulator import Level, simulate_trial
from otamax.errors import BenchError
from otamax.scenario.derive import frame_samples_of
from otamax.scenario.loader import Scenario
from otamax.studies.trial_pool import TrialPool
from otamax.studies.user_code import as_it_is_here
from sdr_node.protocols.registry import lend
from sdr_node.telemetry import RoundTelemetry

_WORTH_WORKERS_S = 1.5  # a worker takes about half of this to start
_MOST_QUEUED = 3  # trials for each worker. It may finish two while this process runs one
_MOST_AHEAD = 32  # trials for each worker; bounds the results that wait in memory for an earlier one
_MOST_SAMPLES = 1 << 22  # in a frame of all nodes; larger trials share one's memory and use threads


def trials_in_order(
    scenario: Scenario,
    level: Level,
    trials: int,
    trace: bool,
    listeners: Sequence[RunListener],
    pool: TrialPool | None = None,
) -> Iterator[Result]:
    """This process runs trials too, and `listeners` follow only those, unless one of them keeps the run."""
    here = partial(simulate_trial, scenario, level, listeners=listeners, trace=trace)
    pool = pool or TrialPool(trials)
    alone = (
        pool.size == 0
        or any(listener.folder for listener in listeners)
        or (level == "iq" and len(scenario.nodes) * frame_samples_of(scenario) > _MOST_SAMPLES)
    )
    if alone or (protocol := as_it_is_here(scenario)) is None:
        pool.close()  # it may have started ahead
        yield from map(here, range(trials))
        return
    workers = _Workers(pool, partial(_in_a_worker, sys.path, protocol, scenario, level, trace), trials)
    with closing(pool):
        try:
            yield here(0, listeners=[*listeners, workers])
            for wanted in range(1, trials):
                yield workers.result_of(wanted, here)
        except BrokenExecutor as error:
            raise BenchError(
                "a worker died, perhaps for want of memory. Use fewer nodes or cores."
            ) from error


def to_hand_out(left: int, queued: int, workers: int) -> int:
    """How many of the trials that are `left` go to the `workers`, who have `queued` unfinished ones.

    So that all end together, a worker gets no more than are left for this process, and never the last.
    """
    given = 0
    while queued + given < workers * min(_MOST_QUEUED, left - given) and left - given > 1:
        given += 1
    return given


class _Workers(RunListener):
    """Follows the first trial, and gives the pool work as soon as that shows it to be worth it."""

    def __init__(self, pool: TrialPool, work: Callable[[int], Result], trials: int) -> None:
        self._pool, self._work, self._trials, self._began_s = pool, work, trials, time.monotonic()
        self._sharing = False
        self._ahead: dict[int, Future[Result] | Result] = {}
        self._untaken = 1

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        least_saved_s = (time.monotonic() - self._began_s) * (self._trials - 2)
        if not self._sharing and least_saved_s >= _WORTH_WORKERS_S:
            self._sharing = True
            self._hand_out()

    def _hand_out(self) -> None:
        queued = sum(not _is_ready(entry) for entry in self._ahead.values())
        for _ in range(to_hand_out(self._trials - self._untaken, queued, self._pool.size)):
            self._ahead[self._untaken] = self._pool.submit(self._work, self._untaken)
            self._untaken += 1

    def result_of(self, wanted: int, here: Callable[..., Result]) -> Result:
        """While a worker has that trial, this process runs later ones."""
        if not self._sharing:
            return here(wanted)
        while not _is_ready(self._ahead.get(wanted)) and self._may_run_ahead():
            self._hand_out()
            self._ahead[self._untaken] = here(self._untaken, threads=1)
            self._untaken += 1
        entry = self._ahead.pop(wanted)
        return entry if isinstance(entry, Result) else entry.result()

    def _may_run_ahead(self) -> bool:
        return self._untaken < self._trials and len(self._ahead) < _MOST_AHEAD * self._pool.size


def _in_a_worker(
    path: list[str], protocol: bytes, scenario: Scenario, level: Level, trace: bool, trial: int
) -> Result:
    sys.path[:] = path  # a worker that started ahead lacks the scenario's folder
    lend(scenario.protocol, pickle.loads(protocol))
    return simulate_trial(scenario, level, trial, (), trace)


def _is_ready(entry: Future[Result] | Result | None) -> bool:
    return isinstance(entry, Result) or (entry is not None and entry.done())
