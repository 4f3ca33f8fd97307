"""Decides which question begins, when and with whom, and declines those that never will.

It has no sockets and no clock. docs/internals/teams.md gives the rules in words.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from baseband.arrays import Floats
from otamax.bench.membership import LEAST_NODES, QuestionRequest
from otamax.bench.serving.differences import question_difference, scenario_difference
from otamax.engine.run.readings import as_asked
from otamax.errors import InputError
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from sdr_node.config import MAX_NUMBER, PATIENCE_SHARE, Question, shared_keys
from sdr_node.runtime import messages

LEAST_RESERVE_S = 2.0  # before the first robot's timeout, in which a question without the late ones can run
RESERVE_TRIALS = 2  # and as many times the last question's duration
MOST_RESERVE = 0.5  # of the timeout

_OVER = "The others had begun this question without this robot, or moved on."


@dataclass(frozen=True)
class Refusal:
    """A question that will not begin for a robot, and the `latest` that its team has asked."""

    request: QuestionRequest
    latest: int
    reason: str


@dataclass(frozen=True)
class DueQuestion:
    """A question that begins now, for the robots that have asked it alike."""

    requests: list[QuestionRequest]
    absent: tuple[int, ...]  # the others that it does not leave out by name
    disagreement: str | None = None  # if one of those has asked something else

    @property
    def asked(self) -> messages.Asked:
        return self.requests[0].asked

    @property
    def nodes(self) -> list[int]:
        return [request.node for request in self.requests]


def no_values(question: Question, nodes: int) -> Floats:
    """NaN in place of the values, since each robot brings its own."""
    return np.full(nodes if question.elements is None else (nodes, question.elements), np.nan)


class Scheduler:
    """The questions of one controller."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._keys = shared_keys(scenario.names, rules_of(scenario), scenario.radio)
        self._left_out: set[int] = set()  # by a team with a quorum, until they ask again
        self.last_took_s = math.inf

    def decide(
        self, requests: list[QuestionRequest], now_s: float
    ) -> tuple[DueQuestion | None, list[Refusal]]:
        """From each robot's last request: the question that is due, if any, and those that are refused."""
        faults = {request.node: self._fault_of(request.asked) for request in requests}
        sound = [request for request in requests if faults[request.node] is None]
        refusals, waiting = [], []
        for request in requests:
            if request.waits_until_s <= now_s:
                continue
            if fault := faults[request.node]:
                refusals.append(Refusal(request, request.asked.question.number, fault))
                continue
            self._left_out.discard(request.node)
            if (latest := self._team_is_at(request, sound)) is not None:
                refusals.append(Refusal(request, latest, _OVER))
            else:
                waiting.append(request)
        due, more = self._due(waiting, now_s)
        return due, refusals + more

    def _fault_of(self, asked: messages.Asked) -> str | None:
        """Why this controller cannot run a question, if it cannot."""
        if difference := scenario_difference(asked.scenario, self._keys):
            return difference
        if any(node >= len(self._scenario.nodes) for node in (*asked.question.without, *asked.heard)):
            return "The question names a robot that the controller's scenario does not have."
        try:
            as_asked(self._scenario, no_values(asked.question, 1), asked.question.objective)
        except InputError as error:
            return f"The controller cannot run this question: {error}"
        return None

    def _team_is_at(self, request: QuestionRequest, requests: list[QuestionRequest]) -> int | None:
        """The latest number of the robot's team, if that has left its question behind. None begins twice."""
        asked = request.asked
        team = [other for other in requests if other.asked.nonce == asked.nonce]
        begun = max(other.took_part_in for other in team)
        counted = [other.asked.question.number for other in team if other.node not in asked.question.without]
        latest = max(asked.question.number, begun, *counted)
        if latest == asked.question.number > begun:
            return None
        return latest if asked.quorum is None else min(max(latest, begun + 1), MAX_NUMBER)

    def _due(self, waiting: list[QuestionRequest], now_s: float) -> tuple[DueQuestion | None, list[Refusal]]:
        """Robots that disagree on a question do not make one together. The largest group goes first."""
        groups: dict[object, list[QuestionRequest]] = defaultdict(list)
        for request in waiting:
            groups[request.asked.nonce, request.asked.question, request.asked.quorum].append(request)
        for group in sorted(groups.values(), key=len, reverse=True):
            first, here = group[0], {request.node for request in group}
            absent = set(range(len(self._scenario.nodes))) - here - set(first.asked.question.without)
            odd = [other for other in waiting if other.node in absent and _has_same_number(other, first)]
            if not self._has_waited(group, absent - {other.node for other in odd}, now_s):
                continue
            refusals = [
                Refusal(other, other.asked.question.number, self._difference(first, other)) for other in odd
            ]
            disagreement = refusals[0].reason if refusals else None
            if len(group) >= LEAST_NODES:
                self._left_out = absent if first.asked.quorum is not None else set()
                return DueQuestion(group, tuple(sorted(absent)), disagreement), refusals
            if disagreement is not None:
                return None, [*refusals, Refusal(first, first.asked.question.number, disagreement)]
        return None, []

    def _difference(self, one: QuestionRequest, other: QuestionRequest) -> str:
        return question_difference((one.node, one.asked), (other.node, other.asked), self._scenario.names)

    def _has_waited(self, group: list[QuestionRequest], late: set[int], now_s: float) -> bool:
        """Whether a group has waited long enough for the robots that have not asked."""
        quorum = group[0].asked.quorum
        if quorum is None:
            return not late or any(now_s > self._latest_start_s(request) for request in group)
        if len(group) < quorum:
            return not late
        return late <= self._left_out or any(now_s > _end_of_patience_s(request) for request in group)

    def _latest_start_s(self, request: QuestionRequest) -> float:
        """When a question has to begin without the late robots, to end before this one's timeout."""
        reserve_s = LEAST_RESERVE_S + RESERVE_TRIALS * self.last_took_s
        return request.waits_until_s - min(reserve_s, MOST_RESERVE * request.asked.timeout_s)


def _has_same_number(one: QuestionRequest, other: QuestionRequest) -> bool:
    return one.asked.question.number == other.asked.question.number


def _end_of_patience_s(request: QuestionRequest) -> float:
    return request.waits_until_s - (1 - PATIENCE_SHARE) * request.asked.timeout_s
