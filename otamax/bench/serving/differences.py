"""How a robot differs from its controller, or from the other robots, in words."""

from collections.abc import Sequence

from sdr_node.runtime import messages

_SHOWN_AS_DIGESTS = {"nodes": "It has other nodes, or has them in another order.", "objective": ""}


def scenario_difference(robots: dict[str, str], controllers: dict[str, str]) -> str | None:
    """The first of the `shared_keys` that differs, if any does."""
    for key, wanted in controllers.items():
        if (given := robots.get(key)) != wanted:
            how = _SHOWN_AS_DIGESTS.get(key, f"The robot has {given}, and the controller {wanted}.")
            return " ".join(
                filter(
                    None,
                    [
                        f"This robot's scenario differs from the controller's in `{key}`.",
                        how,
                        "Give all the same file.",
                    ],
                )
            )
    return None


def _terms(asked: messages.Asked, names: Sequence[str]) -> dict[str, str]:
    """What makes a robot's question, each in words."""
    question = asked.question
    objective = (
        question.objective if isinstance(question.objective, str) else ", ".join(question.objective[:8])
    )
    return {
        "kind": "gathers" if question.gathers else "asks for the best value",
        "length": "has a single value" if question.elements is None else f"has {question.elements} elements",
        "objective": f"has the objective {objective}",
        "without": f"passes without=[{', '.join(names[place] for place in question.without[:8])}]",
        "quorum": "has no quorum" if asked.quorum is None else f"has a quorum of {asked.quorum}",
    }


def question_difference(
    one: tuple[int, messages.Asked], other: tuple[int, messages.Asked], names: Sequence[str]
) -> str:
    """What two robots, each with its place, ask differently under one number."""
    if one[1].nonce != other[1].nonce:
        return f"{names[one[0]]} and {names[other[0]]} have different nonces. Give all the same."
    terms = zip(_terms(one[1], names).values(), _terms(other[1], names).values(), strict=True)
    first, second = next(((a, b) for a, b in terms if a != b), ("asks one thing", "another"))
    return f"The robots asked different questions: {names[one[0]]} {first}, and {names[other[0]]} {second}."
