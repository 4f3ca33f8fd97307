"""The control link's messages: a version header, then MessagePack that is checked against these types.

A node draws a new `ticket` whenever it starts afresh, and orders carry a rising `seq`. Either side ignores a
message with another ticket or an old number. No order has a field for another node's state.
"""

import re
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from sdr_node.config.question import Places, Question, QuestionNumber
from sdr_node.config.settings import (
    MAX_FRAME_SAMPLES,
    MAX_NODES,
    Number,
    Positive,
    RadioSettings,
    Rules,
    Seed,
    Vector,
)
from sdr_node.link.calibration import Cue
from sdr_node.radios.base import MARKS

VERSION = 6
"""Raise it for any change to these messages or to a waveform."""

MAX_ORDER_BYTES = 1 << 16
MAX_REPORT_BYTES = 8 * MAX_FRAME_SAMPLES + (1 << 16)
HEARTBEAT_S = 0.4
WATCHDOG_S = 2.5  # a node that hears nothing for this long goes silent

_HEADER = b"otamax/%d " % VERSION

MAX_TEXT = 2000
Text = Annotated[str, Meta(max_length=MAX_TEXT)]


class Message(Struct, tag=True, frozen=True, forbid_unknown_fields=True):
    """Anything on the control link. Its `ticket` says which life of the node it belongs to."""

    ticket: Annotated[int, Meta(ge=0)]


class Numbered(Message, frozen=True):
    """An order that the node answers under the same `seq`, or such an answer."""

    seq: Annotated[int, Meta(ge=0)]


class Ping(Message, frozen=True):
    """Both ways: I am alive."""


class Configure(Numbered, frozen=True):
    """Take this place in the scenario, and set the radio up."""

    index: Annotated[int, Meta(ge=0, lt=MAX_NODES)]
    radio: RadioSettings
    rules: Rules  # lets the node refuse a run before anyone transmits
    names: tuple[Annotated[str, Meta(max_length=64)], ...] = ()  # of all nodes, if it has to name a winner


class Mark(Numbered, frozen=True):
    """Leave this mark on the radio or, with none, report the one that is there."""

    mark: Annotated[int, Meta(ge=0, lt=MARKS)] | None = None


class ReadBack(Numbered, frozen=True):
    """Report each setting of the radio that has changed by itself."""


class Describe(Numbered, frozen=True):
    """Report the radio's versions and settings."""


class TestRadio(Numbered, frozen=True):
    """Go silent, and run the radio's self-test if it has one."""


class TimeLoad(Numbered, frozen=True):
    """Begin a round outside any trial, on the middle of the range. The next `Listen` reports its times."""

    rules: Rules
    sends: bool  # whatever the protocol would choose


class Begin(Numbered, frozen=True):
    """Begin a trial by these rules."""

    rules: Rules
    value: Number | Vector | None  # the scenario's for this node, which may have another source
    question: QuestionNumber | None = None  # that robots have asked
    valueless: Places = ()  # those of them that only relay


class Offer(Numbered, frozen=True):
    """Take a reading before the next round. A node with a source of its own keeps to that."""

    is_new: bool
    value: Number | None  # None is no reading


class Transmit(Numbered, frozen=True):
    """Put a round's frame on the air or, with a `cue`, that of a step of calibration."""

    cue: Cue | None = None
    absent: Places = ()  # whom an ACK round need not wait for


class Listen(Numbered, frozen=True):
    """Capture, end the round, and report."""

    with_samples: bool = False


class Run(Numbered, frozen=True):
    """Take all remaining steps of a free-running protocol, and report each without waiting for anyone."""

    with_samples: int = 0  # for this many of the first steps


class Pause(Numbered, frozen=True):
    """Go silent, and keep the trial's state. The next order to transmit or to run goes on from there."""


class Rest(Numbered, frozen=True):
    """The trial is over: go silent."""

    complete: bool = True
    absent: Places = ()  # the nodes that sat it out or were lost


