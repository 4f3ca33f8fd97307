"""Drives node processes over the control link. The last answer starts the next step; nothing sleeps."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from functools import partial
from typing import Protocol

import numpy as np
import zmq

from baseband.arrays import Floats
from otamax.bench.link import POLL_S, ControlLink
from otamax.bench.roster import Member, Roster
from otamax.bench.same_radio import marks_to_leave, pairs_on_one_radio
from otamax.engine.interfaces import Channel
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.loader import Scenario
from otamax.words import list_some
from sdr_node.control import messages
from sdr_node.control.messages import (
    Begin,
    Configure,
    Dismiss,
    Done,
    Fault,
    Goodbye,
    Hello,
    Listen,
    Ping,
    Refuse,
)
from sdr_node.protocols.traits import Ending
from sdr_node.rounds.calibration import Cue
from sdr_node.rounds.transceiver import Keep
from sdr_node.telemetry import Arrays, RoundTelemetry
from sdr_node.told.settings import Rules

_FAREWELL_S = 2.0
_BACKLOG = 100  # messages from each node, so that a flood of them cannot hold a run up


@dataclass
class _Begun:
    value: Floats


def configuration(scenario: Scenario, node: int, ticket: int, seq: int) -> Configure:
    names = tuple(scenario.names) if scenario.winner else ()
    return Configure(ticket, seq, node, scenario.radio, rules_of(scenario), names)


class Supervisor(Protocol):
    """Whoever started the node processes."""

    def dead(self) -> dict[int, str]:
        """Nodes whose process has ended, and how. Raises BenchError if the channel's has."""

    def stop_node(self, node: int) -> None:
        """End a lost node's process and silence its radio."""

    def restart(self, node: int) -> bool: ...


