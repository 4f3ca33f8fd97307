"""Passes a robot's questions on to `otamax controller --serve`, and their progress back to its program."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec import structs

from sdr_node.config.question import digest, shared_keys
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.result_line import TrialLine, TrialReporter
from sdr_node.telemetry import RoundTelemetry
from sdr_node.values import reasons
from sdr_node.values.program import RobotProgram
from sdr_node.values.program_messages import (
    Ask,
    QuestionProgress,
    Report,
    RobotConfig,
    TransmitterOff,
    TransmitterOn,
)


@dataclass
class _ServedQuestion:
    """What a robot's node has learned in the trial of one question."""

    ask: Ask
    valueless: tuple[int, ...]  # the robots for which the worst value of the range stands in
    confirming: list[int]  # the robots that are known to hold the node's state
    heard: set[int]  # those that have confirmed any state
    state: list[float] = field(default_factory=list)
    winners: list[int] = field(default_factory=list)
    steps: int = 0
    has_acks: bool = False  # as a protocol with no proof has not
    has_proof: bool = False

    def values(self, count: int) -> tuple[list[float | None], list[int | None]]:
        """The state and its winners, with None for what is only a stand-in. The team has `count` robots."""
        holders = [place for place in self.confirming if place not in self.valueless]
        if self.ask.question.gathers:
            share = len(self.state) // count
            return [x if element // share in holders else None for element, x in enumerate(self.state)], []
        if not self.winners:
            return [x if holders else None for x in self.state], []
        # A stand-in can only win a tie, at the end of the range. Then all who have a value hold that one.
        first = holders[0] if holders else None
        winners = [first if place in self.valueless else place for place in self.winners]
        return [None if place is None else x for x, place in zip(self.state, winners, strict=True)], winners


class QuestionRelay(TrialReporter):
    """The go-between of a robot's program and the commanded loop. Each trial is one question."""

    def __init__(self, config: RobotConfig, program: RobotProgram, publish: Callable[[Report], None]) -> None:
        self._config, self._program, self._publish = config, program, publish
        self._nonce, self._keys = digest(config.nonce), shared_keys(config.names, config.rules, config.radio)
        self._passed_on: tuple[Ask, tuple[int, ...]] | None = None  # with whom it had heard
        self._passed_on_at_s = 0.0
        self._served: _ServedQuestion | None = None  # the last that began
        self._published: QuestionProgress | None = None
        self._on_air_for: Ask | None = None

    def question_to_pass_on(self, ticket: int, hindrance: str) -> messages.Asked | None:
        """The program's open question: when it is new, when another robot is heard, and with every heartbeat.

        `hindrance` tells the program why the question has not begun, should it never do so.
        """
        if (ask := self._open_ask()) is None:
            return None
        now_s, served = time.monotonic(), self._served if self._served and self._served.ask is ask else None
        heard = tuple(sorted(served.heard)) if served else ()
        if (ask, heard) == self._passed_on and now_s - self._passed_on_at_s <= messages.HEARTBEAT_S:
            return None
        self._passed_on, self._passed_on_at_s, number = (ask, heard), now_s, ask.question.number
        if served is None:
            self._tell_program(QuestionProgress(number, number, self._config.others(ask.question), hindrance))
        has_value = any(value is not None for value in ask.values)
        terms = ask.question, self._nonce, self._keys, self._config.quorum
        return messages.Asked(ticket, *terms, has_value, heard, ask.timeout_s, ask.deadline_s - now_s)

    def forbids_sending(self, is_in_trial: bool) -> str | None:
        ask = self._open_ask()
        if ask is None or (is_in_trial and (self._served is None or self._served.ask is not ask)):
            return "its program no longer waits for this question"
        if self._on_air_for is None:
            self._publish(TransmitterOn(time.monotonic()))
        self._on_air_for = ask
        return None

    def has_stopped_waiting(self) -> bool:
        """True once, when the question is over for which the node has been on the air."""
        if self._on_air_for is None or self._on_air_for is self._open_ask():
            return False
        self._go_off_air()
        return True

    def _go_off_air(self) -> None:
        if self._on_air_for is not None:
            self._on_air_for = None
            self._publish(TransmitterOff(time.monotonic()))

    def declined(self, order: messages.Decline) -> None:
        if (ask := self._open_ask()) is not None:
            is_unheard = self._served is None or self._served.ask is not ask
            self._tell_program(
                QuestionProgress(
                    order.number, order.latest, [], order.reason, is_final=True, is_unheard=is_unheard
                )
            )

    def trial_began(self, order: messages.Begin) -> None:
        self._served, index = None, self._config.index
        if (ask := self._program.ask_numbered(order.question)) is not None:
            self._served = _ServedQuestion(ask, order.valueless, [index], {index})
            self._tell_program(self._progress(self._served))

    def round_ended(self, telemetry: RoundTelemetry, confirming: list[int] | None) -> None:
        served = self._served
        assert served is not None  # or the node would have had no value
        served.state, served.steps = np.ravel(telemetry.x).tolist(), served.steps + 1
        served.winners = [] if telemetry.winner is None else np.ravel(telemetry.winner).tolist()
        if confirming is not None:
            served.confirming, served.has_acks = confirming, True
            served.heard.update(confirming)
        self._tell_program(self._progress(served))

    def trial_ended(self, line: TrialLine, absent: Sequence[int]) -> None:
        self._go_off_air()
        if (served := self._served) is not None:
            served.has_proof = bool(line.checked)

    def concluded(self, verdict: messages.Verdict) -> None:
        if (served := self._served) is None or served.ask.question.number != verdict.number:
            return
        proved = served.has_proof and verdict.reason is None
        if proved or not served.has_acks:
            served.confirming = list(verdict.members)
            served.heard.update(verdict.members)
        progress = self._progress(served)
        self._tell_program(
            structs.replace(
                progress,
                missing=[] if proved else progress.missing,
                reason=None if proved else verdict.reason or reasons.ONLY_OTHERS,
                members=progress.members if served.has_acks else [],
                proved=proved,
                is_final=True,
            )
        )

    def _progress(self, served: _ServedQuestion) -> QuestionProgress:
        names, question = self._config.names, served.ask.question
        missing = [place for place in self._config.others(question) if place not in served.heard]
        knows_who = served.has_acks and missing
        reason = reasons.not_heard([names[place] for place in missing]) if knows_who else reasons.OUT_OF_TIME
        number, (values, winners) = question.number, served.values(len(names))
        return QuestionProgress(
            number, number, missing, reason, values, winners, served.confirming, served.steps
        )

    def _open_ask(self) -> Ask | None:
        request = self._program.request
        if isinstance(request, Ask) and request.is_open(self._published, time.monotonic()):
            return request
        return None

    def _tell_program(self, progress: QuestionProgress) -> None:
        """Publish what is news of the question that the program waits for."""
        ask = self._open_ask()
        if ask is not None and ask.question.number == progress.number and progress != self._published:
            self._published = progress
            self._publish(progress)
