"""The controller: it gathers the node processes of a bench, and drives them through trials.

The last reply to one step starts the next, so nothing sleeps.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any

import msgspec
import numpy as np

from baseband.arrays import Bools, Floats
from otamax.bench.dispatcher import Dispatcher, Supervisor
from otamax.bench.link import ControlLink
from otamax.bench.member import NOT_JOINED, PRESENT, Status
from otamax.bench.replies import collect_telemetry
from otamax.bench.same_radio import marks_to_leave, pairs_on_one_radio
from otamax.engine.interfaces import EVERYONE, SPECTRUM_ROUNDS, Channel, Turnout
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import as_value, protocol_of, rules_of
from otamax.scenario.loader import Scenario
from otamax.words import list_some
from sdr_node.config import Rules
from sdr_node.link import Cue, Keep
from sdr_node.protocols import Ending
from sdr_node.radios import SelfTest
from sdr_node.runtime import messages
from sdr_node.telemetry import Arrays, RoundTelemetry

CHECK_THE_NODES = "Check that each sdr-node runs, with this address and the right keys."


class _Phase(Enum):
    """What the last order has left the nodes doing."""

    SILENT = auto()
    IN_ROUNDS = auto()  # they are on the air, and take each round together
    READY_TO_RUN = auto()  # the next step lets each take all its steps at its own pace
    RUNNING = auto()


_FREE = (_Phase.READY_TO_RUN, _Phase.RUNNING)
_AFTER_A_PAUSE = {_Phase.IN_ROUNDS: _Phase.SILENT, _Phase.RUNNING: _Phase.READY_TO_RUN}


@dataclass
class _InitialValues:
    """The telemetry with which nodes reply to `Begin`."""

    value: Floats


def configuration(scenario: Scenario, node: int, ticket: int, seq: int) -> messages.Configure:
    """The order that sets one node up for a scenario."""
    names = tuple(scenario.names) if scenario.winner else ()
    return messages.Configure(ticket, seq, node, scenario.radio, rules_of(scenario), names)


class Controller(Dispatcher):
    """A `NodeGroup` whose nodes are processes. A node that fails stays out until the next `gather`."""

    ends_nodes = True  # that were started by hand, once it has finished

    def __init__(
        self,
        scenario: Scenario,
        link: ControlLink,
        say: Callable[[str], None],
        supervisor: Supervisor | None = None,
    ) -> None:
        super().__init__(scenario, link, say, supervisor)
        self._names = scenario.names
        self.present = self.membership.present
        self._absent: tuple[int, ...] = ()  # as of the last round's end, which is what a replay can know
        self._phase = _Phase.SILENT
        self._value_shape: tuple[int, ...] = ()  # the shape of one node's value in this trial
        self._turnout = EVERYONE
        self.keeps_all_samples = False
        self.channel: Channel | None = None  # if the supervisor runs one for all nodes

    @property
    def losses(self) -> dict[int, str]:
        return self.membership.losses()

    @property
    def absent(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(~self.present).tolist())

    def radios(self) -> dict[str, dict[str, str]]:
        """By name, each present node's radio settings and identity, and its software."""
        contacts = {node: self.membership.contact(node) for node in self.membership.nodes(*PRESENT)}
        return {
            self._names[node]: contact.settings | contact.hello.radio | {"software": contact.hello.software}
            for node, contact in contacts.items()
        }

    def gather(self, wait_s: float, everyone: bool) -> bool:
        """Wait for the missing nodes, and configure the ones that came. True if any did.

        A node that does not come is an error if `everyone` is needed. Otherwise it is not waited for again.
        """
        self.catch_up()
        self.membership.begin_gathering(beyond_restart=[] if everyone else self._restart_processes())
        self._wait_for_the_missing(wait_s, everyone)
        self.membership.admit(time.monotonic())
        if self.membership.nodes(Status.ADMITTED):
            self._check_radios_differ()
        newcomers = self.membership.nodes(Status.ADMITTED)
        for node, done in self.ask(partial(configuration, self._scenario), newcomers).items():
            self.membership.configured(node, done.notes)
        return bool(newcomers)

    def _restart_processes(self) -> list[int]:
        """Have the supervisor start the ended processes again. Returns the nodes for which it will not."""
        if self._supervisor is None:
            return []
        return [node for node in self._supervisor.dead() if not self._supervisor.restart(node)]

    def _wait_for_the_missing(self, wait_s: float, everyone: bool) -> None:
        """Poll until no node is missing. If `everyone` is needed and one does not come, raise BenchError."""
        deadline_s = time.monotonic() + wait_s
        while missing := self.membership.missing(now_s := time.monotonic()):
            troubles = self.membership.troubles(self._ended_processes(), now_s)
            notices = [f'Node "{self._names[node]}": {trouble}' for node, trouble in troubles.items()]
            for notice in notices:
                self._say_once(notice)
            if everyone and troubles and self._supervisor is not None:  # nobody is there to put it right
                self.membership.fail_gathering(troubles)
                raise BenchError(notices[0])
            if now_s > deadline_s:
                if not everyone:
                    return
                self.membership.fail_gathering(dict.fromkeys(missing, NOT_JOINED) | troubles)
                names = list_some([self._names[node] for node in missing])
                hint = " ".join(notices[:3]) or CHECK_THE_NODES
                raise BenchError(f"{names} did not join within {wait_s:g} s. {hint}")
            self.poll()

    def _radio_identity(self, node: int) -> dict[str, str]:
        return self.membership.contact(node).hello.radio

    def _check_radios_differ(self) -> None:
        """Raise InputError if two nodes use one radio.

        Nodes whose radios have one serial number each leave a mark, and then read it back.
        """
        present = self.membership.nodes(*PRESENT)
        marks = marks_to_leave({node: self._radio_identity(node).get("serial", "") for node in present})
        if not marks:
            return
        marked = self.ask(lambda node, ticket, seq: messages.Mark(ticket, seq, marks[node]), list(marks))
        read = self.ask(lambda _, ticket, seq: messages.Mark(ticket, seq), sorted(marked))
        found: dict[int, Any] = {node: read[node].telemetry.get("mark") for node in sorted(read)}
        for pair in pairs_on_one_radio(found):
            self._share_a_radio(pair)

    def _share_a_radio(self, pair: tuple[int, int]) -> None:
        """Raise the InputError for two nodes that have turned out to use one radio."""
        one, other = (self._names[node] for node in pair)
        uris = " and ".join(dict.fromkeys(self._radio_identity(node).get("uri", "") for node in pair))
        raise InputError(f'nodes "{one}" and "{other}" use the same radio, {uris}. Give each its own.')

    def self_test(self, which: Bools) -> dict[int, SelfTest]:
        nodes = np.flatnonzero(which & self.present).tolist()
        replies = self.ask(lambda _, ticket, seq: messages.TestRadio(ticket, seq), nodes)
        found = {}
        for node, done in replies.items():
            with suppress(msgspec.ValidationError):  # its radio has none
                found[node] = msgspec.convert(done.notes, SelfTest)
        return found

    def read_back(self) -> dict[int, str]:
        replies = self.ask(lambda _, ticket, seq: messages.ReadBack(ticket, seq))
        return {node: text for node, done in replies.items() if (text := done.notes.get("changes"))}

    def expect(self, turnout: Turnout) -> None:
        self._turnout = turnout
        self.membership.leave_out(turnout.away)

    def send_off(self, nodes: list[int]) -> None:
        """Silence these nodes, and go on with the trial without them. They stay configured."""
        self.ask(lambda _, ticket, seq: messages.Rest(ticket, seq, complete=False), nodes)
        self.membership.leave_out([*self._turnout.away, *self.absent, *nodes])

    def begin(self, rules: Rules, values: Floats) -> Floats:
        def order(node: int, ticket: int, seq: int) -> messages.Begin:
            turnout = self._turnout
            return messages.Begin(
                ticket, seq, rules, as_value(values[node]), turnout.question, turnout.valueless
            )

        self._phase = _Phase.SILENT
        self._inbox.begin_trial()
        self._value_shape = values.shape[1:]
        initial = self._collect(self.ask(order), _InitialValues).value
        for node, reading in self._inbox.out_of_range.items():
            initial[node] = reading if np.shape(reading) == self._value_shape else np.nan
        self._absent = self.absent
        return initial

    def offer(self, readings: Floats, is_new: bool) -> Floats:
        def order(node: int, ticket: int, seq: int) -> messages.Offer:
            return messages.Offer(
                ticket, seq, is_new, None if np.isnan(readings[node]) else float(readings[node])
            )

        taken = np.full(len(readings), np.nan)
        for node, done in self.ask(order).items():
            reading = done.telemetry.get("value")
            taken[node] = reading if isinstance(reading, float) else np.nan
        return taken

    def _exchange(self, cue: Cue | None, with_samples: bool = False) -> dict[int, messages.Done]:
        """One round, or with a `cue` one step of calibration: all nodes transmit, and then all listen."""
        self._phase = _Phase.READY_TO_RUN if self._phase in _FREE else _Phase.IN_ROUNDS
        self.ask(lambda _, ticket, seq: messages.Transmit(ticket, seq, cue, self._absent))
        return self.ask(lambda _, ticket, seq: messages.Listen(ticket, seq, with_samples))

    def let_run_free(self) -> None:
        """For the rest of this trial, nodes with steps of their own do not wait for each other."""
        if protocol_of(self._scenario).ending is Ending.OWN_STEPS:
            self._phase = _Phase.READY_TO_RUN

    def _free_steps(self) -> dict[int, messages.Done]:
        """The next report of each free-running node, which is first ordered to run if it is not running."""
        if self._phase is _Phase.READY_TO_RUN:
            self._phase = _Phase.RUNNING
            # For a spectrum. In full duplex, all nodes send and listen in their first step.
            few = SPECTRUM_ROUNDS if self._scenario.radio.duplex == "half" else 1
            count = self._scenario.rounds if self.keeps_all_samples else few
            self.ask(lambda _, ticket, seq: messages.Run(ticket, seq, count), starts_run=True)
        return self.next_steps()

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        return self._collect(self._exchange(cue), kind)

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        replies = self._free_steps() if self._phase in _FREE else self._exchange(None, keep is not None)
        telemetry = self._collect(replies, RoundTelemetry)
        self._absent = self.absent
        if keep is not None:
            for node in self.membership.nodes(*PRESENT):
                if samples := replies[node].samples:  # in half duplex, a sender has none
                    keep(node, np.frombuffer(samples, dtype=np.complex64, count=len(samples) // 8))
        return telemetry

    def _collect(self, replies: dict[int, messages.Done], kind: type[Arrays]) -> Arrays:
        """The replies as arrays. A node whose reply is malformed is lost."""
        telemetry, malformed = collect_telemetry(kind, replies, len(self._names), self._value_shape)
        for node in malformed:
            self.carry_out(self.membership.lose(node, "its report was malformed"))
        self.require_enough()
        return telemetry

    def pause(self) -> None:
        """Every node goes silent, and keeps its state for the next step."""
        if (paused := _AFTER_A_PAUSE.get(self._phase)) is not None:
            with suppress(BenchError):  # the next step meets it again
                self.ask(lambda _, ticket, seq: messages.Pause(ticket, seq))
            self._phase = paused

    def rest(self, complete: bool) -> None:
        """End a trial: every node goes silent and, if it is `complete`, prints its result."""
        self._phase = _Phase.SILENT
        with suppress(BenchError):
            self.ask(lambda _, ticket, seq: messages.Rest(ticket, seq, complete, self.absent))

    def interrupt(self) -> None:
        """Tell every node to go silent, and wait for none."""
        self._phase = _Phase.SILENT
        self.send(lambda _, ticket, seq: messages.Rest(ticket, seq, complete=False))
