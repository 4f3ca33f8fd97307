"""A controller that starts each question once the robots have asked it."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from baseband.arrays import Floats
from otamax.bench.roster import Member
from otamax.bench.session import BenchSession
from otamax.engine.interfaces import Turnout
from otamax.engine.result import Result
from otamax.engine.run.readings import as_asked
from otamax.engine.run.trial import Trial, run_to_the_end
from otamax.errors import InputError
from sdr_node.config.question import Question, digest
from sdr_node.runtime.commanded.messages import Asked

LEAST_RESERVE_S = 2.0  # before the first robot's timeout, in which a question without the late ones can run
RESERVE_TRIALS = 2  # and as many times the last question's duration
MOST_RESERVE = 0.5  # of the timeout

_OTHER_NAMES = "The controller's scenario has other nodes, or has them in another order."
_OVER = "The others had begun this question without this robot, or moved on."


@dataclass(frozen=True)
class _Robot:
    node: int
    member: Member
    asked: Asked

    def is_with(self, other: "_Robot") -> bool:
        return other.asked.nonce == self.asked.nonce and other.node not in self.asked.question.without


def _no_values(question: Question, nodes: int) -> Floats:
    """Each node brings its own."""
    return np.full(nodes if question.elements is None else (nodes, question.elements), np.nan)


class _Desk:
    def __init__(self, session: BenchSession) -> None:
        self._controller, self._scenario = session.nodes, session.scenario
        self._names = digest(self._scenario.names)
        self.last_took_s = math.inf

    def next_question(self) -> tuple[Question, Turnout] | None:
        """None if none is due yet. Robots that disagree on a question do not make one together."""
        heard = self._controller.hear_robots().items()
        robots = [_Robot(node, member, member.asked) for node, member in heard if member.asked]
        groups: dict[tuple[int, Question], list[_Robot]] = defaultdict(list)
        for robot in robots:
            if robot.member.waits_until_s > time.monotonic() and not self._declines(robot, robots):
                groups[robot.asked.nonce, robot.asked.question].append(robot)
        for (_, question), group in sorted(groups.items(), key=lambda one: -len(one[1])):
            here = {robot.node for robot in group}
            late = sorted(set(range(len(self._scenario.nodes))) - here - set(question.without))
            if len(group) >= 2 and (not late or any(map(self._cannot_wait, group))):
                for robot in group:
                    robot.member.took_part_in, robot.member.waits_until_s = question.number, -math.inf
                return question, Turnout(question.without, tuple(late), question.number)
        return None

    def _cannot_wait(self, robot: _Robot) -> bool:
        reserve_s = LEAST_RESERVE_S + RESERVE_TRIALS * self.last_took_s
        reserve_s = min(reserve_s, MOST_RESERVE * robot.asked.timeout_s)
        return time.monotonic() > robot.member.waits_until_s - reserve_s

    def _declines(self, robot: _Robot, robots: list[_Robot]) -> bool:
        number, team = robot.asked.question.number, list(filter(robot.is_with, robots))
        latest = max((other.asked.question.number for other in team), default=number)
        is_over = latest > number or any(other.member.took_part_in >= number for other in team)
        reason = self._fault_of(robot.asked) or (_OVER if is_over else None)
        if reason is not None:
            self._controller.decline(robot.member, latest, reason)
        return reason is not None

    def _fault_of(self, asked: Asked) -> str | None:
        question, nodes = asked.question, len(self._scenario.nodes)
        if asked.names != self._names or any(node >= nodes for node in question.without):
            return _OTHER_NAMES
        try:
            as_asked(self._scenario, _no_values(question, 1), question.objective)
        except InputError as error:
            return f"The controller cannot run this question: {error}"
        return None


def serve(session: BenchSession) -> Iterator[Result]:
    """Without end. A trial in which the bench fails has a result that says so."""
    desk = _Desk(session)
    for trial in count():
        for listener in session.listeners:
            listener.status("waiting for the robots to ask")
        while (due := session.while_idle(desk.next_question)) is None:
            pass  # each call waits for messages
        (question, turnout), began_s = due, time.monotonic()
        values = _no_values(question, len(session.scenario.nodes))
        result = run_to_the_end(Trial(session, trial, values, question.objective, turnout))
        desk.last_took_s = time.monotonic() - began_s
        yield result