class Controller:
    """A NodeGroup whose nodes are processes. A node that fails is dropped until the next `gather`."""

    def __init__(
        self,
        scenario: Scenario,
        link: ControlLink,
        say: Callable[[str], None],
        supervisor: Supervisor | None = None,
    ) -> None:
        self._scenario, self._link, self._say, self._supervisor = scenario, link, say, supervisor
        self._names = scenario.names
        self._roster = Roster(self._names)
        self._active: dict[int, Member] = {}
        self.present = np.zeros(len(self._names), dtype=bool)
        self.losses = dict.fromkeys(range(len(self._names)), "it had not joined")
        self._answers: dict[int, Done] = {}
        self._settings: dict[int, dict[str, str]] = {}  # of each radio, as it read them back
        self._outside: dict[int, float] = {}  # this trial's readings that the range cannot carry
        self._absent: tuple[int, ...] = ()  # as of the last round's end, which is what a replay can know
        self._steps: dict[int, deque[Done]] = defaultdict(deque)  # free-running nodes' unread reports
        self._free = False  # the nodes take their own steps
        self._on_air = False  # they have been told to transmit, or to run, and not yet to stop
        self._running = False  # the last of those orders was to run
        self._runs: set[int] = set()  # the numbers of this trial's orders to run
        self.keeps_all_samples = False
        self.channel: Channel | None = None  # if the supervisor runs one for all nodes
        self._seq = 0
        self._pinged_s = 0.0
        self._said: set[str] = set()
        self._awaited = set(self.losses)

    def radios(self) -> dict[str, dict[str, str]]:
        return {
            self._names[n]: self._settings.get(n, {}) | m.hello.radio | {"software": m.hello.software}
            for n, m in sorted(self._active.items())
        }

    def _say_once(self, text: str) -> None:
        if text not in self._said and len(self._said) < 1000:
            self._said.add(text)
            self._say(text)

    def catch_up(self) -> None:
        """Keep the nodes' watchdogs fed, and take in what has come. Call it also between trials."""
        for _ in range(_BACKLOG * len(self._names)):
            if not self._pump(wait=False):
                return

    def _pump(self, wait: bool = True) -> bool:
        """The same for one message. False if there was none."""
        if time.monotonic() - self._pinged_s > messages.HEARTBEAT_S:
            self._pinged_s = time.monotonic()
            for member in self._roster.members.values():
                if member.ready:
                    self._link.send(member.peer, Ping(member.hello.ticket))
            for node, how in (self._supervisor.dead() if self._supervisor else {}).items():
                self._lose(node, how)
        if (received := self._link.receive(wait)) is not None:
            self._take(*received)
        return received is not None

    def _take(self, peer: bytes, frame: zmq.Frame) -> None:
        try:
            report = messages.decode_report(frame.bytes)
        except messages.MessageError as error:
            self._say_once(f"Ignored a peer: {error}")
            if isinstance(error, messages.VersionError):
                self._link.send(peer, Refuse(0, str(error)))
            return
        if isinstance(report, Hello):
            self._greet(peer, frame, report)
            return
        node = self._roster.sender(peer, report.ticket, time.monotonic())
        if node is None or node not in self._active or isinstance(report, Ping | Goodbye):
            return
        if isinstance(report, messages.Step):
            if report.seq in self._runs:
                self._steps[node].append(report)
            return
        if report.seq != self._seq or (node in self._answers and not isinstance(report, Fault)):
            return
        if not isinstance(report, Fault):
            self._answers[node] = report
        elif report.refused:
            self._drop(node, report.reason)
            raise InputError(f'node "{self._names[node]}" refused: {report.reason}')
        else:
            if report.reading is not None:
                self._outside[node] = report.reading
            self._lose(node, report.reason, alive=True)

    def _greet(self, peer: bytes, frame: zmq.Frame, hello: Hello) -> None:
        refusal: str | None = f'its key is not the key of "{hello.name}".'
        if self._link.may_be(frame, hello.name):
            refusal = self._roster.hello(peer, hello, time.monotonic())
        if refusal is not None:
            self._say_once(f"Refused a node: {refusal}")
            self._link.send(peer, Refuse(hello.ticket, refusal))
        for node, member in list(self._active.items()):
            if self._roster.members[node] is not member:
                self._lose(node, "it restarted, or went silent for want of orders", alive=True)

    def _drop(self, node: int, reason: str) -> None:
        member = self._active.pop(node)
        self.present[node], self.losses[node], member.dismissed = False, reason, True
        self._awaited.add(node)
        self._link.send(member.peer, Dismiss(member.hello.ticket))

    def _lose(self, node: int, reason: str, alive: bool = False) -> None:
        if node not in self._active:
            return
        self._drop(node, reason)
        self._say(f'Lost node "{self._names[node]}": {reason}')
        if self._supervisor is not None and not alive:
            self._supervisor.stop_node(node)

    def _ask(
        self, order: Callable[[int, int, int], messages.Message], nodes: list[int] | None = None
    ) -> dict[int, Done]:
        """Send `order(node, ticket, seq)` to each node, and wait for them all."""
        self._seq += 1
        self._answers = {}
        waiting = list(self._active) if nodes is None else nodes
        for node in waiting:
            member = self._active[node]
            self._link.send(member.peer, order(node, member.hello.ticket, self._seq))
        self._await(waiting, self._answers.__contains__)
        return {node: done for node, done in self._answers.items() if node in self._active}

    def _await(self, waiting: list[int], answered: Callable[[int], object]) -> None:
        timeout_s = self._scenario.timeout_s
        waited_s, last_s = 0.0, time.monotonic()
        while waiting := [node for node in waiting if node in self._active and not answered(node)]:
            if waited_s > timeout_s:
                for node in waiting:
                    self._lose(node, f"no answer within {timeout_s:g} s")
                break
            self._pump()
            # Time in which this process itself stood still is not held against the nodes.
            waited_s += min(time.monotonic() - last_s, 4 * POLL_S)
            last_s = time.monotonic()
        self.require_two()

    def require_two(self) -> None:
        if len(self._active) < 2:
            reasons = [f"{self._names[node]}: {why}" for node, why in self.losses.items()]
            raise BenchError(f"fewer than two nodes are left. {list_some(reasons, 3)}")

    def gather(self, wait_s: float, everyone: bool) -> bool:
        """Wait for the missing nodes, and configure the ones that came. True if any did.

        A node that does not come is an error if `everyone` is needed. Otherwise it is not waited for again.
        """
        self.catch_up()
        if self._supervisor is not None and not everyone:
            self._awaited -= {node for node in self._supervisor.dead() if not self._supervisor.restart(node)}
        if len(self._active) < 2:
            self._awaited = set(self.losses)
        deadline_s = time.monotonic() + wait_s
        while missing := sorted(n for n in self._awaited if not self._roster.is_ready(n, time.monotonic())):
            troubles = self._troubles(missing)
            for trouble in troubles:
                self._say_once(trouble)
            if everyone and troubles and self._supervisor is not None:
                raise BenchError(troubles[0])
            if time.monotonic() > deadline_s:
                if everyone:
                    names = list_some([self._names[node] for node in missing])
                    hint = (
                        " ".join(troubles[:3])
                        or "Check that each sdr-node runs, with this address and the right keys."
                    )
                    raise BenchError(f"{names} did not join within {wait_s:g} s. {hint}")
                break
            self._pump()
        self._awaited = set()
        newcomers = [node for node in self.losses if self._roster.is_ready(node, time.monotonic())]
        for node in newcomers:
            self._active[node], self.present[node] = self._roster.members[node], True
            del self.losses[node]
        if newcomers:
            self._check_radios_differ()
        answers = self._ask(
            partial(configuration, self._scenario), [n for n in newcomers if n in self._active]
        )
        self._settings |= {node: done.notes for node, done in answers.items()}
        return bool(newcomers)

    def _troubles(self, missing: list[int]) -> list[str]:
        known = {node: member.hello.problem for node, member in self._roster.members.items()}
        known.update(self._supervisor.dead() if self._supervisor else {})
        return [f'Node "{self._names[node]}": {known[node]}' for node in missing if known.get(node)]

    def _check_radios_differ(self) -> None:
        marks = marks_to_leave(
            {node: m.hello.radio.get("serial", "") for node, m in sorted(self._active.items())}
        )
        if not marks:
            return
        self._ask(lambda node, ticket, seq: messages.Mark(ticket, seq, marks[node]), list(marks))
        read = self._ask(
            lambda _, ticket, seq: messages.Mark(ticket, seq), [n for n in marks if n in self._active]
        )
        for pair in pairs_on_one_radio({node: read[node].telemetry.get("mark") for node in sorted(read)}):
            one, other = (self._names[node] for node in pair)
            uris = " and ".join(dict.fromkeys(self._active[node].hello.radio.get("uri", "") for node in pair))
            raise InputError(f'nodes "{one}" and "{other}" use the same radio, {uris}. Give each its own.')

    def read_back(self) -> dict[int, str]:
        answers = self._ask(lambda _, ticket, seq: messages.ReadBack(ticket, seq))
        return {node: text for node, done in answers.items() if (text := done.notes.get("changes"))}

    def begin(self, rules: Rules, values: Floats) -> Floats:
        def order(node: int, ticket: int, seq: int) -> Begin:
            return Begin(ticket, seq, rules, None if np.isnan(values[node]) else float(values[node]))

        self._free, self._on_air = protocol_of(self._scenario).ending is Ending.OWN_STEPS, False
        self._runs.clear()
        self._steps.clear()
        self._outside = {}
        own = self._collect(self._ask(order), _Begun).value
        own[list(self._outside)] = list(self._outside.values())
        self._absent = tuple(self.losses)
        return own

    def offer(self, readings: Floats, is_new: bool) -> Floats:
        def order(node: int, ticket: int, seq: int) -> messages.Offer:
            return messages.Offer(
                ticket, seq, is_new, None if np.isnan(readings[node]) else float(readings[node])
            )

        own = np.full(len(readings), np.nan)
        for node, done in self._ask(order).items():
            own[node] = done.telemetry.get("value", np.nan)
        return own

    def _exchange(
        self, cue: Cue | None, with_samples: bool = False, nodes: list[int] | None = None
    ) -> dict[int, Done]:
        self._on_air, self._running = True, False
        self._ask(lambda _, ticket, seq: messages.Transmit(ticket, seq, cue, self._absent), nodes)
        listeners = nodes and [node for node in nodes if node in self._active]
        return self._ask(lambda _, ticket, seq: Listen(ticket, seq, with_samples), listeners)

    def keep_in_step(self) -> None:
        """For the rest of this trial, free-running nodes take their steps when they are told to."""
        if self._free:
            self.pause()
            self._free = False

    def _common_round(self, with_samples: bool) -> dict[int, Done]:
        """A node that had run ahead is silent until its reports are read."""
        ahead = {node: self._steps[node].popleft() for node in self._active if self._steps[node]}
        answers = self._exchange(None, with_samples, [node for node in self._active if node not in ahead])
        return {node: done for node, done in (ahead | answers).items() if node in self._active}

    def _next_steps(self) -> dict[int, Done]:
        """Each free-running node's next report. The nodes do not wait for it to be read."""
        if not (self._on_air and self._running) and not all(self._steps[node] for node in self._active):
            self._on_air = self._running = True
            count = self._scenario.rounds if self.keeps_all_samples else 1
            self._runs.add(self._seq + 1)
            self._ask(lambda _, ticket, seq: messages.Run(ticket, seq, count))
        self._await(list(self._active), self._steps.__getitem__)
        return {node: self._steps[node].popleft() for node in self._active}

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        return self._collect(self._exchange(cue), kind)

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        answers = self._next_steps() if self._free else self._common_round(keep is not None)
        telemetry = self._collect(answers, RoundTelemetry)
        self._absent = tuple(self.losses)
        if keep is not None:
            for node in self._active:
                if samples := answers[node].samples:  # in half duplex, a sender has none
                    keep(node, np.frombuffer(samples, dtype=np.complex64, count=len(samples) // 8))
        return telemetry

    def _collect(self, answers: dict[int, Done], kind: type[Arrays]) -> Arrays:
        required = {field.name: field.default is MISSING for field in fields(kind)}  # type: ignore[arg-type]
        columns = {key: np.full(len(self._names), np.nan) for key in required}
        for node, done in answers.items():
            if all(np.isfinite(done.telemetry.get(key, np.nan)) for key in required if required[key]):
                for key in columns.keys() & done.telemetry.keys():
                    columns[key][node] = done.telemetry[key]
            else:
                self._lose(node, "its report was malformed")
        self.require_two()
        return kind(**columns)

    def pause(self) -> None:
        """Every node goes silent, and keeps its state for the next step."""
        if self._on_air:
            self._on_air = False
            self._ask(lambda _, ticket, seq: messages.Pause(ticket, seq))

    def rest(self, complete: bool) -> None:
        """End a trial: every node goes silent and, if it is `complete`, prints its result."""
        self._on_air = False
        with suppress(BenchError):
            self._ask(lambda _, ticket, seq: messages.Rest(ticket, seq, complete, len(self.losses)))

    def interrupt(self) -> None:
        """Tell every node to go silent, and wait for none."""
        self._seq, self._on_air = self._seq + 1, False
        for member in self._active.values():
            self._link.send(member.peer, messages.Rest(member.hello.ticket, self._seq, complete=False))

    def dismiss(self, finished: bool) -> None:
        """Nodes exit after a finished run. After any other they go silent and wait for the next."""
        for member in self._roster.members.values():
            self._link.send(member.peer, Dismiss(member.hello.ticket, finished))
        # When the link closes, ZMQ drops what a busy node has not read yet.
        waiting = {member.peer for member in self._roster.members.values() if not member.dismissed}
        deadline_s = time.monotonic() + _FAREWELL_S
        while waiting and time.monotonic() < deadline_s:
            if (received := self._link.receive(wait=True)) is not None:
                with suppress(messages.MessageError):
                    if isinstance(messages.decode_report(received[1].bytes), Goodbye):
                        waiting.discard(received[0])
