"""Passes a robot's questions on to `otamax controller --serve`, and their progress back to its program."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from msgspec import structs

from sdr_node.config.question import digest
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.result_line import TrialLine, TrialReporter
from sdr_node.telemetry import RoundTelemetry
from sdr_node.values.program import RobotProgram
from sdr_node.values.program_messages import Ask, QuestionProgress, RobotConfig


class QuestionRelay(TrialReporter):
    """The go-between of a robot's program and the commanded loop. Each trial is one question."""

    def __init__(
        self, config: RobotConfig, program: RobotProgram, publish: Callable[[QuestionProgress], None]
    ) -> None:
        self._config, self._program, self._publish = config, program, publish
        self._team = digest(config.nonce), digest(config.names)
        self._passed_on: Ask | None = None
        self._passed_on_at_s = 0.0
        self._progress: QuestionProgress | None = None  # of the last question that began
        self._left_out: tuple[int, ...] = ()  # by that question
        self._published: QuestionProgress | None = None

    def question_to_pass_on(self, ticket: int, hindrance: str) -> messages.Asked | None:
        """The program's open question, when it is new and then with every heartbeat.

        `hindrance` tells the program why the question has not begun, should it never do so.
        """
        ask, now_s = self._open_ask(), time.monotonic()
        if ask is None or (ask is self._passed_on and now_s - self._passed_on_at_s <= messages.HEARTBEAT_S):
            return None
        self._passed_on, self._passed_on_at_s, number = ask, now_s, ask.question.number
        if self._progress is None or self._progress.number != number:
            self._tell_program(
                QuestionProgress(number, number, self._config.others(ask.question), reason=hindrance)
            )
        return messages.Asked(ticket, ask.question, *self._team, ask.timeout_s, ask.deadline_s - now_s)

    def declined(self, order: messages.Decline) -> None:
        if (ask := self._open_ask()) is not None:
            others = self._config.others(ask.question)
            self._tell_program(
                QuestionProgress(order.number, order.latest, others, is_final=True, reason=order.reason)
            )

    def trial_began(self, order: messages.Begin) -> None:
        self._progress = None
        if (ask := self._program.ask_numbered(order.question)) is not None:
            self._left_out, number = ask.question.without, ask.question.number
            self._advance(
                QuestionProgress(number, number, [], reason="The question had begun, and not yet ended.")
            )

    def round_ended(self, telemetry: RoundTelemetry) -> None:
        assert self._progress is not None  # or the node would have had no value
        winners = [] if telemetry.winner is None else np.ravel(telemetry.winner).tolist()
        self._advance(structs.replace(self._progress, values=np.ravel(telemetry.x).tolist(), winners=winners))

    def trial_ended(self, line: TrialLine, absent: Sequence[int]) -> None:
        if self._progress is None:
            return
        missing = [node for node in absent if node not in self._left_out]
        proved = bool(line.checked) and not missing
        reason = None if proved or missing else _why_unproved(line)
        self._advance(
            structs.replace(self._progress, missing=missing, proved=proved, is_final=True, reason=reason)
        )

    def _open_ask(self) -> Ask | None:
        request = self._program.request
        if isinstance(request, Ask) and request.is_open(self._published, time.monotonic()):
            return request
        return None

    def _advance(self, progress: QuestionProgress) -> None:
        self._progress = progress
        self._tell_program(progress)

    def _tell_program(self, progress: QuestionProgress) -> None:
        """Publish what is news of the question that the program waits for."""
        ask = self._open_ask()
        if ask is not None and ask.question.number == progress.number and progress != self._published:
            self._published = progress
            self._publish(progress)


def _why_unproved(line: TrialLine) -> str:
    if line.sat_out is not None:
        return f"This robot {line.sat_out}"
    if line.checked is None:
        return f"`{line.protocol}` has no proof. Use `exact`, or `async` with `proof: true`."
    return "The nodes could not complete their proof. The controller's warnings say why."
