"""Takes a robot's questions from their beginning to their answers, one at a time."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import structs

from otamax.client.answer import Answer
from otamax.client.arguments import Offer, checked_number
from otamax.client.link import NodeLink
from otamax.client.question_count import QuestionCount
from otamax.errors import InputError
from otamax.record.robot_log import RobotLog
from otamax.scenario.derive import protocol_of
from otamax.scenario.loader import Scenario
from sdr_node.values import program_messages, reasons
from sdr_node.values.program_messages import QuestionProgress


@dataclass
class _Pending:
    """The question that the program waits for."""

    offer: Offer
    future: Future[Answer]
    began_s: float
    timeout_s: float
    may_skip: bool  # to the question that the team is at, since the program named no number
    progress: QuestionProgress = field(init=False)  # the latest
    stop_timer: Callable[[], None] = lambda: None


class Asker:
    """The state of one robot's questions. Its methods may be called from any thread."""

    def __init__(
        self,
        scenario: Scenario,
        config: program_messages.RobotConfig,
        link: NodeLink,
        count: QuestionCount,
        log: RobotLog,
    ) -> None:
        self._config, self._link, self._count, self._log = config, link, count, log
        self._grid = protocol_of(scenario).grid_for(config.rules)
        self._lock = threading.RLock()
        self._pending: _Pending | None = None
        self._next_number = 0  # by the program's own count
        self._team_number = 0  # with a quorum, the first that the team may still be at
        link.on_report = self._take

    def submit(self, offer: Offer, number: Any, timeout_s: float) -> Future[Answer]:
        """Begin a question, with the next number if `number` is None. Raises InputError."""
        began_s = self._link.now_s()
        if self._pending is None:
            self._link.revive()
        with self._lock:
            if self._pending is not None:
                raise InputError(
                    "the last question is still open, in this or another thread. A node takes one at a time, "
                    "so wait for its answer or cancel it."
                )
            may_skip = number is None and self._config.quorum is not None
            usual = max(self._next_number, self._team_number) if may_skip else self._next_number
            number = checked_number(usual if number is None else number, self._next_number)
            pending = _Pending(offer, self._link.new_future(), began_s, timeout_s, may_skip)
            self._put(pending, number)
            self._pending = pending
            left_s = began_s + timeout_s - self._link.now_s()
            pending.stop_timer = self._link.call_later(left_s, lambda: self._end(pending))
        pending.future.add_done_callback(lambda _: self._end(pending, is_cancelled=True))
        if pending.progress.is_final:
            self._end(pending)
        return pending.future

    def _put(self, pending: _Pending, number: int) -> None:
        """Put a question to the node, unless its answer is known without it."""
        config, question = self._config, structs.replace(pending.offer.question, number=number)
        others, was_asked = config.others(question), number <= self._count.last
        if not was_asked:
            self._count.claim(number)
        self._next_number, self._team_number = number + 1, max(self._team_number, self._count.last + 1)
        self._log.note("asked", self._link.now_s(), number=number, value=pending.offer.given)
        if was_asked:
            pending.progress = QuestionProgress(
                number, self._count.last, [], reasons.ASKED_BEFORE, is_final=True
            )
        elif len(others) + 1 < config.least_members:  # it takes its time, or the count would run away
            reason = reasons.too_few(len(others) + 1, len(config.names), config.least_members)
            pending.progress = QuestionProgress(number, number, [], reason)
        elif not others:
            pending.progress = QuestionProgress(number, number, [], proved=True, is_final=True)
        else:
            pending.progress = QuestionProgress(number, number, others, reasons.NO_STEP)
            deadline_s = pending.began_s + pending.timeout_s
            self._link.send(
                program_messages.Ask(question, pending.offer.values, pending.timeout_s, deadline_s)
            )

    def _take(self, report: program_messages.Report) -> None:
        """Take in what the node says."""
        with self._lock:
            self._note_transmitter(report)
            if (pending := self._pending) is None:
                return
            if isinstance(report, program_messages.Failed):
                pending.progress = structs.replace(pending.progress, reason=report.reason)
            elif isinstance(report, QuestionProgress) and report.number == pending.progress.number:
                self._advance(pending, report)
        if pending.progress.is_final:
            self._end(pending)

    def _note_transmitter(self, report: program_messages.Report) -> None:
        if isinstance(report, program_messages.TransmitterOn | program_messages.TransmitterOff):
            self._log.note("transmitter", report.at_s, on=isinstance(report, program_messages.TransmitterOn))
        elif isinstance(report, program_messages.Failed):
            self._log.note("transmitter", self._link.now_s(), on=False)

    def _advance(self, pending: _Pending, progress: QuestionProgress) -> None:
        is_news, pending.progress = progress.values != pending.progress.values, progress
        self._team_number = max(self._team_number, progress.latest)
        if is_news:
            self._log.note(
                "knows", self._link.now_s(), number=progress.number, value=self._answer(pending).value
            )
        if pending.may_skip and progress.is_unheard and progress.number < progress.latest:
            self._log.note("skipped", self._link.now_s(), number=progress.number, to=self._team_number)
            try:
                self._put(pending, self._team_number)
            except InputError as error:
                pending.progress = structs.replace(progress, reason=str(error))

    def _end(self, pending: _Pending, is_cancelled: bool = False) -> None:
        """End a question with all that is known of it, unless it has ended already."""
        with self._lock:
            if self._pending is not pending:
                return
            self._pending = None
            pending.stop_timer()
            if is_cancelled:
                self._link.send(program_messages.Cancel())
                pending.progress = structs.replace(pending.progress, proved=False, reason=reasons.CANCELLED)
            answer = self._answer(pending)
            self._log.answered(self._link.now_s(), answer)
        if pending.future.set_running_or_notify_cancel():
            pending.future.set_result(answer)

    def _answer(self, pending: _Pending) -> Answer:
        names, progress, offer = self._config.names, pending.progress, pending.offer
        values, places = progress.values or self._rounded(offer.values), progress.winners
        if not places:  # the node has not come to it
            places = [None if value is None else self._config.index for value in values]
        winners = [None if place is None else names[place] for place in places]
        names_winner = self._config.rules.winner and not offer.question.gathers
        return Answer(
            number=progress.number,
            value=_by_robot(names, values, offer) if offer.question.gathers else _shaped(values, offer),
            proved=progress.proved,
            winner=_shaped(winners, offer) if names_winner else None,
            missing=[names[place] for place in progress.missing],
            latest=progress.latest,
            reason=progress.reason,
            members=[names[place] for place in progress.members or [self._config.index]],
            steps=progress.steps,
            seconds=self._link.now_s() - pending.began_s,
        )

    def _rounded(self, values: tuple[float | None, ...]) -> list[float | None]:
        if (grid := self._grid) is None:
            return list(values)
        return [None if value is None else grid.snap(np.array([value])).item() for value in values]

    def move(self, position: tuple[float, ...]) -> None:
        with self._lock:
            self._link.send(program_messages.Move(position))
            self._log.note("moved", self._link.now_s(), position=position)

    def close(self) -> None:
        """Cancel any open question, and end the node."""
        try:
            if (pending := self._pending) is not None:
                self._end(pending, is_cancelled=True)
            self._link.close()
        finally:
            self._count.close()
            self._log.note("left", self._link.now_s())


def _shaped(elements: list[Any], offer: Offer) -> Any:
    """A list or a single entry, as the robot gave its value. None if all are."""
    if all(element is None for element in elements):
        return None
    return elements[0] if offer.is_single else elements


def _by_robot(names: tuple[str, ...], values: list[float | None], offer: Offer) -> dict[str, Any]:
    """The value of a `gather`. It has the robots all of whose numbers have come."""
    share = len(values) // len(names)
    shares = {name: values[share * place : share * (place + 1)] for place, name in enumerate(names)}
    return {name: _shaped(own, offer) for name, own in shares.items() if None not in own}
