"""Runs the receiver and the protocol over recorded captures again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from msgspec import structs

from baseband.arrays import Floats, Samples
from otamax.engine.calibration.calibrator import SILENCE
from otamax.engine.interfaces import Moment, Turnout
from otamax.engine.result import Result
from otamax.engine.run.session import Session
from otamax.engine.run.simulator import RadioNodes
from otamax.engine.run.trial import Trial, run_to_the_end
from otamax.errors import BenchError, InputError
from otamax.record.iq import data_path, has_capture
from otamax.record.layout import FORMAT
from otamax.record.older_formats import REPLAYS_ALL_OLDER, had_other_senders, why_not_replayable
from otamax.record.reader import (
    StoredRun,
    as_started,
    change_at,
    links_of,
    presence,
    radios_of,
    readings_of,
    starts_of,
)
from otamax.record.scenes import time_in
from otamax.scenario.derive import as_array, frame_samples_of, protocol_of, topology_of
from otamax.scenario.loader import Scenario
from otamax.words import radio_kinds
from sdr_node.config import Rules
from sdr_node.errors import RefusedError
from sdr_node.link import Keep
from sdr_node.telemetry import RoundTelemetry


class _Tape:
    """A radio that sends nothing, and plays back one node's captures."""

    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0
        self.blank = False  # the node was absent in this round

    def capture(self, samples: int) -> Samples:
        if self.blank:
            return np.zeros(samples, dtype=np.complex64)
        if not self._path.is_file() or self._path.stat().st_size < 8 * (self._position + samples):
            raise InputError(
                f"{self._path}: the recording is missing, or ends before the record does. Restore it."
            )
        self._position += samples
        return np.fromfile(self._path, "<c8", samples, offset=8 * (self._position - samples))

    def seek(self, position: int) -> None:
        self._position = position

    def transmit(self, frame: Samples | None) -> None:
        """What was sent is in the other nodes' captures already."""

    def silence(self) -> None:
        """A tape is always silent."""

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        """Tuning and gain are part of the captures."""

    def set_tx_gain(self, gain_db: float) -> None:
        """The transmit gain is part of the captures too."""


def _numbers(stored: list[float | None]) -> Floats:
    """The stored numbers as an array, with 0 for an absent node, which has none."""
    return np.nan_to_num(np.array(stored, dtype=float))


class _TapeNodes(RadioNodes):
    """A NodeGroup that follows one recorded trial, and notes where the replay departs from it."""

    def __init__(
        self, record: StoredRun, scenario: Scenario, trial: int, tapes: list[_Tape], values: Floats
    ) -> None:
        super().__init__(scenario, tapes, one_by_one=record.info["level"] == "bench")
        self._tapes, self._values = tapes, values
        self._x, self._y = record.array("x", trial), record.array("y", trial)
        if protocol_of(scenario).default_steps is not None:
            self._x = np.minimum(self._x, scenario.range[1])  # up to format 3, a grid could end beyond it
        self._takes_recorded_senders = had_other_senders(record.info["format"], scenario)
        self._round = 0
        self._present = presence(record, trial)
        self.present = self._present[0]
        self.losses = dict.fromkeys(range(len(tapes)), "its record ends here")
        self.difference = 0.0
        self.departs_at: int | None = None  # the first round in which the replay differs from the record
        self._offers = readings_of(record, trial)
        for event in [e for e in record.events if e["kind"] == "silence" and e["trial"] <= trial][-1:]:
            silence, (power, i, q) = self.transceiver.calibration.silence, (event[key] for key in SILENCE)
            silence.noise_power[:], silence.dc_offset[:] = _numbers(power), _numbers(i) + 1j * _numbers(q)
        self.was_ended_early = any(e["kind"] == "ended-early" and e["trial"] == trial for e in record.events)

    def expect(self, turnout: Turnout) -> None:
        """The record says who was there."""

    def offer(self, readings: Floats, is_new: bool) -> Floats:
        recorded = self._offers.get(self._round + 1)
        return readings if recorded is None else super().offer(recorded, is_new=True)

    @property
    def has_more(self) -> bool:
        return self._round + 1 < len(self._x)

    def begin(self, rules: Rules, values: Floats) -> Floats:
        super().begin(rules, self._values)
        return self._values

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        self._round += 1
        if self._round == len(self._x):
            raise BenchError("the recording ends before the trial does")
        x, y = self._x[self._round], self._y[self._round] == 1
        absent = np.flatnonzero(~self.present).tolist()
        self.present = self.present & self._present[self._round]
        for tape, here in zip(self._tapes, self.present, strict=True):
            tape.blank = not here
        self.transceiver.transmit(really_sent=y, absent=absent)
        telemetry = self.transceiver.listen()
        if self._takes_recorded_senders:
            telemetry.y = y
        difference = float(np.abs(telemetry.x - x)[self.present].max())
        self.difference = max(self.difference, difference)
        span = self._scenario.range[1] - self._scenario.range[0]
        if self.departs_at is None and (difference > 1e-6 * span or (telemetry.y != y)[self.present].any()):
            self.departs_at = self._round
        return telemetry


