"""Gathers the nodes as a run would, and has them test, calibrate, survey and time their radios."""

import tempfile
from pathlib import Path

import numpy as np
from msgspec import structs

from baseband.arrays import Samples
from otamax.bench.doctor.diagnosis import Diagnosis, Finding
from otamax.bench.doctor.examiner import Examiner, NobodyLeftError
from otamax.bench.run import Local, Remote, Say, first_wait_s, open_bench
from otamax.engine.calibration.calibrator import QUIET_FRAMES, Calibrator
from otamax.engine.interfaces import RunListener
from otamax.errors import BenchError, InputError
from otamax.formats.limits import MAX_PROCESSES
from otamax.formats.timetable import Timetables
from otamax.record.layout import SCENARIO
from otamax.scenario.derive import check_protocol, frame_samples_of
from otamax.scenario.loader import Scenario
from otamax.scenario.saving import save_scenario
from otamax.words import list_some
from sdr_node.errors import RefusedError
from sdr_node.host import system
from sdr_node.radios import USE_USB

_AGAIN = "Follow that advice, then run the doctor again."
_ONE_NAME_EACH = (
    "Every Pluto ships with the same address. Name each as `otamax init` does, or give each its own subnet."
)
_TIMED_ROUNDS = 7
_KEPT_SAMPLES, _FULL_SCALE = 4096, 2048  # of a capture in the report, which holds whole counts


