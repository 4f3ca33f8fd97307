"""Which nodes the controller has, as a state machine with no sockets and no clock.

Each method is one event: a message, a heartbeat or a decision of the controller. It takes the time if
it needs it, and returns the actions that `Dispatcher` is to carry out. `member.py` has the statuses.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baseband.arrays import Bools
from otamax.bench.member import IN_THE_RUN, NOT_JOINED, PRESENT, USABLE, Contact, Event, Member, Status
from otamax.formats.text.words import shorten, suggest
from sdr_node.runtime import messages

LEAST_NODES = 2  # that a trial needs
QUIET_S = 2.0  # a process that has sent nothing for this long is not admitted, and may be replaced
OVERLAP_S = 0.3  # a killed process's last messages may still arrive for this long


class Send(NamedTuple):
    """The action of sending a message on the control link."""

    peer: bytes
    message: messages.Message


class Announce(NamedTuple):
    """The action of telling the user something."""

    text: str
    only_once: bool = False  # for what a process causes again with each attempt


class StopProcess(NamedTuple):
    """The action of having the supervisor end a node's process, and silence its radio."""

    node: int


class Deliver(NamedTuple):
    """The action of taking a present node's reply to an order."""

    node: int
    reply: messages.Done | messages.Fault


Action = Send | Announce | StopProcess | Deliver


@dataclass(frozen=True)
class QuestionRequest:
    """The last question that a robot's program has asked."""

    node: int
    asked: messages.Asked
    waits_until_s: float  # −∞ once the question has begun or was declined
    took_part_in: int  # the number of the last question that began with this robot


