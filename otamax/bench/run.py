"""Opens a bench, and leaves every radio silent however it is closed."""

import secrets
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from msgspec import structs

from otamax.bench.controller import Controller, configuration
from otamax.bench.launcher import Launcher
from otamax.bench.link import ControlLink
from otamax.bench.rehearsal import radio_named_twice, refusals, tones_beyond_the_band
from otamax.errors import InputError
from otamax.formats.limits import MAX_PROCESSES
from otamax.scenario.derive import check_protocol, check_size
from otamax.scenario.loader import Scenario
from otamax.scenario.user_fading import check_fading
from sdr_node.config import MAX_NODES, Limits
from sdr_node.errors import RefusedError
from sdr_node.host import system
from sdr_node.radios import PLUTO_SCHEMES, check_uri
from sdr_node.runtime import messages

Say = Callable[[str], None]
C = TypeVar("C", bound=Controller)

_START_S = 30.0  # for node processes on this host, and a second more for each


@dataclass(frozen=True)
class Local:
    """A bench whose processes start on this host. `radios` is the simulated kind, if the user named one."""

    radios: str | None = None
    limits: Limits = field(default_factory=Limits)

    @classmethod
    def from_flags(cls, radios: str | None, max_tx_gain_db: float | None, bands: list[str] | None) -> "Local":
        try:
            return cls(radios and str(radios), Limits.from_flags(max_tx_gain_db, bands))
        except RefusedError as error:
            raise InputError(str(error)) from error

    def named_radios(self, scenario: Scenario) -> list[str | None]:
        """Each node's radio URI, or None. If all have one, naming a simulated kind means a rehearsal."""
        named = [node.radio for node in scenario.nodes]
        return [None] * len(named) if self.radios is not None and all(named) else named

    def rehearsal_warnings(self, scenario: Scenario) -> list[str]:
        """What real radios would refuse, if the simulated ones are Plutos or replace named ones."""
        replaces = any(node.radio for node in scenario.nodes)
        is_rehearsal = not any(self.named_radios(scenario)) and (replaces or self.radios == "virtual-pluto")
        return refusals(scenario, self.limits) if is_rehearsal else []

    def spectrum_warnings(self, scenario: Scenario) -> list[str]:
        """What real Plutos may radiate outside the allowed bands."""
        has_plutos = any(
            uri and uri.partition(":")[0] in PLUTO_SCHEMES for uri in self.named_radios(scenario)
        )
        return tones_beyond_the_band(scenario.radio, self.limits) if has_plutos else []


@dataclass(frozen=True)
class Remote:
    """A bench whose nodes someone else starts, and which connect to `address`."""

    address: str
    keys: Path | None = None
    wait_s: float = 120.0


def first_wait_s(scenario: Scenario, where: Local | Remote) -> float:
    """How long to wait for the nodes to join before the first trial."""
    return where.wait_s if isinstance(where, Remote) else _START_S + len(scenario.nodes)


def with_nonce(scenario: Scenario, where: Local | Remote) -> Scenario:
    """The scenario with a random nonce, unless the air is this run's simulator.

    Others may use a shared air with the very same scenario and seed.
    """
    if isinstance(where, Local) and not any(where.named_radios(scenario)):
        return scenario
    return structs.replace(scenario, nonce=1 + secrets.randbits(62))


def check_bench(scenario: Scenario, where: Local | Remote) -> None:
    """Raise InputError if the scenario cannot run on this bench, before anything is started."""
    check_protocol(scenario)
    if len(messages.encode(configuration(scenario, MAX_NODES, 2**63, 2**63))) > messages.MAX_ORDER_BYTES:
        raise InputError(
            f"{scenario.source}: the options, and with `winner` the names, do not fit into a "
            "control message. Shorten them."
        )
    if isinstance(where, Remote):
        return
    if not all(where.named_radios(scenario)):
        check_fading(scenario)
    if where.radios not in (None, "sim", "virtual-pluto"):
        raise InputError(f'there are no radios of the kind "{where.radios}". Choose sim or virtual-pluto.')
    if len(scenario.nodes) > MAX_PROCESSES:
        raise InputError(f"{scenario.source}: `run` starts at most {MAX_PROCESSES} nodes. Use `simulate`.")
    if twice := radio_named_twice(scenario.names, where.named_radios(scenario)):
        raise InputError(twice)
    try:
        for uri in filter(None, where.named_radios(scenario)):
            check_uri(uri)
    except RefusedError as error:
        raise InputError(f"{scenario.source}: {error}") from error
    check_size(scenario)


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Ignore Ctrl-C and its like within, so that a second one cannot cut short the powering down."""
    numbers = (
        (signal.SIGINT, *system.ENDING_SIGNALS)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def open_bench(
    scenario: Scenario, where: Local | Remote, folder: Path, say: Say, kind: type[C]
) -> Iterator[C]:
    """Start what the bench needs, and yield a controller of this `kind`.

    `folder` holds the resolved scenario, and takes the processes' logs.
    """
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
        controller = kind(scenario, link, say, launcher)
        stack.callback(lambda: controller.dismiss((finished and kind.ends_nodes) or launcher is not None))
        if launcher is not None and isinstance(where, Local):
            named = where.named_radios(scenario)
            if scenario.nodes[0].radio and not named[0]:
                say(f"Using --radios {where.radios} in place of the radios that the scenario names.")
            launcher.start_radios(where.radios or "sim", named)
            controller.channel = launcher.steered
            launcher.start_nodes(link.address, where.limits)
        yield controller
        finished = True
    finally:
        with _undisturbed():
            stack.close()
