"""How trials came out, in words."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from otamax.engine.result import Result
from otamax.views.summary.numbers import digits_for, shown
from otamax.words import goal_word, list_some

MOST_ELEMENTS = 8  # of a vector, that get a line or a curve each
UNFINISHED = "unfinished"  # the status of a trial with no result
PROVED, PARTLY_PROVED, UNPROVED = "proved", "proved by some", "unproved"  # those of a question
_VERDICT_DIGITS = 12


@dataclass(frozen=True)
class TrialOutcome:
    """How one trial came out, in words: its entry in the list of a run's trials."""

    trial: int
    label: str
    status: str
    verdict: str
    findings: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, result: Result, is_extreme: bool) -> "TrialOutcome":
        """The words for a result. `is_extreme` says that the protocol seeks the maximum or minimum."""
        label = label_of(result.trial, result.question)
        status, verdict = (
            _of_a_trial(result, is_extreme) if result.question is None else _of_a_question(result)
        )
        return cls(result.trial, label, status, verdict, _findings(result), result.warnings)

    @property
    def is_good(self) -> bool:
        return self.status in ("agreed", PROVED)

    @classmethod
    def unfinished(cls, trial: int, question: int | None) -> "TrialOutcome":
        verdict = f"{UNFINISHED}: the run stopped before this trial ended. Every completed round is shown."
        return cls(trial, label_of(trial, question), UNFINISHED, verdict, [], [])


def question_verdict(
    proved: list[str], unproved: list[str], members: list[str], value: str, reason: str | None
) -> tuple[str, str]:
    """A question's status and its sentence, from which robots got a `proved` answer and which not."""
    if not proved:
        return UNPROVED, f"{UNPROVED}: {reason}"
    among = f"{value}, among {list_some(members, len(members))}"
    if lacking := [name for name in unproved if name in members]:
        return PARTLY_PROVED, f"{PARTLY_PROVED}: {among}. The proof did not reach {list_some(lacking)}."
    return PROVED, f"{PROVED}: {among}"


def _of_a_trial(result: Result, is_extreme: bool) -> tuple[str, str]:
    return result.status, f"{result.status}: {_reason(result, is_extreme)}"


def shown_answer(value: Any) -> str:
    """A question's value: a number, a list, those by robot, or None.

    >>> shown_answer({"a": [1.5, 2.0], "b": [0.0, 3.0]})
    'a: [1.5, 2]; b: [0, 3]'
    """
    if isinstance(value, dict):
        return "; ".join(f"{name}: {shown_answer(own)}" for name, own in value.items()) or "no value"
    return "no value" if value is None else shown(value, _VERDICT_DIGITS)


def _of_a_question(result: Result) -> tuple[str, str]:
    proved, answer, reason = result.proved, result.answer, result.reason
    if proved is None:  # up to record format 5, a proof needed all that were not left out
        proved = [] if result.lost or result.bench_error else result.accepted or []
        answer = result.final[proved[0]] if proved else None
        lost = list_some([loss["node"] for loss in result.lost])
        reason = f"It lacked {lost}." if lost else "No node completed a proof."
    unproved = [name for name in result.final if name not in proved]
    return question_verdict(proved, unproved, list(result.final), shown_answer(answer), reason)


def label_of(trial: int, question: int | None) -> str:
    return f"trial {trial}" if question is None else f"question {question}"


def tally(statuses: Iterable[str]) -> str:
    """How many trials have each status.

    >>> tally(["agreed", "failed", "agreed"])
    '2 agreed, 1 failed'
    """
    return ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())


def _reason(result: Result, is_extreme: bool) -> str:
    """The verdict's sentence after the status."""
    if result.bench_error is not None:
        return result.bench_error
    node = "node" if result.judged is None else "judged node"
    if result.error is None:
        return f"no {node} was left."
    if result.status == "failed":
        return f"not every node could confirm a result in {result.rounds} rounds. The warnings say why."
    goal = f"the {goal_word(result.objective, is_extreme)}, {shown(result.true_max, _VERDICT_DIGITS)}"
    if result.status == "agreed":
        rounds = f"from round {result.agreed_at} of {result.frames}"
        return f"every {node} is within {result.tolerance:.3g} of {goal}, {rounds}"
    return (
        f"after {result.rounds} rounds a {node} is {result.error:.3g} from {goal}; "
        f"the tolerance is {result.tolerance:.3g}"
    )


def _findings(result: Result) -> list[str]:
    """How well the nodes followed their readings, and who holds the result."""
    lines, winners = [], list((result.winners or {}).values())
    if (following := result.following) is not None:
        right, late = following["right"], following["late_most"]
        lines.append(f"{right:.1%} of the results were right, and none was over {late} rounds late.")
    if not isinstance(result.true_max, list):
        return lines + _who(result.holders, winners)
    for element in range(min(len(result.true_max), MOST_ELEMENTS)):
        who = _who(
            result.holders[element] if result.holders else None,
            [by_element[element] for by_element in winners],
        )
        lines += [f"Element {element}: {line}" for line in who]
    return lines


def _who(holders: list[str] | None, winners: list[str]) -> list[str]:
    lines = [f"Held by {list_some(holders)}"] if holders else []
    if winners:
        lines.append(f"Winner, as the nodes have it: {list_some(list(dict.fromkeys(winners)))}")
    return lines


def key_figures(result: Result) -> list[tuple[str, str]]:
    """The numbers for the top of a page, each with its heading."""
    if result.error is None:
        return []
    digits = digits_for(result.true_max, result.tolerance, result.accepted is not None)
    figures = [
        ("Target", shown(result.true_max, digits)),
        ("Worst error", f"{result.error:.3g}"),
        ("Tolerance", f"{result.tolerance:.3g}"),
        ("Agreed from round", "never" if result.agreed_at is None else str(result.agreed_at)),
        ("Frames", f"{result.frames} × {result.frame_samples:,} samples"),
    ]
    if (following := result.following) is not None:
        figures += [
            ("Results that were right", f"{following['right']:.1%}"),
            ("Rounds late, mean and most", f"{following['late_mean']:.1f}, {following['late_most']}"),
        ]
    return figures
