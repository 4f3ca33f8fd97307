"""What the robots of a team must agree on, for their values to make one question."""

import hashlib
from collections.abc import Sequence
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from sdr_node.config.settings import MAX_NODES, Elements, Objective, Objectives, RadioSettings, Rules

MAX_NUMBER = 2**32 - 1

PATIENCE_SHARE = 0.25
"""Of a question's timeout. A team with a quorum waits so long for an absent robot, and then leaves it out."""

QuestionNumber = Annotated[int, Meta(ge=0, le=MAX_NUMBER)]
Places = tuple[Annotated[int, Meta(ge=0, lt=MAX_NODES)], ...]  # of nodes in the scenario


class Question(Struct, frozen=True, forbid_unknown_fields=True):
    """What the robots ask together: its number, length and objective. It holds no robot's value."""

    number: QuestionNumber
    elements: Elements | None
    objective: Objective | Objectives  # one word if all elements have the same
    without: Places
    gathers: bool = False  # each robot fills only its own share of the elements


def majority(count: int) -> int:
    """The fewest robots that are more than half of a team. Any two such groups share a robot.

    >>> [majority(count) for count in (2, 3, 4, 5)]
    [2, 2, 3, 3]
    """
    return count // 2 + 1


def shared_keys(names: Sequence[str], rules: Rules, radio: RadioSettings) -> dict[str, str]:
    """The keys of a scenario in which a robot must agree with its controller, each with its value as text."""
    keys = {key: getattr(rules, key) for key in ("range", "resolution", "bits", "winner", "elements")}
    keys |= {f"radio.{key}": value for key, value in msgspec.structs.asdict(radio).items()}
    texts = {key: msgspec.json.encode(value).decode() for key, value in keys.items()}
    return {"nodes": str(digest(names)), "objective": str(digest(rules.objective))} | texts


def digest(*things: object) -> int:
    """A hash from 1 to 2⁶², which can serve as a nonce. It is the same on every host."""
    return 1 + (int.from_bytes(hashlib.sha256(msgspec.msgpack.encode(things)).digest()[:8]) >> 2)
