"""What a robot's program and its node's process tell each other, through two pipes."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import msgspec
from msgspec import Struct

from sdr_node.config.question import Question, majority
from sdr_node.config.settings import RadioSettings, Rules
from sdr_node.config.transmit_limits import Limits

_LENGTH_BYTES = 4


class RobotConfig(Struct, frozen=True):
    """The program's first message: the team, this robot's place in it, and its radio."""

    names: tuple[str, ...]
    index: int  # this robot's place among them
    uri: str
    radio: RadioSettings
    rules: Rules
    limits: Limits
    nonce: str
    controller: str | None
    keys: str | None
    folder: str  # of the scenario, where a protocol of the user's own may lie
    program: int  # its process's id
    quorum: int | None = None  # the team leaves out absent robots by itself, down to so many members

    @property
    def name(self) -> str:
        return self.names[self.index]

    @property
    def least_members(self) -> int:
        """The fewest robots that can prove an answer."""
        return self.quorum or majority(len(self.names))

    def others(self, question: Question) -> list[int]:
        """The places of the other robots that a question does not leave out."""
        return [
            node for node in range(len(self.names)) if node != self.index and node not in question.without
        ]


class Ask(Struct, frozen=True, tag=True):
    """The program puts its values into a question, and waits for the answer."""

    question: Question
    values: tuple[float | None, ...]  # also for a single one. None where the robot has none
    timeout_s: float
    deadline_s: float  # by `time.monotonic`, which is the same in all processes of a host

    def is_open(self, latest: "QuestionProgress | None", now_s: float) -> bool:
        """Whether the program still waits, given the `latest` that its node has reported."""
        is_answered = latest is not None and latest.is_final and latest.number == self.question.number
        return now_s <= self.deadline_s and not is_answered


class Cancel(Struct, frozen=True, tag=True):
    """The program no longer waits for its last question."""


class Move(Struct, frozen=True, tag=True):
    """The robot is now here. Only a simulated radio is told."""

    position: tuple[float, ...]  # x, y and perhaps z, in metres


class Leave(Struct, frozen=True, tag=True):
    """The program is done. Its node repeats its last proof while the neighbours need it, and ends."""


Request = Ask | Cancel | Leave
"""What a program wants of its node. Each replaces the last."""


class Ready(Struct, frozen=True, tag=True):
    """The radio is open, and silent."""

    radio: dict[str, str]  # its identity


class TransmitterOn(Struct, frozen=True, tag=True):
    """The node has begun to take steps, in any of which it may send."""

    at_s: float


class TransmitterOff(Struct, frozen=True, tag=True):
    """The node has powered its transmitter down, or has lost its radio."""

    at_s: float


class Failed(Struct, frozen=True, tag=True):
    """The node's last message, if it ends with an error."""

    reason: str
    refused: bool  # trying again would not help


class QuestionProgress(Struct, frozen=True, tag=True):
    """All that the node knows of a question so far."""

    number: int
    latest: int  # the highest number that it knows any robot to have asked
    missing: list[int]  # the places of those that it waits for, and has not heard at all
    reason: str | None = None  # why it is not proved, should it end now
    values: list[float | None] = []  # none yet, or one for each element. None where no robot has one
    winners: list[int | None] = []  # likewise
    members: list[int] = []  # the places of those that are known to hold these values
    steps: int = 0
    proved: bool = False
    is_final: bool = False
    is_unheard: bool = False  # the others had left the question behind, before any of them was met in it


Report = Ready | Failed | QuestionProgress | TransmitterOn | TransmitterOff


def _pack(message: Struct) -> bytes:
    data = msgspec.msgpack.encode(message)
    return len(data).to_bytes(_LENGTH_BYTES) + data


def unpack(pipe: IO[bytes], kind: Any) -> Iterator[Any]:
    """The messages in a pipe, until the other process has ended, which may be in the middle of one."""
    while (length := int.from_bytes(pipe.read(_LENGTH_BYTES))) and len(data := pipe.read(length)) == length:
        yield msgspec.msgpack.decode(data, type=kind)


class Outbox:
    """The sending end of a pipe. It writes on a thread, so that a frozen reader holds nobody up.

    A message replaces the last one that waits, if that is of the same kind.
    """

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._changed = threading.Condition()
        self._waiting: deque[Struct] = deque()
        self._is_closed = False
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def send(self, message: Struct) -> None:
        with self._changed:
            if self._waiting and type(self._waiting[-1]) is type(message):
                self._waiting.pop()
            self._waiting.append(message)
            self._changed.notify()

    def _take(self) -> Struct | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closed)
            return self._waiting.popleft() if self._waiting else None

    def _write(self) -> None:
        with suppress(OSError), self._pipe:  # the reader has ended
            while (message := self._take()) is not None:
                self._pipe.write(_pack(message))
                self._pipe.flush()

    def close(self, within_s: float) -> None:
        """Close the pipe after the messages that wait."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(within_s)
