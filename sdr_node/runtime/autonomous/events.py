"""What the autonomous node's state machine takes, and what it returns. None of it holds samples."""

from dataclasses import dataclass, field
from typing import Any

from sdr_node.config.settings import Rules, Value
from sdr_node.runtime.dwell_time import Dwell
from sdr_node.values.program_messages import Request


@dataclass(frozen=True, kw_only=True)
class ProtocolState:
    """What the node's protocol holds at one moment."""

    result: Any  # a number, or a list of them; None while a follower knows of no reading
    winner: Any = None  # its holder's place, or each element's, if the rules ask for that
    proved: bool = False
    confirming: list[int] = field(default_factory=list)  # the places whose ACKs it has for the result
    has_twin: bool = False  # another node sends its ACK
    sure: bool = False  # of a follower
    trim_hz: float = 0.0


@dataclass(frozen=True)
class RadioOpened:
    """Event: the radio is configured and silent, at the start or after it was lost."""


@dataclass(frozen=True)
class RadioLost:
    """Event: the radio has failed, or still cannot be opened. The protocol's state has gone with it."""

    reason: str


@dataclass(frozen=True)
class NewReading:
    """Event: the node's sensor has another value, or None for none."""

    value: float | None


@dataclass(frozen=True)
class ProtocolStarted:
    """Event: the outcome of `StartProtocol`."""

    state: ProtocolState


@dataclass(frozen=True)
class ReadingTaken:
    """Event: the outcome of `OfferReading`."""

    state: ProtocolState


@dataclass(frozen=True)
class Beacon:
    """Control frame: a comb of tones, to which neighbours on other carriers tune."""


@dataclass(frozen=True)
class LastProof:
    """Control frame: the signal "proved", of the proof that the node has kept."""


@dataclass(frozen=True)
class AtQuestion:
    """Control frame: the robot at this `place` works on the question with this `number`."""

    number: int
    place: int


@dataclass(frozen=True)
class LeftOut:
    """Control frame: the question with this `number` goes on without the robots at these `places`."""

    number: int
    places: frozenset[int]


@dataclass(frozen=True)
class NameClash:
    """Control frame: two robots use this `place`."""

    place: int


Notice = AtQuestion | NameClash
"""These share one code, so a capture shows at most one of them."""

ControlFrame = Beacon | LastProof | LeftOut | Notice


@dataclass(frozen=True)
class Stepped:
    """Event: the outcome of `TakeStep`."""

    state: ProtocolState
    sent: bool = False
    heard: bool = False  # another node, in the present protocol
    other_carrier: bool = False  # a beacon has shown a neighbour on another carrier
    proof_is_needed: bool = False  # a neighbour still works on the proof that this node has kept
    notice: Notice | None = None
    left_out: frozenset[int] = frozenset()  # by any neighbour, in the question that the step named


Event = Request | NewReading | RadioOpened | RadioLost | ProtocolStarted | ReadingTaken | Stepped


@dataclass(frozen=True)
class StartProtocol:
    """Action: begin a trial by these rules, and forget the last."""

    rules: Rules
    value: Value


@dataclass(frozen=True)
class OfferReading:
    """Action: hand a follower's protocol its reading. To `rejoin`, it forgets all that it has heard."""

    value: float | None
    rejoin: bool = False


@dataclass(frozen=True)
class SendControlFrame:
    """Action: keep a control frame on the air, between two steps of the protocol."""

    frame: ControlFrame
    dwell_s: float
    key: int  # for its random phases


@dataclass(frozen=True)
class TakeStep:
    """Action: one free step of the protocol."""

    dwell: Dwell
    absent: tuple[int, ...] = ()  # the places whose ACKs a proof need not wait for
    listen_only: bool = False
    reads_notices: bool = False  # search the capture for a `Notice` too
    reads_left_out: int | None = None  # and for `LeftOut` with this number


@dataclass(frozen=True)
class KeepProof:
    """Action: keep the proof that was just completed, to send as `LastProof` later."""

    absent: tuple[int, ...]


@dataclass(frozen=True)
class CheckSettings:
    """Action: read the radio's settings back, and power it up anew if they have changed."""


@dataclass(frozen=True)
class GoSilent:
    """Action: power the transmitter down."""


@dataclass(frozen=True)
class Publish:
    """Action: tell the node's user what it now knows. Each task has its own kind of message."""

    message: Any


@dataclass(frozen=True)
class AwaitRequest:
    """Action: there is nothing to do until the next event."""


@dataclass(frozen=True)
class Finish:
    """Action: the node's work is over."""


RadioAction = (
    StartProtocol | OfferReading | SendControlFrame | TakeStep | KeepProof | CheckSettings | GoSilent
)
Action = RadioAction | Publish | AwaitRequest | Finish
