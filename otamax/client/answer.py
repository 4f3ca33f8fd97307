"""The answer that a robot's program gets."""

import json
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What `Node.ask` returns: the best `value` that the node knows in question `number`, and its `winner`.

    If it is `proved`, it is the team's one answer. Otherwise `reason` says why not.
    """

    number: int
    """The number of the question."""
    value: Any
    """The best that the node knows: a number, a list, or from `gather` a dict. None if nobody has one."""
    proved: bool
    """Whether every proved answer to this question has this `value`, and none of `members` has a better."""
    winner: Any
    """With `winner: true` in the scenario, the name of the robot that holds it, or a list of names."""
    missing: list[str]
    """The robots that it waited for, and never heard."""
    latest: int
    """The highest number that the node knows any robot to have asked. Above `number`, this robot lags."""
    reason: str | None
    """Why it is not proved."""
    members: list[str]
    """The robots that are known to have confirmed `value`, with this one."""
    steps: int
    """How often the node sent or listened for it."""
    seconds: float
    """From the question to this answer."""

    def to_json(self) -> str:
        """The line that `otamax join` prints."""
        return json.dumps(vars(self))
