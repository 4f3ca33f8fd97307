"""The task of a robot's node with no controller: to answer its program's questions, each with a proof.

docs/internals/rules.md gives the rules in words.
"""

import random

from sdr_node.runtime.autonomous.events import (
    Action,
    AtQuestion,
    ControlFrame,
    Event,
    KeepProof,
    LastProof,
    ProtocolState,
    Publish,
    RadioLost,
    StartProtocol,
    Stepped,
    TakeStep,
)
from sdr_node.runtime.autonomous.task import Activity, Task
from sdr_node.runtime.autonomous.vector_parts import VectorParts
from sdr_node.runtime.dwell_time import Dwell
from sdr_node.values.program_messages import Ask, Leave, QuestionProgress, RobotConfig

NUMBER_CHANCE = 0.1  # to say which question it is at, before each step of a node that has stalled
HOLD_BACK_CHANCE = 0.7  # to only listen in such a step, in full duplex
REMINDER_CHANCE = 0.15  # to send its last proof unasked, for a neighbour that it does not hear
SIGHTINGS = 4  # of a later number. A neighbour that had proved this question would have said so by then
LINGER_STEPS, MOST_LINGER_S = 80, 3.0  # after a proof: in which nobody has needed it, and in all

MOVED_ON = "Another robot had moved on to a later question."


class AnswerQuestions(Task):
    """Works on the program's latest `Ask`, and publishes its progress. It finishes after a `Leave`."""

    def __init__(self, config: RobotConfig, rng: random.Random) -> None:
        self._config, self._rng = config, rng
        self._request: Ask | Leave | None = None
        self._published: QuestionProgress | None = None
        self._parts: VectorParts | None = None  # of the question that is on the air
        self._numbers: dict[int, int] = {}  # of the question at which each neighbour was last heard
        self._sightings = 0  # of later numbers, in this question
        self._has_proof = self._proof_is_needed = False
        self._linger_steps, self._linger_until_s = 0, 0.0
        self.steps_without_progress = 0

    def handle(self, event: Event, now_s: float) -> list[Action]:
        if isinstance(event, Ask | Leave):
            self._request = event
        elif isinstance(event, RadioLost):
            return self._lose_radio(event.reason, now_s)
        elif isinstance(event, Stepped):
            self._proof_is_needed = event.proof_is_needed
            if self._parts is not None:
                return self._work_on(self._parts, event, now_s)
            self._linger_steps = LINGER_STEPS if event.proof_is_needed else self._linger_steps - 1
        return []

    def begin_turn(self, now_s: float) -> tuple[Activity, list[Action]]:
        actions: list[Action] = []
        if (ask := self._open_ask(now_s)) is None:
            self._parts = None
        elif self._parts is None or self._parts.ask is not ask:
            actions = self._begin(ask)
        if self._parts is not None:
            return Activity.WORKING, actions
        if self._linger_steps > 0 and now_s < self._linger_until_s:
            return Activity.LINGERING, actions
        return Activity.FINISHED if isinstance(self._request, Leave) else Activity.IDLE, actions

    def control_frames(self, has_stalled: bool) -> list[ControlFrame]:
        frames: list[ControlFrame] = []
        may_remind = self._has_proof and (has_stalled or self._parts is None)
        if self._proof_is_needed or (may_remind and self._rng.random() < REMINDER_CHANCE):
            frames.append(LastProof())
        if self._parts is not None and has_stalled and self._rng.random() < NUMBER_CHANCE:
            frames.append(AtQuestion(self._parts.ask.question.number))
        return frames

    def step(self, dwell: Dwell, has_stalled: bool) -> TakeStep:
        if self._parts is None:
            return TakeStep(dwell, listen_only=True)
        return TakeStep(
            dwell,
            self._parts.ask.question.without,
            listen_only=has_stalled and self._holds_back(),
            reads_question_numbers=has_stalled,
        )

    def _holds_back(self) -> bool:
        """Whether a stalled node only listens in this step, which it does by chance.

        In full duplex a node that hears nobody mostly sends, and its self-interference hides beacons.
        """
        return self._config.radio.duplex == "full" and self._rng.random() < HOLD_BACK_CHANCE

    def _open_ask(self, now_s: float) -> Ask | None:
        request = self._request
        return request if isinstance(request, Ask) and request.is_open(self._published, now_s) else None

    def _latest_number(self, ask: Ask) -> int:
        """The highest that is known to have been asked. A robot that is left out may count as it likes."""
        numbers = (self._numbers.get(node, 0) for node in self._config.others(ask.question))
        return max((ask.question.number, *numbers))

    def _publish(self, progress: QuestionProgress) -> list[Action]:
        """Tell the program, if this is news."""
        if progress == self._published:
            return []
        self._published = progress
        return [Publish(progress)]

    def _publish_hindrance(self, ask: Ask, reason: str, is_final: bool = False) -> list[Action]:
        number, others = ask.question.number, self._config.others(ask.question)
        return self._publish(
            QuestionProgress(number, self._latest_number(ask), others, is_final=is_final, reason=reason)
        )

    def _lose_radio(self, reason: str, now_s: float) -> list[Action]:
        """Drop the question, which begins anew once the radio is back."""
        self._parts, self._linger_steps = None, 0
        ask = self._open_ask(now_s)
        return [] if ask is None else self._publish_hindrance(ask, reason)

    def _begin(self, ask: Ask) -> list[Action]:
        if self._latest_number(ask) > ask.question.number:
            self._parts = None
            return self._publish_hindrance(ask, MOVED_ON, is_final=True)
        self._parts, self._sightings = VectorParts(self._config, ask), 0
        return [StartProtocol(*self._parts.present())]

    def _work_on(self, parts: VectorParts, step: Stepped, now_s: float) -> list[Action]:
        if step.neighbour_at is not None:
            self._note_neighbour(parts.ask, *step.neighbour_at)
        progress = self._progress(parts, step.state)
        actions = self._publish(progress)
        self.steps_without_progress = 0 if actions else self.steps_without_progress + 1
        if step.state.proved:
            actions += self._move_on(parts, progress, now_s)
        return actions

    def _note_neighbour(self, ask: Ask, number: int, node: int) -> None:
        self._numbers[node] = number
        if number > ask.question.number and node not in ask.question.without:
            self._sightings += 1

    def _progress(self, parts: VectorParts, state: ProtocolState) -> QuestionProgress:
        values = parts.values + state.result
        proved = state.proved and len(values) == len(parts.ask.values)
        is_overtaken = self._sightings >= SIGHTINGS and not proved
        return QuestionProgress(
            parts.ask.question.number,
            self._latest_number(parts.ask),
            state.missing,
            values,
            [] if state.winner is None else parts.winners + state.winner,
            proved,
            is_final=proved or is_overtaken,
            reason=MOVED_ON if is_overtaken else None,
        )

    def _move_on(self, parts: VectorParts, progress: QuestionProgress, now_s: float) -> list[Action]:
        """Keep a part's proof for the neighbours, and begin the next part if there is one."""
        self._has_proof = self._proof_is_needed = True
        self._linger_steps, self._linger_until_s = LINGER_STEPS, now_s + MOST_LINGER_S
        parts.values, parts.winners = progress.values, progress.winners
        actions: list[Action] = [KeepProof(parts.ask.question.without)]
        if not parts.are_proved:
            actions.append(StartProtocol(*parts.present()))
        return actions
