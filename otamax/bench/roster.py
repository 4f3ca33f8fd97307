"""Who has joined the controller. It has no sockets, and is told the time."""

import math
from dataclasses import dataclass

from otamax.formats.text.words import shorten, suggest
from sdr_node.runtime.commanded.messages import Asked, Hello

_RESTART_S = 2.0  # a namesake replaces a node that has been quiet for this long
_OVERLAP_S = 0.3  # a killed node's last messages may still arrive for this long


@dataclass
class Member:
    peer: bytes
    hello: Hello
    seen_s: float
    dismissed: bool = False  # its ticket is void, and it has not come back with a new one
    # For a node in a robot's program:
    asked: Asked | None = None  # last
    waits_until_s: float = -math.inf  # for that question to begin
    took_part_in: int = -1  # the number of the last question that began with it

    @property
    def ready(self) -> bool:
        return not self.dismissed and self.hello.problem is None


class Roster:
    def __init__(self, names: list[str]) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}
        self.members: dict[int, Member] = {}
        self._by_peer: dict[bytes, int] = {}
        self._namesakes: dict[int, tuple[bytes, float]] = {}

    def sender(self, peer: bytes, ticket: int, now_s: float) -> int | None:
        """The node that a message is from; None for an unknown peer or a stale ticket."""
        node = self._by_peer.get(peer)
        if node is None or self.members[node].hello.ticket != ticket:
            return None
        self.members[node].seen_s = now_s
        return node

    def hello(self, peer: bytes, hello: Hello, now_s: float) -> str | None:
        """Returns a reason if the node is refused. A node that starts afresh becomes a new Member."""
        node = self._numbers.get(hello.name)
        if node is None or self._by_peer.get(peer, node) != node:
            return f'the scenario has no node "{shorten(hello.name)}". {suggest(hello.name, self._numbers)}'
        member = self.members.get(node)
        if member is not None and member.peer == peer and member.ready and hello.holds == member.hello.ticket:
            member.seen_s = now_s  # it has only missed this controller for a while
            return None
        if member is not None and member.peer == peer and hello.ticket <= member.hello.ticket:
            if hello.ticket == member.hello.ticket:
                member.hello, member.seen_s = hello, now_s
            return None
        if member is not None and member.peer != peer:
            rival, since_s = self._namesakes.get(node, (None, now_s))
            if rival != peer:
                self._namesakes[node] = peer, (since_s := now_s)
            outdone = member.hello.problem is not None and hello.problem is None
            if not outdone and member.seen_s > since_s + _OVERLAP_S:
                return f'another process already runs as "{hello.name}". Give each node its own --name.'
            if not (outdone or member.dismissed) and now_s - member.seen_s < _RESTART_S:
                return None
            del self._by_peer[member.peer], self._namesakes[node]
        self.members[node], self._by_peer[peer] = Member(peer, hello, now_s), node
        return None

    def is_ready(self, node: int, now_s: float) -> bool:
        member = self.members.get(node)
        return member is not None and member.ready and now_s - member.seen_s < _RESTART_S
