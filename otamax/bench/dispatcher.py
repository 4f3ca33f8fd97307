"""The controller's socket work: it sends orders, waits for replies, and does what `Membership` returns."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol

import zmq

from otamax.bench.link import POLL_S, ControlLink
from otamax.bench.member import PRESENT, Status
from otamax.bench.membership import Action, Announce, Deliver, Membership, Send
from otamax.bench.replies import Inbox
from otamax.errors import BenchError, InputError
from otamax.scenario.loader import Scenario
from otamax.words import list_some
from sdr_node.runtime import messages

OrderMaker = Callable[[int, int, int], messages.Message]
"""Makes one node's order from the node's place, its ticket and the order's number."""

_FAREWELL_S = 2.0  # for the nodes to confirm their dismissal
_BACKLOG = 100  # messages from each node, so that a flood of them cannot hold a run up
_LONGEST_POLL_S = 4 * POLL_S  # in a longer one this process stood still, which is not the nodes' fault
_MOST_NOTICES = 1000  # that are said only once, and so have to be remembered


class Supervisor(Protocol):
    """Whoever started the node processes."""

    def dead(self) -> dict[int, str]:
        """Nodes whose process has ended, and how. Raises BenchError if the channel's has."""

    def stop_node(self, node: int) -> None:
        """End a lost node's process and silence its radio."""

    def restart(self, node: int) -> bool:
        """Start a node's process again. False if it will not."""


