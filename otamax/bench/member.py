"""One node as the controller knows it: its status, and the table of all changes between statuses.

The usual way through the table is

    UNSEEN → NO_RADIO → READY → ADMITTED → ACTIVE → DISMISSED → NO_RADIO → ...

`membership.py` decides which event a message or a decision is, and what is to be done about it.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from sdr_node.runtime import messages

NOT_JOINED = "it had not joined"


class Status(Enum):
    """Where a node stands with the controller."""

    UNSEEN = auto()  # no process has said hello under its name
    NO_RADIO = auto()  # its process has, but cannot use its radio
    READY = auto()  # it waits to be admitted, which happens only between trials
    ADMITTED = auto()  # it takes orders, and has yet to confirm its configuration
    ACTIVE = auto()  # it takes part in trials
    LEFT_OUT = auto()  # it is configured, and sits this trial out
    DISMISSED = auto()  # its ticket is void, and it has not come back with a new one


class Event(Enum):
    """What can happen to a node."""

    JOINED = auto()  # a process said hello with a new ticket
    RADIO_READY = auto()  # its hello names no problem
    RADIO_FAILED = auto()  # its hello names one
    ADMITTED = auto()
    CONFIGURED = auto()
    LEFT_OUT = auto()  # the next trial is without it
    INVITED = auto()  # the next trial is with it
    DROPPED = auto()  # it failed, restarted or did not answer
    SAID_GOODBYE = auto()


TRANSITIONS: dict[Status, dict[Event, Status]] = {
    Status.UNSEEN: {
        Event.JOINED: Status.NO_RADIO,
    },
    Status.NO_RADIO: {
        Event.JOINED: Status.NO_RADIO,
        Event.RADIO_READY: Status.READY,
        Event.SAID_GOODBYE: Status.DISMISSED,
    },
    Status.READY: {
        Event.JOINED: Status.NO_RADIO,
        Event.RADIO_FAILED: Status.NO_RADIO,
        Event.ADMITTED: Status.ADMITTED,
        Event.SAID_GOODBYE: Status.DISMISSED,
    },
    Status.ADMITTED: {
        Event.CONFIGURED: Status.ACTIVE,
        Event.LEFT_OUT: Status.READY,  # not LEFT_OUT, from which it would return unconfigured
        Event.DROPPED: Status.DISMISSED,
    },
    Status.ACTIVE: {
        Event.LEFT_OUT: Status.LEFT_OUT,
        Event.DROPPED: Status.DISMISSED,
    },
    Status.LEFT_OUT: {
        Event.JOINED: Status.NO_RADIO,
        Event.RADIO_FAILED: Status.NO_RADIO,
        Event.INVITED: Status.ACTIVE,
        Event.SAID_GOODBYE: Status.DISMISSED,
    },
    Status.DISMISSED: {
        Event.JOINED: Status.NO_RADIO,
    },
}
"""An event that a status does not list leaves it as it is. A node that is present and restarts or says
goodbye is DROPPED first, since the trial has lost it."""

PRESENT = (Status.ACTIVE, Status.ADMITTED)
"""These get orders, and their replies count."""

IN_THE_RUN = (*PRESENT, Status.LEFT_OUT)
"""These need no new admission."""

USABLE = (*IN_THE_RUN, Status.READY)
"""These have a valid ticket and a working radio, and get heartbeats."""


@dataclass
class Contact:
    """What is known of a node's process under one ticket. A restart begins a new contact."""

    peer: bytes  # its address on the control link
    hello: messages.Hello
    seen_s: float  # when its last message came
    settings: dict[str, str] = field(default_factory=dict)  # of its radio, as read back when configured
    # For a node in a robot's program:
    asked: messages.Asked | None = None  # its last question
    waits_until_s: float = -math.inf  # for that question to begin
    took_part_in: int = -1  # the number of the last question that began with it


@dataclass
class Member:
    """One node of the scenario, whether or not a process runs as it."""

    name: str
    status: Status = Status.UNSEEN
    contact: Contact | None = None  # None only while UNSEEN
    is_invited: bool = True  # to this trial
    is_awaited: bool = True  # the next gathering that it is invited to waits for it
    loss: str | None = NOT_JOINED  # why it is not in the run, unless it only waits for the others
    rival: tuple[bytes, float] | None = None  # another peer that claims its name, and since when

    def apply(self, event: Event) -> None:
        """Follow `TRANSITIONS`. This is the only place where a status changes."""
        was_in_the_run = self.status in IN_THE_RUN
        self.status = TRANSITIONS[self.status].get(event, self.status)
        if self.status in IN_THE_RUN:
            self.is_awaited, self.loss = False, None
        elif was_in_the_run:
            self.is_awaited = True
