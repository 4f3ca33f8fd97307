"""What the robots of a team must agree on, for their values to make one question."""

import hashlib
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from sdr_node.config.settings import MAX_NODES, Elements, Objective, Objectives

MAX_NUMBER = 2**32 - 1

QuestionNumber = Annotated[int, Meta(ge=0, le=MAX_NUMBER)]
Places = tuple[Annotated[int, Meta(ge=0, lt=MAX_NODES)], ...]  # of nodes in the scenario


class Question(Struct, frozen=True, forbid_unknown_fields=True):
    """What the robots ask together: its number, length and objective. It holds no robot's value."""

    number: QuestionNumber
    elements: Elements | None
    objective: Objective | Objectives  # one word if all elements have the same
    without: Places


def digest(*things: object) -> int:
    """A hash from 1 to 2⁶², which can serve as a nonce. It is the same on every host."""
    return 1 + (int.from_bytes(hashlib.sha256(msgspec.msgpack.encode(things)).digest()[:8]) >> 2)
