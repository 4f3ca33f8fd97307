"""A whole bench run: gather, calibrate, run the trials, and leave every radio silent."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from channel_sim.topology import Topology
from otamax.bench.controller import Controller
from otamax.bench.launcher import Launcher
from otamax.bench.link import ControlLink
from otamax.engine.calibrator import Calibrator
from otamax.engine.interfaces import RunListener
from otamax.engine.result import Result
from otamax.engine.runner import TrialRunner
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import check_pace, check_size, check_values, protocol_of, topology_of
from otamax.scenario.limits import MAX_PROCESSES
from otamax.scenario.loader import Scenario
from otamax.words import radio_kinds
from sdr_node.errors import RefusedError
from sdr_node.transmit_limits import Limits

Say = Callable[[str], None]


@dataclass(frozen=True)
class Local:
    """Start the processes here. `radios` is the simulated kind, if the user has named one."""

    radios: str | None = None
    limits: Limits = field(default_factory=Limits)

    @classmethod
    def from_flags(cls, radios: str | None, max_tx_gain_db: float | None, bands: list[str] | None) -> "Local":
        try:
            return cls(radios and str(radios), Limits.from_flags(max_tx_gain_db, bands))
        except RefusedError as error:
            raise InputError(str(error)) from error

    def named_radios(self, scenario: Scenario) -> list[str | None]:
        """Each node's own radio. If all have one, naming a simulated kind can only mean a rehearsal."""
        named = [node.radio for node in scenario.nodes]
        return [None] * len(named) if self.radios is not None and all(named) else named


@dataclass(frozen=True)
class Remote:
    """Wait for nodes that someone else starts."""

    address: str
    keys: Path | None = None
    wait_s: float = 120.0


def check_bench(scenario: Scenario, where: Local | Remote) -> None:
    protocol_of(scenario)
    check_pace(scenario)
    if isinstance(where, Remote):
        return
    if where.radios not in (None, "sim", "virtual-pluto"):
        raise InputError(f'there are no radios of the kind "{where.radios}". Choose sim or virtual-pluto.')
    if len(scenario.nodes) > MAX_PROCESSES:
        raise InputError(f"{scenario.source}: `run` starts at most {MAX_PROCESSES} nodes. Use `simulate`.")
    owners: dict[str, str] = {}
    for name, uri in zip(scenario.names, where.named_radios(scenario), strict=True):
        if uri and not uri.startswith("sim:") and owners.setdefault(uri, name) != name:
            raise InputError(
                f'nodes "{owners[uri]}" and "{name}" use the same radio, {uri}. Give each its own.'
            )
    check_values(scenario)
    check_size(scenario)


@contextmanager
def _undisturbed() -> Iterator[None]:
    """A second Ctrl-C must not cut short the powering down."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def open_bench(scenario: Scenario, where: Local | Remote, folder: Path, say: Say) -> Iterator[Controller]:
    """`folder` holds the resolved scenario, and takes the processes' logs."""
    stack, finished = ExitStack(), False
    try:
        launcher = None
        if isinstance(where, Local):
            launcher = Launcher(scenario, folder, say)
            stack.callback(launcher.stop)
            link = ControlLink("tcp://127.0.0.1:*", scenario.names)
        else:
            link = ControlLink(where.address, scenario.names, where.keys)
            say(f"Waiting for {len(scenario.nodes)} nodes at {link.address}")
        stack.callback(link.close)
        controller = Controller(scenario, link, say, launcher)
        stack.callback(lambda: controller.dismiss(finished or launcher is not None))
        if launcher is not None and isinstance(where, Local):
            named = where.named_radios(scenario)
            if scenario.nodes[0].radio and not named[0]:
                say(f"Using --radios {where.radios} in place of the radios that the scenario names.")
            launcher.start_radios(where.radios or "sim", named)
            launcher.start_nodes(link.address, where.limits)
        yield controller
        finished = True
    finally:
        with _undisturbed():
            stack.close()


def run_trials(
    scenario: Scenario,
    controller: Controller,
    where: Local | Remote,
    listeners: Sequence[RunListener],
    trials: int,
    trace: bool,
) -> Iterator[Result]:
    """The radios and the network stay the same from trial to trial, as on a real bench."""
    calibrator = Calibrator(controller, scenario, listeners)
    links: Topology | None = None
    kinds: str | None = None
    calibrated = False
    for number in range(trials):
        trial = TrialRunner(scenario, "bench", number, controller, listeners, calibrator, kinds, trace)
        first_wait_s = where.wait_s if isinstance(where, Remote) else 30.0 + len(scenario.nodes)
        for listener in listeners:
            listener.status(f"waiting for {len(scenario.nodes)} nodes")
        gathered = False
        try:
            if controller.gather(scenario.timeout_s if number else first_wait_s, everyone=number == 0):
                calibrated, radios = False, controller.radios()
                trial.radios = kinds = radio_kinds(radios)
                for listener in listeners:
                    listener.joined(radios)
            gathered = True
            if calibrated:
                calibrator.realign(number, 0)
            else:
                calibrator.calibrate(number, survey=kinds != "sim")
                links = calibrator.survey.dependable_links() if calibrator.survey else topology_of(scenario)
                calibrated = True
            assert links is not None
            result = trial.run(links, measured=calibrator.survey is not None)
        except BenchError as error:
            result = trial.fail(error)
        controller.rest(complete=result.bench_error is None)
        yield result
        if result.bench_error is not None and (not gathered or number == trials - 1):
            raise BenchError(result.bench_error)
