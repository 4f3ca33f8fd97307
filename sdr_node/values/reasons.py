"""Why an answer is not proved, in the words that a robot's program gets."""

from collections.abc import Sequence

MOVED_ON = "Another robot had moved on to a later question."
OUT_OF_TIME = "The time ran out before the proof was complete."
ONLY_OTHERS = "Other robots completed the proof, and it did not reach this one."
NO_STEP = "The node had not taken a step yet."
CANCELLED = "The program cancelled it."
ASKED_BEFORE = (
    "This robot has asked this question before, with the same nonce. It never asks one twice, since that "
    "could give a second answer. Go on asking, or give the whole team a new nonce."
)

_MOST_NAMES = 8


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def not_heard(names: Sequence[str]) -> str:
    return (
        f"Not heard in time: {_listed(names)}. Such a robot is off, late or out of range, or it has another "
        "nonce or a scenario that differs."
    )


def not_confirmed(names: Sequence[str]) -> str:
    return (
        f"Heard, but did not confirm in time: {_listed(names)}. Such a robot has a weak link, has stopped, "
        "or asks another question. Or it has another quorum, or a scenario that differs."
    )


def too_few(members: int, count: int, needed: int) -> str:
    return f"Only {members} of the {count} robots took part, and a proof needs {needed}."


def same_name(name: str) -> str:
    return f'Two robots have the name "{name}". Give each its own, and start both programs again.'
