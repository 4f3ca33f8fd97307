"""Opens every radio in this process, and calibrates and surveys as a run would."""

from contextlib import ExitStack, closing, suppress

from msgspec import structs

from channel_sim.pluto.iiod import PlutoServers
from channel_sim.server import ChannelServer
from otamax.bench.run import Local
from otamax.bench.same_radio import find_pairs
from otamax.doctor.diagnosis import Diagnosis, Finding
from otamax.doctor.timing import TimedRadio, time_rounds
from otamax.engine.calibrator import QUIET_FRAMES, Calibrator
from otamax.engine.interfaces import RunListener
from otamax.engine.simulator import DeviceNodes
from otamax.errors import InputError
from otamax.scenario.derive import medium_of, topology_of
from otamax.scenario.limits import MAX_PROCESSES
from otamax.scenario.loader import Scenario
from otamax.words import list_some
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.host import system
from sdr_node.own.transmit_limits import ANY_SETTING, Limits
from sdr_node.radios import open_radio
from sdr_node.radios.base import Device
from sdr_node.radios.iio_errors import USE_USB

_AGAIN = "Follow that advice, then run the doctor again."


def _uris(scenario: Scenario, where: Local, stack: ExitStack) -> list[str]:
    named = where.named_radios(scenario)
    if any(named):
        try:
            where.limits.check(scenario.radio)
        except RefusedError as error:
            raise InputError(f"{scenario.source}: {error}") from error
    if all(named):
        return [str(uri) for uri in named]
    medium = medium_of(scenario, topology_of(scenario))
    server = (
        PlutoServers(medium) if where.radios == "virtual-pluto" else ChannelServer(medium, scenario.names)
    )
    stack.enter_context(closing(server))
    return [uri or offered for uri, offered in zip(named, server.uris, strict=True)]


def _close(radio: Device) -> None:
    with suppress(RadioError):  # the error that made it unreachable is already on its way
        radio.close()


def _cautions(scenario: Scenario, where: Local) -> list[Finding]:
    """What can be said before any radio is opened."""
    named = dict(zip(scenario.names, where.named_radios(scenario), strict=True))
    advice = "Settle that before you run on the radios."
    found = [
        Finding("warning", "would-refuse", [], text, advice) for text in where.rehearsal_warnings(scenario)
    ]
    if scenario.changes_over_time and not any(named.values()):
        text = "The scenario's links change over time, and these are the ones at 0 s."
        found.append(Finding("warning", "motion", [], text, "A run's report shows the others."))
    over_ip = [name for name, uri in named.items() if uri and uri.startswith("ip:")]
    if over_ip and system.KEEPS_CLOSED_PORTS:
        text = (
            f"{list_some(over_ip)}: over ip:, each frame takes one or two of this host's ports. "
            "Windows keeps them for minutes, so a long run can run out of ports."
        )
        found.append(Finding("warning", "ports", over_ip, text, f"{USE_USB}."))
    return found


def examine(scenario: Scenario, where: Local, listener: RunListener) -> Diagnosis:
    if len(scenario.nodes) > MAX_PROCESSES:
        raise InputError(f"{scenario.source}: `doctor` examines at most {MAX_PROCESSES} radios.")
    diagnosis = Diagnosis(scenario, findings=_cautions(scenario, where))
    with ExitStack() as stack:
        radios = _open_all(diagnosis, _uris(scenario, where, stack), stack, listener)
        try:
            _drop_second_names(diagnosis, radios)
            _configure_all(diagnosis, radios)
            if radios:
                _measure(
                    diagnosis,
                    radios,
                    where.limits if any(where.named_radios(scenario)) else ANY_SETTING,
                    listener,
                )
        except NodeError as error:
            diagnosis.findings.append(Finding("fault", "dropped-out", [], str(error), _AGAIN))
    return diagnosis


def _unreachable(diagnosis: Diagnosis, name: str, error: NodeError) -> None:
    diagnosis.findings.append(Finding("fault", "unreachable", [name], f"{name}: {error}", _AGAIN))


def _open_all(
    diagnosis: Diagnosis, uris: list[str], stack: ExitStack, listener: RunListener
) -> dict[str, Device]:
    radios = {}
    for name, uri in zip(diagnosis.scenario.names, uris, strict=True):
        listener.status(f"opening {uri}")
        diagnosis.radios[name] = {"uri": uri, "answers": False}
        try:
            radios[name] = open_radio(uri, name)
        except NodeError as error:
            _unreachable(diagnosis, name, error)
        else:
            stack.callback(_close, radios[name])
            diagnosis.radios[name] |= {"answers": True, **radios[name].identity}
    return radios


def _drop_second_names(diagnosis: Diagnosis, radios: dict[str, Device]) -> None:
    advice = (
        "Every Pluto ships with the same address. "
        "Name each as `otamax init` does, or give each its own subnet."
    )
    for first, second in find_pairs(radios):
        text = f"{first} and {second} are the same radio."
        diagnosis.findings.append(Finding("fault", "shared-radio", [first, second], text, advice))
        del radios[second]


def _configure_all(diagnosis: Diagnosis, radios: dict[str, Device]) -> None:
    for name, radio in list(radios.items()):
        try:
            radio.configure(diagnosis.scenario.radio)
            diagnosis.details[name] = radio.describe()
        except NodeError as error:
            _unreachable(diagnosis, name, error)
            del radios[name]


def _measure(diagnosis: Diagnosis, radios: dict[str, Device], limits: Limits, listener: RunListener) -> None:
    scenario, timed = diagnosis.scenario, [TimedRadio(radio) for radio in radios.values()]
    nodes = tuple(node for node in scenario.nodes if node.name in radios)
    usable = structs.replace(scenario, nodes=nodes, calibrate=True, protocol="finite-time", winner=False)
    group = DeviceNodes(usable, timed, list(radios.values()), limits)
    calibrator = Calibrator(group, usable, [listener])
    calibrator.calibrate(0, survey=True, quiet_frames=QUIET_FRAMES)
    diagnosis.interpret(list(radios), calibrator)
    listener.status("timing a round")
    times, captures = time_rounds(group, structs.replace(usable, nodes=scenario.nodes), timed)
    for (name, radio), own, capture in zip(radios.items(), times, captures, strict=True):
        diagnosis.radios[name] |= own
        diagnosis.details[name] = radio.describe() | {"capture": capture}
