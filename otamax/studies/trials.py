"""Runs the trials of `simulate` in order: here, or on workers once they prove slow enough to need them."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial

from baseband.arrays import Bools
from otamax.engine.interfaces import RunListener
from otamax.engine.result import Result
from otamax.engine.run.simulator import Level, simulate_trial
from otamax.scenario.derive import frame_samples_of
from otamax.scenario.loader import Scenario
from otamax.studies.pool import TaskQueue, WorkerPool
from otamax.studies.user_code import StudyCode
from sdr_node.telemetry import RoundTelemetry

_WORTH_WORKERS_S = 1.5  # a worker takes about half of this to start
_MOST_SAMPLES = 1 << 22  # in a frame of all nodes; larger trials share one's memory and use threads


def trials_in_order(
    scenario: Scenario,
    level: Level,
    trials: int,
    trace: bool,
    listeners: Sequence[RunListener],
    pool: WorkerPool | None = None,
) -> Iterator[Result]:
    """Each trial's result, in order.

    This process runs the first, and `listeners` may follow only that, unless one of them records the run.
    """
    here = partial(simulate_trial, scenario, level, listeners=listeners, trace=trace)
    pool = pool or WorkerPool.for_trials(trials)
    stays_here = (
        pool.is_this_process
        or any(listener.folder for listener in listeners)
        or (level == "iq" and len(scenario.nodes) * frame_samples_of(scenario) > _MOST_SAMPLES)
    )
    if stays_here or not (code := StudyCode.of([scenario])).can_be_sent:
        pool.close()  # it may have started ahead
        yield from map(here, range(trials))
        return
    rest = TaskQueue(pool, partial(code.run, _in_a_worker, scenario, level, trace), range(1, trials))
    stopwatch = _Stopwatch(trials - 1, rest.hand_out)
    with closing(pool):
        yield here(0, listeners=[*listeners, stopwatch])
        if stopwatch.has_rung:
            yield from (result for _, result in rest.results(in_order=True))
        else:
            yield from map(here, range(1, trials))


class _Stopwatch(RunListener):
    """Follows the first trial, and rings as soon as that shows the others to be worth workers."""

    def __init__(self, others: int, ring: Callable[[], None]) -> None:
        self._others, self._ring, self._began_s = others, ring, time.monotonic()
        self.has_rung = False

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        least_saved_s = (time.monotonic() - self._began_s) * (self._others - 1)
        if not self.has_rung and least_saved_s >= _WORTH_WORKERS_S:
            self.has_rung = True
            self._ring()


def _in_a_worker(scenario: Scenario, level: Level, trace: bool, trial: int) -> Result:
    return simulate_trial(scenario, level, trial, (), trace, threads=1)
