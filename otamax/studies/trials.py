"""A scenario's trials in order, on every core."""

import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future

from otamax.engine.interfaces import RunListener
from otamax.engine.result import Result
from otamax.engine.simulator import Level, simulate_trial
from otamax.engine.threads import cores
from otamax.errors import BenchError
from otamax.scenario.derive import frame_samples_of
from otamax.scenario.loader import Scenario
from otamax.studies.pool import processes
from otamax.studies.user_code import as_it_is_here
from sdr_node.protocols.registry import lend

_WORTH_WORKERS_S = 1.5  # a worker takes about half of this to start
_MOST_SAMPLES = 1 << 22  # in a frame of all nodes; larger trials share one's memory and use threads


def trials_in_order(
    scenario: Scenario, level: Level, trials: int, trace: bool, listeners: Sequence[RunListener]
) -> Iterator[Result]:
    """This process runs trials too, and `listeners` follow only those, unless one of them keeps the run."""
    started_s = time.monotonic()
    yield simulate_trial(scenario, level, 0, listeners, trace)
    alone = (
        cores() == 1
        or (time.monotonic() - started_s) * (trials - 2) < _WORTH_WORKERS_S
        or any(listener.folder for listener in listeners)
        or (level == "iq" and len(scenario.nodes) * frame_samples_of(scenario) > _MOST_SAMPLES)
    )
    if alone or (protocol := as_it_is_here(scenario)) is None:
        yield from (simulate_trial(scenario, level, trial, listeners, trace) for trial in range(1, trials))
        return
    with processes(min(cores(), trials - 1) - 1) as (executor, width):
        ahead: dict[int, Future[Result] | Result] = {}
        untaken = 1
        try:
            for wanted in range(1, trials):
                while not _is_ready(ahead.get(wanted)) and untaken < trials and len(ahead) < 16 * width:
                    busy = sum(not _is_ready(entry) for entry in ahead.values())
                    if busy < width and untaken < trials - 1:
                        ahead[untaken] = executor.submit(
                            _in_a_worker, protocol, scenario, level, untaken, trace
                        )
                    else:
                        ahead[untaken] = simulate_trial(scenario, level, untaken, listeners, trace, threads=1)
                    untaken += 1
                entry = ahead.pop(wanted)
                yield entry if isinstance(entry, Result) else entry.result()
        except BrokenExecutor as error:
            raise BenchError(
                "a worker died, perhaps for want of memory. Use fewer nodes or cores."
            ) from error


def _in_a_worker(protocol: bytes, scenario: Scenario, level: Level, trial: int, trace: bool) -> Result:
    lend(scenario.protocol, pickle.loads(protocol))
    return simulate_trial(scenario, level, trial, (), trace)


def _is_ready(entry: Future[Result] | Result | None) -> bool:
    return isinstance(entry, Result) or (entry is not None and entry.done())
