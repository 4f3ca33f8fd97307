"""The trial of one question that robots have asked, and whether that has proved it."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from otamax.bench.member import PRESENT
from otamax.bench.serving.scheduler import DueQuestion, no_values
from otamax.bench.session import BenchSession
from otamax.engine.interfaces import Turnout
from otamax.engine.result import Result
from otamax.engine.run.trial import Trial
from otamax.engine.verdict.judge import Judge
from otamax.errors import BenchError
from otamax.words import list_some
from sdr_node.config import PATIENCE_SHARE, majority
from sdr_node.protocols import patience
from sdr_node.values import reasons

VERDICT_S = 0.25  # before the robots' timeout, at which the trial ends so that they learn why
OUT_OF_RANGE = "the others did not hear it, or it did not hear them"


def largest_group(heard: dict[int, set[int]]) -> set[int]:
    """The most robots that have one robot's ACK and whose ACKs it has. `heard` lists whose each has had.

    >>> largest_group({0: {0, 1}, 1: {0, 1}, 2: {0, 1, 2}})
    {0, 1}
    """
    groups = ({other for other in had if node in heard.get(other, ())} for node, had in heard.items())
    return max(groups, key=len, default=set())


class QuestionTrial(Trial):
    """A trial that ends before its robots' timeout and, with a quorum, goes on without those out of range."""

    _session: BenchSession

    def __init__(self, session: BenchSession, number: int, due: DueQuestion) -> None:
        self._due, self._quorum, question = due, due.asked.quorum, due.asked.question
        self._membership = session.nodes.membership
        self.out_of_range: list[int] = []
        self._is_out_of_time = False
        valueless = tuple(request.node for request in due.requests if not request.asked.has_value)
        if self._quorum is None:
            turnout = Turnout(question.without, due.absent, question.number, valueless)
        else:
            turnout = Turnout(tuple(sorted((*question.without, *due.absent))), (), question.number, valueless)
        super().__init__(
            session, number, no_values(question, len(session.scenario.nodes)), question.objective, turnout
        )

    def run(self) -> Result:
        """Take all its rounds, and tell the robots how it has ended."""
        self._let_run_free()
        heard, news_at_s, news_at_round = self._heard(), time.monotonic(), 0
        with suppress(BenchError):
            while not self.done and not self._is_out_of_time:
                self.step()
                now_s = time.monotonic()
                if (now_heard := self._heard()) != heard:
                    heard, news_at_s, news_at_round = now_heard, now_s, self._round
                if not self.done and self._has_waited(now_s - news_at_s, self._round - news_at_round):
                    self._go_on_without_the_unheard(heard)
                self._is_out_of_time = now_s > self._deadline_s - VERDICT_S
        result = self.result()
        self._session.use(lambda: self._tell_robots(result))
        return result

    def _has_waited(self, seconds: float, rounds: int) -> bool:
        """Whether so long with no news is enough. Nodes give up by rounds, so sooner on a fast bench."""
        until_nodes_give_up = patience(self._scenario.attempts, hops=1, blocks=1)  # at the earliest
        return seconds > PATIENCE_SHARE * self._due.asked.timeout_s or rounds > until_nodes_give_up / 2

    @property
    def _deadline_s(self) -> float:
        """When too few robots will still wait."""
        latest_first = sorted((request.waits_until_s for request in self._due.requests), reverse=True)
        return latest_first[: self._quorum][-1]

    def _heard(self) -> dict[int, set[int]]:
        """Whose ACKs each robot that takes part has had, as its node last said."""
        said = {node: self._membership.contact(node).asked for node in self._membership.nodes(*PRESENT)}
        question = self._due.asked.question
        return {
            node: set(asked.heard) for node, asked in said.items() if asked and asked.question == question
        }

    def _go_on_without_the_unheard(self, heard: dict[int, set[int]]) -> None:
        group = largest_group(heard)
        if self._quorum is not None and max(self._quorum, 2) <= len(group) < len(heard):
            unheard = sorted(heard.keys() - group)
            self._attendance.excuse(unheard, OUT_OF_RANGE)
            self._session.use(lambda: self._session.nodes.send_off(unheard))
            self.out_of_range += unheard

    def _gather_evidence(self, judge: Judge) -> None:
        """A diagnosis takes time, which the robots may not have."""
        if not self._is_out_of_time and not self.out_of_range:
            super()._gather_evidence(judge)

    def _publish(self, result: Result) -> None:
        members, reason = list(result.final), self._reason(result)
        proved = result.accepted if reason is None and result.accepted else []
        answer, warnings = self._answer(result.final[proved[0]], members) if proved else None, result.warnings
        if valueless := [self._names[node] for node in self._turnout.valueless]:
            warnings = [*warnings, f"{list_some(valueless)} had no value. The worst of the range stood in."]
        super()._publish(
            replace(result, proved=proved, members=members, answer=answer, reason=reason, warnings=warnings)
        )

    def _answer(self, state: Any, members: list[str]) -> Any:
        """A proved state without its stand-ins. That of a `gather` is by robot, with a list for each."""
        valueless = {self._names[node] for node in self._turnout.valueless}
        holders = [name for name in members if name not in valueless]
        if not self._due.asked.question.gathers:
            return state if holders else None
        shares = dict(zip(self._names, np.reshape(state, (len(self._names), -1)).tolist(), strict=True))
        return {name: shares[name] for name in holders}

    def _reason(self, result: Result) -> str | None:
        """Why no robot has a proved answer, if none has."""
        count = len(self._names)
        needed = self._quorum or majority(count)
        if result.bench_error is not None:
            return f"The question broke off: {result.bench_error}"
        if result.accepted is None:
            return f"`{result.protocol}` has no proof. Use `exact`, or `async` with `proof: true`."
        if self._quorum is None and self._due.absent:
            late = [self._names[node] for node in self._due.absent]
            return self._due.disagreement or f"Had not asked in time: {list_some(late)}."
        if self._quorum is None and result.lost:
            return f"{result.lost[0]['node']} was lost: {result.lost[0]['reason']}."
        if len(result.final) < needed:
            return self._due.disagreement or reasons.too_few(len(result.final), count, needed)
        if result.accepted:
            return None
        heard = self._heard()
        if unheard := sorted(heard.keys() - largest_group(heard)):
            return f"Out of range of the others: {list_some([self._names[node] for node in unheard])}."
        return reasons.OUT_OF_TIME if self._is_out_of_time else "The nodes could not complete their proof."

    def _tell_robots(self, result: Result) -> None:
        members = tuple(node for node, name in enumerate(self._names) if name in result.final)
        number = self._due.asked.question.number
        verdicts = self._membership.conclude(members, number, members, result.reason)
        for node in sorted(set(self._due.nodes) - set(members)):
            losses = (loss["reason"] for loss in result.lost if loss["node"] == self._names[node])
            reason = result.reason or f"The others went on without this robot: {next(losses, OUT_OF_RANGE)}."
            verdicts += self._membership.conclude([node], number, members, reason)
        self._session.nodes.carry_out(verdicts)
