"""Running a scenario, for Python programs and the command line alike."""

import logging
import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from msgspec import structs

from otamax.bench.run import Local, Remote
from otamax.bench.serving.server import serve
from otamax.engine.interfaces import RunListener
from otamax.engine.result import Result
from otamax.engine.run.locality_check import check_locality
from otamax.engine.run.simulator import Level, check_simulation
from otamax.engine.run.trial import Trial, run_to_the_end
from otamax.errors import BenchError, InputError
from otamax.formats.text.words import shorten
from otamax.network import Network, open_bench_session
from otamax.record.writer import Recorder
from otamax.scenario.derive import check_values
from otamax.scenario.loader import Scenario
from otamax.studies.pool import WorkerPool
from otamax.studies.trials import trials_in_order
from sdr_node.config import DEFAULT_BANDS_MHZ, DEFAULT_MAX_TX_GAIN_DB, Limits
from sdr_node.host import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from otamax.studies.stored_sweep import SweepResult

_RADIOS_UNUSED = (
    'Every node names a radio, but `connect` simulates by default. Pass level="bench" to use the radios, or '
    'level="iq" to simulate without this warning.'
)


def _count(name: str, given: object) -> int:
    """The argument as a whole number of at least 1, or an InputError. 1e2 counts as 100."""
    if (
        not isinstance(given, Real)
        or isinstance(given, bool)
        or not 1 <= float(given) < math.inf
        or given % 1
    ):
        raise InputError(f"{name} is {shorten(repr(given))}. Ask for a whole number, and at least 1.")
    return int(float(given))


def _check_samples(level: str, record_iq: bool) -> None:
    if record_iq and level == "ideal":
        raise InputError("the ideal level has no samples to record. Use the level iq.")


def simulated_results(
    scenario: Scenario,
    level: Level,
    trials: int,
    trace: bool,
    out: Path | None,
    record_iq: bool,
    listeners: Sequence[RunListener] = (),
    pool: WorkerPool | None = None,
) -> Generator[Result, None, None]:
    trials = _count("trials", trials)
    check_simulation(scenario, level)
    _check_samples(level, record_iq)
    check_locality([scenario])
    recorders = [Recorder(scenario, level, out, record_iq)] if out is not None or record_iq else []
    try:
        yield from trials_in_order(scenario, level, trials, trace, [*recorders, *listeners], pool)
    finally:
        for recorder in recorders:
            recorder.close()


def bench_results(
    scenario: Scenario,
    where: Local | Remote,
    trials: int,
    trace: bool,
    out: Path | None,
    record_iq: bool,
    say: Callable[[str], None],
    listeners: Sequence[RunListener] = (),
) -> Generator[Result, None, None]:
    trials = _count("trials", trials)
    if isinstance(where, Local):
        check_values(scenario)
    with ExitStack() as stack:
        session = open_bench_session(stack, scenario, where, trace, out, record_iq, say, listeners)
        for number in range(trials):
            session.rewind(number)
            yield (result := run_to_the_end(Trial(session, number)))
            if result.bench_error is not None and (not session.gathered or number == trials - 1):
                raise BenchError(result.bench_error)


def served_results(
    scenario: Scenario,
    where: Remote,
    questions: int | None,
    trace: bool,
    out: Path | None,
    record_iq: bool,
    say: Callable[[str], None],
    listeners: Sequence[RunListener] = (),
) -> Generator[Result, None, None]:
    """The results of the questions that robots ask: so many, or with None all."""
    with ExitStack() as stack:
        session = open_bench_session(stack, scenario, where, trace, out, record_iq, say, listeners)
        yield from islice(serve(session), questions)


def connect(
    scenario: Scenario,
    *,
    level: Literal["ideal", "iq", "bench"] | None = None,
    radios: Literal["sim", "virtual-pluto"] | None = None,
    trace: bool = False,
    out: str | Path | None = None,
    record_iq: bool = False,
    max_tx_gain_db: float = DEFAULT_MAX_TX_GAIN_DB,
    bands_mhz: Sequence[tuple[float, float]] = DEFAULT_BANDS_MHZ,
    bind: str | None = None,
    keys: str | Path | None = None,
    wait_s: float = Remote.wait_s,
) -> Network:
    """Open a network, and ask it for many maxima: `with connect(scenario) as network: network.ask(values)`.

    `level` is "ideal" or "iq", as for `simulate`, or "bench", as for `run_bench`. It is "bench" if `radios`,
    `bind` or `keys` is given, and else "iq". Other levels ignore the arguments for radios.
    With `bind`, an address such as "tcp://127.0.0.1:5570", or a folder of `keys`, you start the nodes by
    hand, and they have `wait_s` to join. The other arguments are those of `run_bench`.
    """
    by_hand = bind is not None or keys is not None
    if not isinstance(scenario, Scenario):
        raise InputError("`connect` needs a Scenario. Make one with `load_scenario` or `build_scenario`.")
    if not (level or by_hand or radios) and all(node.radio for node in scenario.nodes):
        logging.getLogger("otamax").warning(_RADIOS_UNUSED)
        scenario = structs.replace(scenario, warnings=(*scenario.warnings, _RADIOS_UNUSED))
    level = level or ("bench" if by_hand or radios else "iq")
    if level not in ("ideal", "iq", "bench"):
        raise InputError(f'there is no level "{level}". Choose ideal, iq or bench.')
    if level == "bench" and by_hand and radios is not None:
        raise InputError("nodes that are started by hand choose their own radios. Remove `radios`.")
    _check_samples(level, record_iq)
    remote = Remote(bind or DEFAULT_ADDRESS, None if keys is None else Path(keys), wait_s)
    bench = remote if by_hand else Local(radios, Limits(max_tx_gain_db, tuple(bands_mhz)))
    folder, say = None if out is None else Path(out), logging.getLogger("otamax").info
    return Network(scenario, bench if level == "bench" else level, trace, folder, record_iq, say)