class Membership:
    """The members of one controller, by their places in the scenario.

    A node that is lost stays out until the next gathering: `begin_gathering`, a wait while any node is
    `missing`, and then `admit`.
    """

    def __init__(self, names: list[str], is_supervised: bool = False) -> None:
        """`is_supervised` says that a supervisor has started the processes, and can stop and restart them."""
        self.members = [Member(name) for name in names]
        self.present: Bools = np.zeros(len(names), dtype=bool)  # follows the statuses, in place
        self._is_supervised = is_supervised
        self._node_by_name = {name: node for node, name in enumerate(names)}
        self._node_by_peer: dict[bytes, int] = {}
        self._heartbeat_s = -math.inf

    def _apply(self, node: int, event: Event) -> None:
        member = self.members[node]
        member.apply(event)
        self.present[node] = member.status in PRESENT

    # What can be asked of it

    def nodes(self, *statuses: Status) -> list[int]:
        """The nodes that have one of these statuses."""
        return [node for node, member in enumerate(self.members) if member.status in statuses]

    def contact(self, node: int) -> Contact:
        """The process of a node that has said hello."""
        contact = self.members[node].contact
        assert contact is not None
        return contact

    def contacts(self) -> dict[int, Contact]:
        """The processes of all nodes that have said hello."""
        return {node: member.contact for node, member in enumerate(self.members) if member.contact}

    def losses(self) -> dict[int, str]:
        """Why each absent node is absent, unless it is left out or only waits for the others."""
        return {node: member.loss for node, member in enumerate(self.members) if member.loss is not None}

    def has_enough(self) -> bool:
        """Whether enough nodes are present for a trial."""
        return bool(np.count_nonzero(self.present) >= LEAST_NODES)

    def _is_responsive(self, node: int, now_s: float) -> bool:
        return self.members[node].status in USABLE and now_s - self.contact(node).seen_s < QUIET_S

    def missing(self, now_s: float) -> list[int]:
        """The nodes for which a gathering still has to wait."""
        return [
            node
            for node, member in enumerate(self.members)
            if member.is_awaited and member.is_invited and not self._is_responsive(node, now_s)
        ]

    def troubles(self, ended: Mapping[int, str], now_s: float) -> dict[int, str]:
        """What is known to keep missing nodes away. `ended` says how their processes ended, if they have."""
        known = {node: contact.hello.problem for node, contact in self.contacts().items()} | dict(ended)
        return {node: trouble for node in self.missing(now_s) if (trouble := known.get(node))}

    def requests(self, now_s: float) -> list[QuestionRequest]:
        """The last question of each robot that can be reached."""
        return [
            QuestionRequest(node, contact.asked, contact.waits_until_s, contact.took_part_in)
            for node, contact in self.contacts().items()
            if contact.asked is not None and self._is_responsive(node, now_s)
        ]

    # Messages from the nodes

    def greet(self, peer: bytes, hello: messages.Hello, now_s: float, has_key: bool = True) -> list[Action]:
        """A process says hello, which it repeats until it gets orders. `has_key` is for the name it gives."""
        if not has_key:
            return _refusal(peer, hello, f'its key is not the key of "{hello.name}".')
        node = self._node_by_name.get(hello.name)
        if node is None or self._node_by_peer.get(peer, node) != node:
            advice = suggest(hello.name, self._node_by_name)
            return _refusal(peer, hello, f'the scenario has no node "{shorten(hello.name)}". {advice}')
        if self.members[node].status is Status.UNSEEN:
            return self._join(node, peer, hello, now_s)
        if self.contact(node).peer == peer:
            return self._greet_again(node, hello, now_s)
        return self._greet_rival(node, peer, hello, now_s)

    def _greet_again(self, node: int, hello: messages.Hello, now_s: float) -> list[Action]:
        """A hello from the process that already runs as this node."""
        contact = self.contact(node)
        if self.members[node].status in USABLE and hello.holds == contact.hello.ticket:
            contact.seen_s = now_s  # it has only missed this controller for a while
        elif hello.ticket == contact.hello.ticket:
            contact.hello, contact.seen_s = hello, now_s
            self._note_radio(node, hello)
        elif hello.ticket > contact.hello.ticket:
            return self._join(node, contact.peer, hello, now_s)
        return []

    def _greet_rival(self, node: int, peer: bytes, hello: messages.Hello, now_s: float) -> list[Action]:
        """A hello from another process: the node's restart if the first stays quiet, and else a mistake."""
        member, first = self.members[node], self.contact(node)
        if member.rival is None or member.rival[0] != peer:
            member.rival = peer, now_s
        only_rival_has_radio = first.hello.problem is not None and hello.problem is None
        if not only_rival_has_radio:
            if first.seen_s > member.rival[1] + OVERLAP_S:
                reason = f'another process already runs as "{hello.name}". Give each node its own --name.'
                return _refusal(peer, hello, reason)
            if member.status is not Status.DISMISSED and now_s - first.seen_s < QUIET_S:
                return []  # too early to tell
        del self._node_by_peer[first.peer]
        member.rival = None
        return self._join(node, peer, hello, now_s)

    def _join(self, node: int, peer: bytes, hello: messages.Hello, now_s: float) -> list[Action]:
        actions = self.lose(node, "it restarted, or went silent for want of orders", is_alive=True)
        before, contact = self.members[node].contact, Contact(peer, hello, now_s)
        if before is not None and before.peer == peer:  # the same process, and so the same count of questions
            contact.took_part_in = before.took_part_in
        self.members[node].contact, self._node_by_peer[peer] = contact, node
        self._apply(node, Event.JOINED)
        self._note_radio(node, hello)
        return actions

    def _note_radio(self, node: int, hello: messages.Hello) -> None:
        self._apply(node, Event.RADIO_READY if hello.problem is None else Event.RADIO_FAILED)

    def receive(self, peer: bytes, report: messages.Message, now_s: float) -> list[Action]:
        """Any message but a hello. One from an unknown peer, or with an old ticket, is ignored."""
        node = self._node_by_peer.get(peer)
        if node is None or (contact := self.contact(node)).hello.ticket != report.ticket:
            return []
        contact.seen_s = now_s
        if isinstance(report, (messages.Done, messages.Fault)):
            return [Deliver(node, report)] if self.members[node].status in PRESENT else []
        if isinstance(report, messages.Goodbye):
            return self._let_go(node)
        if isinstance(report, messages.Asked):
            contact.asked, contact.waits_until_s = report, now_s + report.left_s
        return []

    def _let_go(self, node: int) -> list[Action]:
        """Drop a node that has said goodbye. It is waited for only if the supervisor will start it again."""
        member = self.members[node]
        was_in_the_run = member.status in IN_THE_RUN
        actions = self.lose(node, "its process was told to end, and has left")
        self._apply(node, Event.SAID_GOODBYE)
        if was_in_the_run:
            member.is_awaited = self._is_supervised
        return actions

    # Time

    def is_heartbeat_due(self, now_s: float) -> bool:
        return now_s - self._heartbeat_s > messages.HEARTBEAT_S

    def heartbeat(self, now_s: float) -> list[Action]:
        """Feed the watchdogs of the usable nodes. The others' run out, and they say hello anew."""
        self._heartbeat_s = now_s
        contacts = map(self.contact, self.nodes(*USABLE))
        return [Send(contact.peer, messages.Ping(contact.hello.ticket)) for contact in contacts]

    # The controller's decisions

    def drop(self, node: int, reason: str) -> list[Action]:
        """Take a node out of the trial, if it is present, and void its ticket."""
        member = self.members[node]
        if member.status not in PRESENT:
            return []
        self._apply(node, Event.DROPPED)
        member.loss, contact = reason, self.contact(node)
        return [Send(contact.peer, messages.Dismiss(contact.hello.ticket))]

    def lose(self, node: int, reason: str, is_alive: bool = False) -> list[Action]:
        """Drop a node and tell the user. Unless its process `is_alive`, its radio may still be sending."""
        actions = self.drop(node, reason)
        if actions:
            actions.append(Announce(f'Lost node "{self.members[node].name}": {reason}'))
            if self._is_supervised and not is_alive:
                actions.append(StopProcess(node))
        return actions

    def leave_out(self, away: Collection[int]) -> None:
        """The next trial is without these nodes, and with all others that were left out before."""
        for node, member in enumerate(self.members):
            member.is_invited = node not in away
            self._apply(node, Event.INVITED if member.is_invited else Event.LEFT_OUT)

    def begin_gathering(self, beyond_restart: Collection[int] = ()) -> None:
        """Choose whom to wait for: not those `beyond_restart`, but everyone if too few are present."""
        for node in beyond_restart:
            self.members[node].is_awaited = False
        if not self.has_enough():
            for member in self.members:
                member.is_awaited = member.status not in IN_THE_RUN

    def explain(self, losses: Mapping[int, str]) -> None:
        """Give these absent nodes a better reason than they have."""
        for node, reason in losses.items():
            self.members[node].loss = reason

    def fail_gathering(self, losses: Mapping[int, str]) -> None:
        """A gathering has failed for these reasons. The nodes that came, or may still, are not to blame."""
        for node, member in enumerate(self.members):
            member.loss = losses.get(node)

    def admit(self, now_s: float) -> None:
        """End a gathering. Invited nodes that are ready are admitted, and the rest not waited for again."""
        for node, member in enumerate(self.members):
            if member.is_invited:
                member.is_awaited = False
                if self._is_responsive(node, now_s):
                    self._apply(node, Event.ADMITTED)
            if member.status not in IN_THE_RUN and member.loss is None:
                member.loss = NOT_JOINED

    def configured(self, node: int, settings: dict[str, str]) -> None:
        """An admitted node has set its radio up, and has read these `settings` back."""
        self.contact(node).settings = settings
        self._apply(node, Event.CONFIGURED)

    def begin_question(self, nodes: Collection[int], number: int) -> None:
        """The question that these robots have asked begins, so they wait for it no longer."""
        for contact in map(self.contact, nodes):
            contact.took_part_in, contact.waits_until_s = number, -math.inf

    def decline(self, request: QuestionRequest, latest: int, reason: str) -> list[Action]:
        """Tell a robot that its question will not begin, and the `latest` that any robot has asked."""
        contact, number = self.contact(request.node), request.asked.question.number
        contact.waits_until_s = -math.inf
        refusal = messages.Decline(contact.hello.ticket, number, latest, reason[: messages.MAX_TEXT])
        return [Send(contact.peer, refusal)]

    def conclude(
        self, nodes: Collection[int], number: int, members: tuple[int, ...], reason: str | None
    ) -> list[Action]:
        """Tell these robots how their question has ended."""
        text = None if reason is None else reason[: messages.MAX_TEXT]
        contacts = map(self.contact, nodes)
        return [Send(one.peer, messages.Verdict(one.hello.ticket, number, members, text)) for one in contacts]


def _refusal(peer: bytes, hello: messages.Hello, reason: str) -> list[Action]:
    return [
        Announce(f"Refused a node: {reason}", only_once=True),
        Send(peer, messages.Refuse(hello.ticket, reason)),
    ]
