"""Gathers node processes over the control link, gives them orders, and keeps track of who is still there."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import numpy as np
import zmq

from otamax.bench.link import POLL_S, ControlLink
from otamax.bench.roster import Member, Roster
from otamax.bench.same_radio import marks_to_leave, pairs_on_one_radio
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from otamax.words import list_some
from sdr_node.config.settings import Value
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.messages import (
    Asked,
    Configure,
    Dismiss,
    Done,
    Fault,
    Goodbye,
    Hello,
    Ping,
    Refuse,
)

_FAREWELL_S = 2.0
_BACKLOG = 100  # messages from each node, so that a flood of them cannot hold a run up
_NOT_JOINED = "it had not joined"
CHECK_THE_NODES = "Check that each sdr-node runs, with this address and the right keys."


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


class Dispatcher:
    """A node that fails is dropped until the next `gather`."""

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
        self.losses = dict.fromkeys(range(len(self._names)), _NOT_JOINED)
        self._answers: dict[int, Done] = {}
        self._settings: dict[int, dict[str, str]] = {}  # of each radio, as it read them back
        self._outside: dict[int, Value] = {}  # this trial's readings that the range cannot carry
        self._steps: dict[int, deque[Done]] = defaultdict(deque)  # free-running nodes' unread reports
        self._runs: set[int] = set()  # the numbers of this trial's orders to run
        self._seq = 0
        self._pinged_s = 0.0
        self._said: set[str] = set()
        self._awaited = set(self.losses)
        self._away: set[int] = set()  # from this trial, and so neither waited for nor given orders
        self._set_aside: dict[int, Member] = {}  # those of them that would be active
        self._unconfigured: set[int] = set()  # outlasts a `gather` that is interrupted

    @property
    def absent(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(~self.present).tolist())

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
        if node is not None and isinstance(report, Goodbye):
            self._let_go(node)
        if node is not None and isinstance(report, Asked):
            member = self._roster.members[node]
            member.asked, member.waits_until_s = report, time.monotonic() + report.left_s
        if node is None or node not in self._active or isinstance(report, Ping | Goodbye | Asked):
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
            self._refused(node, report)
        else:
            if report.reading is not None:
                self._outside[node] = report.reading
            self._lose(node, report.reason, alive=True)

    def _refused(self, node: int, fault: Fault) -> None:
        raise InputError(f'node "{self._names[node]}" refused: {fault.reason}')

    def _let_go(self, node: int) -> None:
        """A node that ends is not waited for, unless it is the supervisor's to start again."""
        self._roster.members[node].dismissed = True
        if node in self._active:
            self._lose(node, "its process was told to end, and has left")
            if self._supervisor is None:
                self._awaited.discard(node)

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

    def ask(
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
        self.require_enough()

    def require_enough(self) -> None:
        if len(self._active) < 2:
            lost = ((node, why) for node, why in self.losses.items() if node not in self._away)
            reasons = [f"{self._names[node]}: {why}" for node, why in lost]
            raise BenchError(f"fewer than two nodes are left. {list_some(reasons, 3)}")

    def _leave_out(self, away: list[int]) -> None:
        """Those that were left out before come back, unless they have left or restarted meanwhile."""
        for node, member in self._set_aside.items():
            if self._roster.members[node] is member and member.ready:
                self._active[node], self.present[node] = member, True
                self.losses.pop(node, None)
            else:
                self._awaited.add(node)
        self._away, self.present[away] = set(away), False
        self._set_aside = {node: self._active.pop(node) for node in away if node in self._active}

    def gather(self, wait_s: float, everyone: bool) -> bool:
        """Wait for the missing nodes, and configure the ones that came. True if any did.

        A node that does not come is an error if `everyone` is needed. Otherwise it is not waited for again.
        """
        self.catch_up()
        if self._supervisor is not None and not everyone:
            self._awaited -= {node for node in self._supervisor.dead() if not self._supervisor.restart(node)}
        if len(self._active) < 2:
            self._awaited = set(self.absent)
        self._wait_for_the_missing(wait_s, everyone)
        self._awaited &= self._away
        wanted = (node for node in self.absent if node not in self._away)
        newcomers = [node for node in wanted if self._roster.is_ready(node, time.monotonic())]
        self.losses = {n: self.losses.get(n, _NOT_JOINED) for n in self.absent if n not in newcomers}
        self._unconfigured |= set(newcomers)
        for node in newcomers:
            self._active[node], self.present[node] = self._roster.members[node], True
        if self._unconfigured:
            self._check_radios_differ()
        unconfigured = sorted(self._unconfigured & self._active.keys())
        answers = self.ask(partial(configuration, self._scenario), unconfigured)
        self._settings |= {node: done.notes for node, done in answers.items()}
        self._unconfigured = set()
        return bool(unconfigured)

    def _missing(self) -> list[int]:
        awaited = self._awaited - self._away
        return sorted(node for node in awaited if not self._roster.is_ready(node, time.monotonic()))

    def _troubles(self) -> dict[int, str]:
        """What is known to keep each missing node away."""
        known = {node: member.hello.problem for node, member in self._roster.members.items()}
        known.update(self._supervisor.dead() if self._supervisor else {})
        return {node: trouble for node in self._missing() if (trouble := known.get(node))}

    def _wait_for_the_missing(self, wait_s: float, everyone: bool) -> None:
        deadline_s = time.monotonic() + wait_s
        while missing := self._missing():
            troubles = self._troubles()
            told = [f'Node "{self._names[node]}": {trouble}' for node, trouble in troubles.items()]
            for text in told:
                self._say_once(text)
            is_hopeless = everyone and bool(troubles) and self._supervisor is not None
            if not is_hopeless and time.monotonic() <= deadline_s:
                self._pump()
                continue
            if not everyone:
                return
            # Those that came, or may still, are not to blame.
            self.losses = troubles if is_hopeless else dict.fromkeys(missing, _NOT_JOINED) | troubles
            names = list_some([self._names[node] for node in missing])
            hint = " ".join(told[:3]) or CHECK_THE_NODES
            raise BenchError(told[0] if is_hopeless else f"{names} did not join within {wait_s:g} s. {hint}")

    def _check_radios_differ(self) -> None:
        marks = marks_to_leave(
            {node: m.hello.radio.get("serial", "") for node, m in sorted(self._active.items())}
        )
        if not marks:
            return
        self.ask(lambda node, ticket, seq: messages.Mark(ticket, seq, marks[node]), list(marks))
        read = self.ask(
            lambda _, ticket, seq: messages.Mark(ticket, seq), [n for n in marks if n in self._active]
        )
        found: dict[int, Any] = {node: read[node].telemetry.get("mark") for node in sorted(read)}
        for pair in pairs_on_one_radio(found):
            self._share_a_radio(pair)

    def _share_a_radio(self, pair: tuple[int, int]) -> None:
        one, other = (self._names[node] for node in pair)
        uris = " and ".join(dict.fromkeys(self._active[node].hello.radio.get("uri", "") for node in pair))
        raise InputError(f'nodes "{one}" and "{other}" use the same radio, {uris}. Give each its own.')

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
