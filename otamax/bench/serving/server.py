"""The loop of `otamax controller --serve`."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from otamax.bench.member import Status
from otamax.bench.membership import LEAST_NODES
from otamax.bench.serving.question_trial import OUT_OF_RANGE, QuestionTrial
from otamax.bench.serving.scheduler import DueQuestion, Refusal, Scheduler
from otamax.bench.session import BenchSession
from otamax.engine.interfaces import Turnout
from otamax.engine.result import Result
from otamax.errors import BenchError


class _Server:
    """Joins the `Scheduler` to a bench."""

    def __init__(self, session: BenchSession) -> None:
        self._session, self._controller, self._membership = session, session.nodes, session.nodes.membership
        self._scheduler = Scheduler(session.scenario)
        self._out_of_range: set[int] = set()  # as a team with a quorum has found

    def next_result(self, trial: int) -> Result:
        while (due := self._session.while_idle(self._next_question)) is None:
            pass  # each call waits for messages
        began_s = time.monotonic()
        due = self._session.use(partial(self._without_those_out_of_range, due))
        self._membership.begin_question(due.nodes, due.asked.question.number)
        question = QuestionTrial(self._session, trial, due)
        result = question.run()
        self._out_of_range.update(question.out_of_range)
        self._scheduler.last_took_s = time.monotonic() - began_s
        return result

    def _next_question(self) -> DueQuestion | None:
        """The question that is due after a short wait for messages, if any."""
        if self._controller.poll():
            self._controller.catch_up()
        now_s = time.monotonic()
        due, refusals = self._scheduler.decide(self._membership.requests(now_s), now_s)
        self._refuse(refusals)
        return due

    def _refuse(self, refusals: list[Refusal]) -> None:
        for refusal in refusals:
            self._controller.carry_out(
                self._membership.decline(refusal.request, refusal.latest, refusal.reason)
            )

    def _without_those_out_of_range(self, due: DueQuestion) -> DueQuestion:
        """Robots that were out of range take part again once a beacon passes both ways."""
        self._out_of_range &= set(self._membership.nodes(Status.LEFT_OUT))  # the others have restarted
        suspects, quorum = self._out_of_range.intersection(due.nodes), due.asked.quorum
        if quorum is None or not suspects or len(due.nodes) - len(suspects) < max(quorum, LEAST_NODES):
            return due
        if back := self._found_in_reach(due.nodes, suspects):
            self._session.calibrator.forget()
        self._out_of_range -= back
        away, number = suspects - back, due.asked.question.number
        reason = f"The others went on without this robot: {OUT_OF_RANGE}."
        self._refuse([Refusal(request, number, reason) for request in due.requests if request.node in away])
        requests = [request for request in due.requests if request.node not in away]
        return replace(due, requests=requests, absent=tuple(sorted({*due.absent, *away})))

    def _found_in_reach(self, nodes: list[int], suspects: set[int]) -> set[int]:
        calibrator, found = self._session.calibrator, set()
        self._controller.expect(Turnout(tuple(set(range(len(self._session.scenario.nodes))) - set(nodes))))
        with suppress(BenchError):  # the trial meets it again
            for suspect in sorted(suspects):
                hearers = [
                    node
                    for node in np.flatnonzero(calibrator.who_hears(suspect)).tolist()
                    if node not in suspects
                ]
                if any(calibrator.who_hears(node)[suspect] for node in hearers):
                    found.add(suspect)
        self._controller.pause()
        return found


def serve(session: BenchSession) -> Iterator[Result]:
    """The result of each question that the robots ask, without end. One says so if the bench failed."""
    server = _Server(session)
    for trial in count():
        for listener in session.listeners:
            listener.status("waiting for the robots to ask")
        yield server.next_result(trial)
