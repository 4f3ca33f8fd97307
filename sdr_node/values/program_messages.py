"""What a robot's program and its node's process tell each other, through two pipes."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import msgspec
from msgspec import Struct

from sdr_node.config.question import Question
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

    @property
    def name(self) -> str:
        return self.names[self.index]

    def others(self, question: Question) -> list[int]:
        """The places of the other robots that a question does not leave out."""
        return [
            node for node in range(len(self.names)) if node != self.index and node not in question.without
        ]


class Ask(Struct, frozen=True, tag=True):
    """The program puts its values into a question, and waits for the answer."""

    question: Question
    values: tuple[float, ...]  # also for a single one
    timeout_s: float
    deadline_s: float  # by `time.monotonic`, which is the same in all processes of a host

    def is_open(self, latest: "QuestionProgress | None", now_s: float) -> bool:
        """Whether the program still waits, given the `latest` that its node has reported."""
        is_answered = latest is not None and latest.is_final and latest.number == self.question.number
        return now_s <= self.deadline_s and not is_answered


class Leave(Struct, frozen=True, tag=True):
    """The program is done. Its node repeats its last proof while the neighbours need it, and ends."""


class Ready(Struct, frozen=True, tag=True):
    """The radio is open, and silent."""


class Failed(Struct, frozen=True, tag=True):
    """The node's last message, if it ends with an error."""

    reason: str
    refused: bool  # trying again would not help


class QuestionProgress(Struct, frozen=True, tag=True):
    """All that the node knows of a question so far."""

    number: int
    latest: int  # the highest number that it knows any robot to have asked
    missing: list[int]
    values: list[float] = []  # of the first elements, or none yet
    winners: list[int] = []  # likewise
    proved: bool = False
    is_final: bool = False
    reason: str | None = None  # why it is not proved, if there is more to say than who is missing


def _pack(message: Struct) -> bytes:
    data = msgspec.msgpack.encode(message)
    return len(data).to_bytes(_LENGTH_BYTES) + data


def unpack(pipe: IO[bytes], kind: Any) -> Iterator[Any]:
    """The messages in a pipe, until the other process has ended, which may be in the middle of one."""
    while (length := int.from_bytes(pipe.read(_LENGTH_BYTES))) and len(data := pipe.read(length)) == length:
        yield msgspec.msgpack.decode(data, type=kind)


class Outbox:
    """The sending end of a pipe, in which a new message replaces one that waits.

    It writes on a thread, so that a frozen reader holds nobody up. The `first` is never replaced.
    """

    def __init__(self, pipe: IO[bytes], first: Struct | None = None) -> None:
        self._pipe, self._first = pipe, first
        self._changed = threading.Condition()
        self._waiting: Struct | None = None
        self._is_closed = False
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def send(self, message: Struct) -> None:
        with self._changed:
            self._waiting = message
            self._changed.notify()

    def _take(self) -> Struct | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting is not None or self._is_closed)
            message, self._waiting = self._waiting, None
        return message

    def _write(self) -> None:
        with suppress(OSError), self._pipe:  # the reader has ended
            message = self._first or self._take()
            while message is not None:
                self._pipe.write(_pack(message))
                self._pipe.flush()
                message = self._take()

    def close(self, within_s: float) -> None:
        """Close the pipe after the message that waits."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(within_s)