def _cautions(scenario: Scenario, where: Local) -> list[Finding]:
    """What can be said before any radio is opened."""
    named = dict(zip(scenario.names, where.named_radios(scenario), strict=True))
    advice = "Settle that before you run on the radios."
    found = [
        Finding("warning", "would-refuse", [], text, advice) for text in where.rehearsal_warnings(scenario)
    ]
    found += [
        Finding("warning", "band-edge", [], text, "Or use cables.")
        for text in where.spectrum_warnings(scenario)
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


def _check(scenario: Scenario, where: Local) -> None:
    if len(scenario.nodes) > MAX_PROCESSES:
        raise InputError(f"{scenario.source}: `doctor` examines at most {MAX_PROCESSES} radios on one host.")
    try:
        if any(where.named_radios(scenario)):
            where.limits.check(scenario.radio)
    except RefusedError as error:
        raise InputError(f"{scenario.source}: {error}") from error


def _as_examined(diagnosis: Diagnosis) -> Scenario:
    """The scenario with calibration on, and with `finite-time` if its protocol cannot run."""
    scenario = structs.replace(diagnosis.scenario, calibrate=True)
    try:
        check_protocol(scenario)
    except InputError as error:
        advice = "Settle that before a run. The round was timed with `finite-time`."
        diagnosis.findings.append(Finding("warning", "protocol", [], str(error), advice))
        plain = {"winner": False, "options": {}, "pace": 1.0, "values": None, "timetables": Timetables()}
        return structs.replace(scenario, protocol="finite-time", **plain)
    return scenario


def examine(
    scenario: Scenario, where: Local | Remote, listener: RunListener, say: Say = lambda text: None
) -> Diagnosis:
    """Open the bench, measure it and close it. A faulty radio is a finding, and not an error."""
    diagnosis = Diagnosis(scenario)
    if isinstance(where, Local):
        _check(scenario, where)
        diagnosis.findings += _cautions(scenario, where)
    examined = _as_examined(diagnosis)
    diagnosis.timed = examined.protocol, frame_samples_of(examined)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("logs").mkdir()
        save_scenario(scenario, folder / SCENARIO)
        with open_bench(examined, where, folder, say, Examiner) as nodes:
            _Examination(diagnosis, examined, nodes, listener).run(first_wait_s(scenario, where))
    return diagnosis


class _Examination:
    """The doctor's steps, which fill a diagnosis. Each goes on with the nodes that are left."""

    def __init__(
        self, diagnosis: Diagnosis, scenario: Scenario, nodes: Examiner, listener: RunListener
    ) -> None:
        self._diagnosis, self._scenario, self._nodes, self._listener = diagnosis, scenario, nodes, listener
        self._names = scenario.names
        self._explained: set[int] = set()  # the absent nodes that have their finding

    def run(self, wait_s: float) -> None:
        try:
            self._gather(wait_s)
            self._describe()
            self._test_radios()
            self._survey()
            self._time_rounds()
            self._describe()
            self._nodes.rest(complete=False)
        except NobodyLeftError:
            pass
        except BenchError as error:
            self._diagnosis.findings.append(Finding("fault", "dropped-out", [], str(error), _AGAIN))
        self._explain_losses("dropped-out")

    def _gather(self, wait_s: float) -> None:
        self._listener.status(f"waiting for {len(self._names)} nodes")
        try:
            self._nodes.gather(wait_s, everyone=True)
        finally:
            identities = self._nodes.identities()
            for node, named in enumerate(self._scenario.nodes):
                identity = identities.get(node, {})
                self._diagnosis.radios[named.name] = {"uri": named.radio, "answers": "kind" in identity}
                self._diagnosis.radios[named.name] |= identity
            self._explain_losses("unreachable")

    def _explain_losses(self, kind: str) -> None:
        """Add a finding for each newly absent node, of this `kind` unless a better one is known."""
        nodes = self._nodes
        for node in sorted(nodes.losses.keys() - self._explained):
            name = self._names[node]
            if node in nodes.second_names:
                first = self._names[nodes.second_names[node]]
                text = f"{first} and {name} are the same radio."
                finding = Finding("fault", "shared-radio", [first, name], text, _ONE_NAME_EACH)
            else:
                cause = "blocked" if node in nodes.blocked else kind
                finding = Finding("fault", cause, [name], f"{name}: {nodes.losses[node]}", _AGAIN)
            if node in nodes.blocked:
                self._diagnosis.radios[name]["self_test"] = "blocked"
            self._diagnosis.findings.append(finding)
            self._explained.add(node)

    def _describe(self) -> None:
        for node, description in self._nodes.describe().items():
            self._diagnosis.details.setdefault(self._names[node], {}).update(description)

    def _test_radios(self) -> None:
        self._listener.status("testing the radios")
        for node, found in self._nodes.self_test(self._nodes.present).items():
            self._diagnosis.note_self_test(self._names[node], found)
            if found.verdict == "blocked":
                self._nodes.drop_blocked(node, found.text)
        self._nodes.require_enough()

    def _survey(self) -> None:
        calibrator = Calibrator(self._nodes, self._scenario, [self._listener])
        calibrator.calibrate(0, survey=True, quiet_frames=QUIET_FRAMES)
        self._diagnosis.interpret(self._nodes.present.copy(), calibrator.found, calibrator.changed)

    def _time_rounds(self) -> None:
        """Time rounds in which every node sends and listens: at once or, in half duplex, in turn."""
        self._listener.status("timing a round")
        even = np.arange(len(self._names)) % 2 == 0
        turns = [even | ~even] if self._scenario.radio.duplex == "full" else [even, ~even]
        times_s = []
        captures: dict[int, Samples] = {}
        for _ in range(_TIMED_ROUNDS):
            rounds = [self._nodes.time_round(sending) for sending in turns]
            times_s.append(np.max([taken_s for taken_s, _ in rounds], axis=0))
            captures |= {node: capture for _, kept in rounds for node, capture in kept.items()}
        medians_ms = np.round(1e3 * np.median(times_s, axis=0), 2)
        for node in np.flatnonzero(np.isfinite(medians_ms).all(axis=1)).tolist():
            name, keys = self._names[node], ("load_ms", "capture_ms", "compute_ms")
            self._diagnosis.radios[name] |= dict(zip(keys, medians_ms[node].tolist(), strict=True))
        for node, capture in captures.items():
            self._diagnosis.details[self._names[node]]["capture"] = _as_counts(capture)


def _as_counts(capture: Samples) -> dict[str, object]:
    """The start of a capture in the converter's whole counts, for the report."""
    counts = np.rint(_FULL_SCALE * capture[:_KEPT_SAMPLES])
    return {
        "i": counts.real.astype(int).tolist(),
        "q": counts.imag.astype(int).tolist(),
        "full_scale": _FULL_SCALE,
    }