def simulate(
    scenario: Scenario,
    *,
    level: Level = "iq",
    trials: int = 1,
    trace: bool = False,
    out: str | Path | None = None,
    record_iq: bool = False,
) -> list[Result]:
    """Simulate so many `trials` on every core, and return a Result for each. Raises InputError.

    `level` is "iq", which simulates every sample, or "ideal", the paper's channel with no noise.
    With `trace`, a result keeps every round's states. `out` is a folder for a record of the run, and with
    `record_iq` a record also keeps the captured samples.
    """
    return list(
        simulated_results(scenario, level, trials, trace, None if out is None else Path(out), record_iq)
    )


def run_bench(
    scenario: Scenario,
    *,
    radios: Literal["sim", "virtual-pluto"] | None = None,
    trials: int = 1,
    trace: bool = False,
    out: str | Path | None = None,
    record_iq: bool = False,
    max_tx_gain_db: float = DEFAULT_MAX_TX_GAIN_DB,
    bands_mhz: Sequence[tuple[float, float]] = DEFAULT_BANDS_MHZ,
) -> list[Result]:
    """Start a process for each node, run so many `trials`, and return a Result for each.

    Nodes use the radios that the scenario names, and else simulated ones. `radios`, "sim" or "virtual-pluto",
    is their kind; if every node names a radio, it replaces them all. Real radios refuse a gain above
    `max_tx_gain_db`, and a signal outside the (low, high) pairs of `bands_mhz`.
    The record goes to `out`, or else under runs/. `trace` and `record_iq` are as for `simulate`.
    Raises InputError, or BenchError if the bench fails for good; the record then keeps the rest.
    """
    where = Local(radios, Limits(max_tx_gain_db, tuple(bands_mhz)))
    folder = None if out is None else Path(out)
    return list(
        bench_results(scenario, where, trials, trace, folder, record_iq, logging.getLogger("otamax").info)
    )


def sweep(
    scenario: Scenario | str | Path,
    vary: Mapping[str, Iterable[object]],
    *,
    trials: int | None = None,
    level: Level = "iq",
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    reliability: float | None = None,
) -> "SweepResult":
    """Simulate `trials` for each combination of settings, as in `vary={"channel.snr_db": [0, 10]}`.

    `level` is as for `simulate`. With a `reliability` such as 0.99, each combination gets the cheapest frame
    and duration that reach it. `trials` is 100 by default, or then the fewest that can show that reliability.
    CSV files and figures go to `out`, or else under results/, and the same call resumes there. If the sweep
    runs code of your own, it does so only with `resume`, by which you say that neither that code nor a file
    that it reads has changed. `workers` is the number of processes, and `scheduler` the address of a Dask
    cluster. It returns what `load_sweep` does. Raises InputError.
    """
    from otamax.studies.reliability import Reliability
    from otamax.studies.sweep import DEFAULT_TRIALS, Axis, Sweep

    trials = None if trials is None else _count("trials", trials)
    workers = None if workers is None else _count("workers", workers)
    goal = None if reliability is None else Reliability.checked(reliability, trials)
    axes = [Axis.of(key, values) for key, values in vary.items()]
    if not axes:
        raise InputError('a sweep needs a key to vary, as in {"rounds": [20, 40]}.')
    source = scenario if isinstance(scenario, Scenario) else Path(scenario)
    log = logging.getLogger("otamax")
    study = Sweep(source, [], axes, level, None if out is None else Path(out), resume, goal)
    if study.resume_warning:
        log.warning(study.resume_warning)
    found = study.run(trials or DEFAULT_TRIALS, workers, scheduler, log.debug, log.info)
    for warning in found.warnings:
        if warning not in (*study.warnings, study.resume_warning):  # the former are the scenario's own
            log.warning(warning)
    return found
