"""Drives node processes through trials. The last answer starts the next step; nothing sleeps."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from enum import Enum, auto

import msgspec
import numpy as np

from baseband.arrays import Bools, Floats
from otamax.bench.dispatcher import Dispatcher, Supervisor
from otamax.bench.link import ControlLink
from otamax.bench.roster import Member
from otamax.engine.interfaces import SPECTRUM_ROUNDS, Channel, Turnout
from otamax.errors import BenchError
from otamax.scenario.derive import as_value, protocol_of
from otamax.scenario.loader import Scenario
from sdr_node.config.settings import Rules
from sdr_node.link.calibration import Cue
from sdr_node.link.transceiver import Keep
from sdr_node.protocols.traits import Ending
from sdr_node.radios.base import SelfTest
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.messages import Begin, Done, Listen
from sdr_node.telemetry import OF_EACH_ELEMENT, Arrays, RoundTelemetry


class _Mode(Enum):
    """What the nodes were last told."""

    SILENT = auto()
    IN_ROUNDS = auto()  # they are on the air, and take each round together
    READY_TO_RUN = auto()  # the next step lets each take all its steps at its own pace
    RUNNING = auto()


_FREE = (_Mode.READY_TO_RUN, _Mode.RUNNING)
_AFTER_A_PAUSE = {_Mode.IN_ROUNDS: _Mode.SILENT, _Mode.RUNNING: _Mode.READY_TO_RUN}


@dataclass
class _Begun:
    value: Floats


def _shape_of(told: float | list[float]) -> tuple[int, ...]:
    return (len(told),) if isinstance(told, list) else ()


def _is_finite(told: float | list[float]) -> bool:
    return all(map(math.isfinite, told)) if isinstance(told, list) else math.isfinite(told)


class Controller(Dispatcher):
    """A NodeGroup whose nodes are processes."""

    ends_nodes = True  # that were started by hand, once it has finished

    def __init__(
        self,
        scenario: Scenario,
        link: ControlLink,
        say: Callable[[str], None],
        supervisor: Supervisor | None = None,
    ) -> None:
        super().__init__(scenario, link, say, supervisor)
        self._absent: tuple[int, ...] = ()  # as of the last round's end, which is what a replay can know
        self._mode = _Mode.SILENT
        self._elements: tuple[int, ...] = ()  # the shape of one node's value in this trial
        self._question: int | None = None  # its number, if robots have asked it
        self.keeps_all_samples = False
        self.channel: Channel | None = None  # if the supervisor runs one for all nodes

    def self_test(self, which: Bools) -> dict[int, SelfTest]:
        nodes = np.flatnonzero(which & self.present).tolist()
        answers = self.ask(lambda _, ticket, seq: messages.TestRadio(ticket, seq), nodes)
        found = {}
        for node, done in answers.items():
            with suppress(msgspec.ValidationError):  # its radio has none
                found[node] = msgspec.convert(done.notes, SelfTest)
        return found

    def read_back(self) -> dict[int, str]:
        answers = self.ask(lambda _, ticket, seq: messages.ReadBack(ticket, seq))
        return {node: text for node, done in answers.items() if (text := done.notes.get("changes"))}

    def expect(self, turnout: Turnout) -> None:
        self._question = turnout.question
        self._leave_out(turnout.away)

    def hear_robots(self) -> dict[int, Member]:
        """Between trials, after a short wait for messages: the nodes whose programs have asked anything."""
        if self._pump():
            self.catch_up()
        members, now_s = self._roster.members, time.monotonic()
        return {
            node: own for node, own in members.items() if own.asked and self._roster.is_ready(node, now_s)
        }

    def decline(self, member: Member, latest: int, reason: str) -> None:
        assert member.asked is not None
        number, member.waits_until_s = member.asked.question.number, -math.inf
        text = reason[: messages.MAX_TEXT]
        self._link.send(member.peer, messages.Decline(member.hello.ticket, number, latest, text))

    def begin(self, rules: Rules, values: Floats) -> Floats:
        def order(node: int, ticket: int, seq: int) -> Begin:
            return Begin(ticket, seq, rules, as_value(values[node]), self._question)

        self._mode = _Mode.SILENT
        self._runs.clear()
        self._steps.clear()
        self._outside, self._elements = {}, values.shape[1:]
        own = self._collect(self.ask(order), _Begun).value
        for node, reading in self._outside.items():
            own[node] = reading if np.shape(reading) == self._elements else np.nan
        self._absent = self.absent
        return own

    def offer(self, readings: Floats, is_new: bool) -> Floats:
        def order(node: int, ticket: int, seq: int) -> messages.Offer:
            return messages.Offer(
                ticket, seq, is_new, None if np.isnan(readings[node]) else float(readings[node])
            )

        own = np.full(len(readings), np.nan)
        for node, done in self.ask(order).items():
            reading = done.telemetry.get("value")
            own[node] = reading if isinstance(reading, float) else np.nan
        return own

    def _exchange(self, cue: Cue | None, with_samples: bool = False) -> dict[int, Done]:
        self._mode = _Mode.READY_TO_RUN if self._mode in _FREE else _Mode.IN_ROUNDS
        self.ask(lambda _, ticket, seq: messages.Transmit(ticket, seq, cue, self._absent))
        return self.ask(lambda _, ticket, seq: Listen(ticket, seq, with_samples))

    def let_run_free(self) -> None:
        """For the rest of this trial, nodes with steps of their own do not wait for each other."""
        if protocol_of(self._scenario).ending is Ending.OWN_STEPS:
            self._mode = _Mode.READY_TO_RUN

    def _next_steps(self) -> dict[int, Done]:
        """Each free-running node's next report. The nodes do not wait for it to be read."""
        if self._mode is _Mode.READY_TO_RUN:
            self._mode = _Mode.RUNNING
            # For a spectrum. In full duplex, all nodes send and listen in their first step.
            few = SPECTRUM_ROUNDS if self._scenario.radio.duplex == "half" else 1
            count = self._scenario.rounds if self.keeps_all_samples else few
            self._runs.add(self._seq + 1)
            self.ask(lambda _, ticket, seq: messages.Run(ticket, seq, count))
        self._await(list(self._active), self._steps.__getitem__)
        return {node: self._steps[node].popleft() for node in self._active}

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        return self._collect(self._exchange(cue), kind)

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        answers = self._next_steps() if self._mode in _FREE else self._exchange(None, keep is not None)
        telemetry = self._collect(answers, RoundTelemetry)
        self._absent = self.absent
        if keep is not None:
            for node in self._active:
                if samples := answers[node].samples:  # in half duplex, a sender has none
                    keep(node, np.frombuffer(samples, dtype=np.complex64, count=len(samples) // 8))
        return telemetry

    def _collect(self, answers: dict[int, Done], kind: type[Arrays]) -> Arrays:
        required = {field.name: field.default is MISSING for field in fields(kind)}  # type: ignore[arg-type]
        shapes = {key: self._elements if key in OF_EACH_ELEMENT else () for key in required}
        columns = {key: np.full((len(self._names), *shapes[key]), np.nan) for key in required}
        for node, done in answers.items():
            told = {key: own for key, own in done.telemetry.items() if key in required}
            is_whole = all(key in told and _is_finite(told[key]) for key in required if required[key])
            if is_whole and all(_shape_of(own) == shapes[key] for key, own in told.items()):
                for key, own in told.items():
                    columns[key][node] = own
            else:
                self._lose(node, "its report was malformed")
        self.require_enough()
        return kind(**columns)

    def pause(self) -> None:
        """Every node goes silent, and keeps its state for the next step."""
        if (paused := _AFTER_A_PAUSE.get(self._mode)) is not None:
            with suppress(BenchError):  # the next step meets it again
                self.ask(lambda _, ticket, seq: messages.Pause(ticket, seq))
            self._mode = paused

    def rest(self, complete: bool) -> None:
        """End a trial: every node goes silent and, if it is `complete`, prints its result."""
        self._mode = _Mode.SILENT
        with suppress(BenchError):
            self.ask(lambda _, ticket, seq: messages.Rest(ticket, seq, complete, self.absent))

    def interrupt(self) -> None:
        """Tell every node to go silent, and wait for none."""
        self._seq, self._mode = self._seq + 1, _Mode.SILENT
        for member in self._active.values():
            self._link.send(member.peer, messages.Rest(member.hello.ticket, self._seq, complete=False))
