"""`otamax controller --serve`: a controller that starts each question once the robots have asked it."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np

from baseband.arrays import Floats
from otamax.bench.membership import LEAST_NODES, QuestionRequest
from otamax.bench.session import BenchSession
from otamax.engine.interfaces import Turnout
from otamax.engine.result import Result
from otamax.engine.run.readings import as_asked
from otamax.engine.run.trial import Trial, run_to_the_end
from otamax.errors import InputError
from sdr_node.config import Question, digest
from sdr_node.runtime import messages

LEAST_RESERVE_S = 2.0  # before the first robot's timeout, in which a question without the late ones can run
RESERVE_TRIALS = 2  # and as many times the last question's duration
MOST_RESERVE = 0.5  # of the timeout

_OTHER_NAMES = "The controller's scenario has other nodes, or has them in another order."
_OVER = "The others had begun this question without this robot, or moved on."


def _counts_on(request: QuestionRequest, other: QuestionRequest) -> bool:
    """Whether the other robot is of this one's team, and is not left out of its question."""
    return other.asked.nonce == request.asked.nonce and other.node not in request.asked.question.without


def _no_values(question: Question, nodes: int) -> Floats:
    """NaN in place of the values, since each robot brings its own."""
    return np.full(nodes if question.elements is None else (nodes, question.elements), np.nan)


class _Scheduler:
    """Decides which question begins, when and with whom, and declines those that never will."""

    def __init__(self, session: BenchSession) -> None:
        self._controller, self._scenario = session.nodes, session.scenario
        self._membership = session.nodes.membership
        self._names = digest(self._scenario.names)
        self.last_took_s = math.inf

    def next_question(self) -> tuple[Question, Turnout] | None:
        """The question that is due after a short wait for messages, if any, and who misses it.

        Robots that disagree on a question do not make one together.
        """
        if self._controller.poll():
            self._controller.catch_up()
        requests = self._membership.requests(now_s := time.monotonic())
        groups: dict[tuple[int, Question], list[QuestionRequest]] = defaultdict(list)
        for request in requests:
            if request.waits_until_s > now_s and not self._declines(request, requests):
                groups[request.asked.nonce, request.asked.question].append(request)
        for (_, question), group in sorted(groups.items(), key=lambda one: -len(one[1])):
            here = {request.node for request in group}
            late = sorted(set(range(len(self._scenario.nodes))) - here - set(question.without))
            is_due = not late or any(now_s > self._latest_start_s(request) for request in group)
            if len(group) >= LEAST_NODES and is_due:
                self._membership.begin_question(here, question.number)
                return question, Turnout(question.without, tuple(late), question.number)
        return None

    def _latest_start_s(self, request: QuestionRequest) -> float:
        """When a question has to begin without the late robots, to end before this one's timeout."""
        reserve_s = LEAST_RESERVE_S + RESERVE_TRIALS * self.last_took_s
        return request.waits_until_s - min(reserve_s, MOST_RESERVE * request.asked.timeout_s)

    def _declines(self, request: QuestionRequest, requests: list[QuestionRequest]) -> bool:
        """Decline a question that cannot run, or that the robot's team has left behind. True if it did."""
        number = request.asked.question.number
        team = [other for other in requests if _counts_on(request, other)]
        latest = max((other.asked.question.number for other in team), default=number)
        is_over = latest > number or any(other.took_part_in >= number for other in team)
        reason = self._fault_of(request.asked) or (_OVER if is_over else None)
        if reason is not None:
            self._controller.carry_out(self._membership.decline(request, latest, reason))
        return reason is not None

    def _fault_of(self, asked: messages.Asked) -> str | None:
        """Why this controller cannot run a question, if it cannot."""
        question, nodes = asked.question, len(self._scenario.nodes)
        if asked.names != self._names or any(node >= nodes for node in question.without):
            return _OTHER_NAMES
        try:
            as_asked(self._scenario, _no_values(question, 1), question.objective)
        except InputError as error:
            return f"The controller cannot run this question: {error}"
        return None


def serve(session: BenchSession) -> Iterator[Result]:
    """The result of each question that the robots ask, without end. One says so if the bench failed."""
    scheduler = _Scheduler(session)
    for trial in count():
        for listener in session.listeners:
            listener.status("waiting for the robots to ask")
        while (due := session.while_idle(scheduler.next_question)) is None:
            pass  # each call waits for messages
        (question, turnout), began_s = due, time.monotonic()
        values = _no_values(question, len(session.scenario.nodes))
        result = run_to_the_end(Trial(session, trial, values, question.objective, turnout))
        scheduler.last_took_s = time.monotonic() - began_s
        yield result