class Dispatcher:
    """Joins the control link, the clock and the supervisor to a `Membership` and an `Inbox`."""

    def __init__(
        self,
        scenario: Scenario,
        link: ControlLink,
        say: Callable[[str], None],
        supervisor: Supervisor | None = None,
    ) -> None:
        self._scenario, self._link, self._say, self._supervisor = scenario, link, say, supervisor
        self.membership = Membership(scenario.names, is_supervised=supervisor is not None)
        self._inbox = Inbox()
        self._said: set[str] = set()

    def carry_out(self, actions: Iterable[Action]) -> None:
        """Do what a method of `membership` has returned."""
        for action in actions:
            if isinstance(action, Deliver):
                if fault := self._inbox.take(action.node, action.reply):
                    self._failed(action.node, fault)
            elif isinstance(action, Send):
                self._link.send(action.peer, action.message)
            elif isinstance(action, Announce):
                (self._say_once if action.only_once else self._say)(action.text)
            elif self._supervisor is not None:
                self._supervisor.stop_node(action.node)

    def _say_once(self, text: str) -> None:
        if text not in self._said and len(self._said) < _MOST_NOTICES:
            self._said.add(text)
            self._say(text)

    def _failed(self, node: int, fault: messages.Fault) -> None:
        if fault.refused:
            self.carry_out(self.membership.drop(node, fault.reason))
            self._refused(node, fault)
        else:
            self.carry_out(self.membership.lose(node, fault.reason, is_alive=True))

    def _refused(self, node: int, fault: messages.Fault) -> None:
        """Raise the InputError for a node that will not do what the scenario asks."""
        raise InputError(f'node "{self._scenario.names[node]}" refused: {fault.reason}')

    def _ended_processes(self) -> dict[int, str]:
        return self._supervisor.dead() if self._supervisor else {}

    def catch_up(self) -> None:
        """Keep the nodes' watchdogs fed, and take in what has come. Call it also between trials."""
        for _ in range(_BACKLOG * len(self._scenario.nodes)):
            if not self.poll(wait=False):
                return

    def poll(self, wait: bool = True) -> bool:
        """Send a heartbeat if one is due, and take in one message. False if there was none."""
        if self.membership.is_heartbeat_due(now_s := time.monotonic()):
            self.carry_out(self.membership.heartbeat(now_s))
            for node, how in self._ended_processes().items():
                self.carry_out(self.membership.lose(node, how))
        if (received := self._link.receive(wait)) is not None:
            self._take(*received)
        return received is not None

    def _take(self, peer: bytes, frame: zmq.Frame) -> None:
        """Decode one message, and hand it to `membership`."""
        try:
            report = messages.decode_report(frame.bytes)
        except messages.MessageError as error:
            self._say_once(f"Ignored a peer: {error}")
            if isinstance(error, messages.VersionError):
                self._link.send(peer, messages.Refuse(0, str(error)))
            return
        if isinstance(report, messages.Hello):
            has_key = self._link.may_be(frame, report.name)
            self.carry_out(self.membership.greet(peer, report, time.monotonic(), has_key))
        else:
            self.carry_out(self.membership.receive(peer, report, time.monotonic()))

    def send(self, order: OrderMaker, nodes: list[int] | None = None, starts_run: bool = False) -> list[int]:
        """Send an order to these `nodes`, or else to all that are present. Returns to whom it went."""
        seq = self._inbox.next_order(starts_run)
        nodes = self.membership.nodes(*PRESENT) if nodes is None else nodes
        for node in nodes:
            contact = self.membership.contact(node)
            self._link.send(contact.peer, order(node, contact.hello.ticket, seq))
        return nodes

    def ask(
        self, order: OrderMaker, nodes: list[int] | None = None, starts_run: bool = False
    ) -> dict[int, messages.Done]:
        """Send an order, and return the replies of the nodes that are still present after it."""
        self._wait_for(self.send(order, nodes, starts_run), self._inbox.replies.__contains__)
        present = self.membership.present
        return {node: done for node, done in self._inbox.replies.items() if present[node]}

    def next_steps(self) -> dict[int, messages.Done]:
        """Each free-running node's next report. The nodes do not wait for it to be read."""
        steps = self._inbox.steps
        self._wait_for(self.membership.nodes(*PRESENT), steps.__getitem__)
        return {node: steps[node].popleft() for node in self.membership.nodes(*PRESENT)}

    def _wait_for(self, nodes: list[int], has_replied: Callable[[int], object]) -> None:
        """Poll until each node has replied or is lost, as it is after the scenario's `timeout_s`."""
        timeout_s, present = self._scenario.timeout_s, self.membership.present
        waited_s, last_s = 0.0, time.monotonic()
        for node in nodes:
            while not has_replied(node) and present[node]:
                if waited_s > timeout_s:
                    self.carry_out(self.membership.lose(node, f"no answer within {timeout_s:g} s"))
                    break
                self.poll()
                now_s = time.monotonic()
                waited_s, last_s = waited_s + min(now_s - last_s, _LONGEST_POLL_S), now_s
        self.require_enough()

    def require_enough(self) -> None:
        """Raise BenchError, with the reason for each loss, if too few nodes are left for a trial."""
        if not self.membership.has_enough():
            lost = (member for member in self.membership.members if member.is_invited and member.loss)
            reasons = [f"{member.name}: {member.loss}" for member in lost]
            raise BenchError(f"fewer than two nodes are left. {list_some(reasons, 3)}")

    def dismiss(self, finished: bool) -> None:
        """End the run. Nodes exit after a `finished` one, and else go silent and wait for the next."""
        unconfirmed = set()
        for node, contact in self.membership.contacts().items():
            self._link.send(contact.peer, messages.Dismiss(contact.hello.ticket, finished))
            if self.membership.members[node].status is not Status.DISMISSED:
                unconfirmed.add(contact.peer)
        # When the link closes, ZMQ drops what a busy node has not read yet.
        deadline_s = time.monotonic() + _FAREWELL_S
        while unconfirmed and time.monotonic() < deadline_s:
            if (received := self._link.receive(wait=True)) is not None:
                peer, frame = received
                with suppress(messages.MessageError):
                    if isinstance(messages.decode_report(frame.bytes), messages.Goodbye):
                        unconfirmed.discard(peer)