class Decline(Message, frozen=True):
    """This question will not be started for the node."""

    number: QuestionNumber
    latest: QuestionNumber  # that any robot has asked
    reason: Text


class Verdict(Message, frozen=True):
    """The question has ended. With no `reason`, a node's proof is the answer of these `members`."""

    number: QuestionNumber
    members: Places
    reason: Text | None


class Dismiss(Message, frozen=True):
    """Go silent and join again or, if `finished`, exit."""

    finished: bool = False


class Refuse(Message, frozen=True):
    """The controller will not take this node, which exits."""

    reason: Text


class Hello(Message, frozen=True):
    """The node asks to join, and repeats that until it is configured."""

    name: Annotated[str, Meta(max_length=64)]
    software: Text
    radio: dict[Text, Text]
    problem: Text | None = None  # why the radio is not ready
    # A ticket whose controller has gone quiet. That one may go on with it. Any other takes the new.
    holds: Annotated[int, Meta(ge=0)] | None = None


class Goodbye(Message, frozen=True):
    """The node has read its dismissal, or is ending of its own accord."""


class Asked(Message, frozen=True):
    """The node's program waits for an answer. The node repeats this until it has one."""

    question: Question
    nonce: Seed  # a digest of the program's
    scenario: dict[Text, Text]  # see `shared_keys`
    quorum: Annotated[int, Meta(ge=1, le=MAX_NODES)] | None
    has_value: bool
    heard: Places  # the robots whose ACKs it has had in this question, with its own
    timeout_s: Positive
    left_s: Number  # of that


class Done(Numbered, frozen=True):
    """The node has carried an order out."""

    telemetry: dict[str, float | list[float]] = {}  # a list has an entry for each element
    samples: bytes = b""
    notes: dict[Text, Text] = {}
    description: dict[str, Any] = {}


class Step(Done, frozen=True):
    """One step of a Run."""


class Fault(Numbered, frozen=True):
    """The node could not carry an order out, and starts afresh."""

    reason: Text
    refused: bool = False
    blocked: bool = False  # the reason is that samples cannot pass its radio
    reading: Number | Vector | None = None  # the node's value, if that lies outside the range


Order = (
    Ping
    | Configure
    | Mark
    | ReadBack
    | Describe
    | TestRadio
    | TimeLoad
    | Begin
    | Offer
    | Transmit
    | Listen
    | Run
    | Pause
    | Rest
    | Decline
    | Verdict
    | Dismiss
    | Refuse
)
Report = Ping | Hello | Goodbye | Asked | Done | Step | Fault


class MessageError(ValueError):
    """The bytes are not a valid message."""


class VersionError(MessageError):
    """The peer speaks another version."""


_ENCODER = msgspec.msgpack.Encoder()
_ORDERS = msgspec.msgpack.Decoder(Order)
_REPORTS = msgspec.msgpack.Decoder(Report)


def encode(message: Message) -> bytes:
    return _HEADER + _ENCODER.encode(message)


def _decode(data: bytes, decoder: msgspec.msgpack.Decoder[Any], limit: int) -> Any:
    if not data.startswith(_HEADER):
        if other := re.match(rb"otamax/(\d{1,9}) ", data):
            raise VersionError(
                f"the peer speaks version {other[1].decode()} of the control protocol and this side version "
                f"{VERSION}. Install the same otamax release on every host."
            )
        raise MessageError("not an otamax message")
    if len(data) > limit:
        raise MessageError(f"a message of {len(data)} bytes is above the limit of {limit}")
    try:
        return decoder.decode(memoryview(data)[len(_HEADER) :])
    except (msgspec.DecodeError, UnicodeError, RecursionError, OverflowError) as error:
        raise MessageError(f"a malformed message: {str(error)[:200]}") from error


def decode_order(data: bytes) -> Order:
    return _decode(data, _ORDERS, MAX_ORDER_BYTES)


def decode_report(data: bytes) -> Report:
    return _decode(data, _REPORTS, MAX_REPORT_BYTES)