@dataclass
class _TapeSession(Session):
    """Its links and its time are the record's."""

    record: StoredRun | None = None
    moment: Moment | None = None  # the latest, once the recorded network has begun to change

    @property
    def changes(self) -> bool:
        return self.moment is not None

    @property
    def steers_links(self) -> bool:
        return self.moment is not None and self.moment.has_links

    def set_scene(self, trial: int, round_: int) -> None:
        assert self.record is not None
        if (moment := change_at(self.record, trial, round_)) is None:
            return
        self.moment = moment
        if moment.trial == trial:
            self.clock.set(time_in(moment, round_, self.clock.round_s))
        if moment.has_links:
            self.links, self.measured = moment.scene.links, False


@dataclass(frozen=True)
class Replayed:
    """One trial as the replay found it, and how that differs from the record."""

    result: Result
    difference: float  # the largest distance from a recorded state
    # The first round in which a replayed state or authorisation differs from the record; None if none does.
    departs_at: int | None


def _replayed(trial: Trial, group: _TapeNodes) -> Result:
    """Replay a trial, and return its result. A trial that its caller ended early ends at the same round."""
    while group.was_ended_early and not trial.done and group.has_more:
        trial.step()
    return trial.result() if group.was_ended_early else run_to_the_end(trial)


@contextmanager
def _naming_the_release(record: StoredRun) -> Iterator[None]:
    """A context that adds a hint to try an earlier release, if an older record's protocol is refused.

    An earlier release may have run a user's protocol that is now refused, as for too long a word.
    """
    try:
        yield
    except InputError as error:
        if record.info["format"] == FORMAT or not isinstance(error.__cause__, RefusedError):
            raise
        raise InputError(f"{error} The record is of an earlier release; try {REPLAYS_ALL_OLDER}.") from error


def _refuse_older_frames(record: StoredRun, scenario: Scenario) -> None:
    """Refuse a record whose frames today's code no longer sends, since the receiver would read nonsense."""
    for start in starts_of(record).values():
        if reason := why_not_replayable(record.info["format"], as_started(scenario, start)):
            raise InputError(
                f"{record.path}: this release cannot replay the record, since {reason}. "
                f"Replay it with {REPLAYS_ALL_OLDER}. Its states, captures and report still open here."
            )


def replay(record: StoredRun, scenario: Scenario, trace: bool = False) -> Iterator[Replayed]:
    """Each trial again. `scenario` is the record's own, perhaps with other receiver settings."""
    if not record.info.get("iq"):
        raise InputError(f"{record.path} holds no captures. Run again with --record-iq.")
    if not record.trials:
        raise InputError(f"{record.path} holds no rounds, so there is nothing to replay.")
    _refuse_older_frames(record, scenario)
    tapes = [_Tape(data_path(record.path, node, name)) for node, name in enumerate(record.names)]
    used = np.zeros(len(tapes), dtype=int)  # samples
    for number, start in starts_of(record).items():
        as_run = structs.replace(as_started(scenario, start), hops=start["hops"])
        for tape, position in zip(tapes, used.tolist(), strict=True):
            tape.seek(position)
        took_part, sent = presence(record, number)[1:], record.array("y", number)[1:] == 1
        used += (took_part & has_capture(scenario, sent)).sum(axis=0) * frame_samples_of(as_run)
        links, measured = links_of(record, number) or (topology_of(scenario, number), False)
        values = as_array(start["values"], as_run.elements)
        group = _TapeNodes(record, scenario, number, tapes, values)
        radios = radio_kinds(radios_of(record))
        session = _TapeSession(
            as_run, record.info["level"], group, links, measured, radios=radios, trace=trace, record=record
        )
        session.clock.set(start.get("time_s", 0.0))
        needs_values = scenario.timetables.readings is not None or as_run.elements != scenario.elements
        turnout = Turnout(tuple(start.get("without", ())), question=start.get("question"))
        with _naming_the_release(record):
            result = _replayed(
                Trial(session, number, values if needs_values else None, turnout=turnout), group
            )
        if group.departs_at is not None:
            note = (
                f"The replay departs from the record in round {group.departs_at}. "
                "The captures still hold what "
                "the nodes sent then, so from there on it shows this receiver, and not a whole new run."
            )
            result = replace(result, warnings=[*result.warnings, note])
        overhead = next((old.overhead_frames for old in record.results if old.trial == number), None)
        yield Replayed(
            replace(result, record=str(record.path), overhead_frames=overhead),
            group.difference,
            group.departs_at,
        )
