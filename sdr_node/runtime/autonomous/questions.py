"""The task of a robot's node with no controller: to answer its program's questions, each with a proof.

docs/internals/teams.md gives the rules in words.
"""

import random

from msgspec import structs

from sdr_node.config.question import PATIENCE_SHARE
from sdr_node.runtime.autonomous.events import (
    Action,
    AtQuestion,
    ControlFrame,
    Event,
    KeepProof,
    LastProof,
    LeftOut,
    NameClash,
    Notice,
    Publish,
    RadioLost,
    Stepped,
    TakeStep,
)
from sdr_node.runtime.autonomous.name_clash import ClashNews
from sdr_node.runtime.autonomous.open_question import OpenQuestion
from sdr_node.runtime.autonomous.question_words import TAGS
from sdr_node.runtime.autonomous.roster import Roster
from sdr_node.runtime.autonomous.task import Activity, Task
from sdr_node.runtime.dwell_time import Dwell
from sdr_node.values import reasons
from sdr_node.values.program_messages import (
    Ask,
    Cancel,
    Leave,
    QuestionProgress,
    Request,
    RobotConfig,
    TransmitterOff,
    TransmitterOn,
)

NUMBER_CHANCE = 0.1  # to say which question it is at, before each step of a node that has stalled
LEFT_OUT_CHANCE = 0.2  # likewise, to say whom it leaves out
CALLING_CHANCE = 0.4  # for either, where that is urgent
TELLING_STEPS = 12  # in which it is urgent: after it has left more robots out, or has heard a laggard
HOLD_BACK_CHANCE = 0.7  # to only listen in a stalled step, in full duplex
REMINDER_CHANCE = (
    0.15  # for a lingering node to send its proof unasked, for a neighbour that it does not hear
)
SIGHTINGS = 4  # of a later number. A neighbour that had proved this question would have said so by then
LEAST_PATIENCE_STEPS = 40  # with no progress, before anyone is left out, however short the timeout is
LOOKOUT_EVERY, KNOCKS_EVERY = 8, 3  # steps; the latter while a robot is out. See `_is_on_the_lookout`
TUNED_FOR_STEPS = 60  # with no progress. A proof shows that the carriers agree, so beacons can wait so long
LINGER_STEPS, MOST_LINGER_S = 80, 3.0  # after a proof: in which nobody has needed it, and in all


class AnswerQuestions(Task):
    """Works on the program's latest `Ask`, and publishes its progress. It finishes after a `Leave`."""

    def __init__(self, config: RobotConfig, rng: random.Random) -> None:
        self._config, self._rng = config, rng
        self._request: Request | None = None
        self._published: QuestionProgress | None = None
        self._question: OpenQuestion | None = None
        self._needs_start = False  # the radio's protocol is not that of the question
        self._roster = Roster(config.index, len(config.names), config.quorum)
        self._clashes = ClashNews(config.index, rng)
        self._numbers: dict[int, int] = {}  # the latest question at which each neighbour was heard
        self._telling_until_step = self._calling_until_step = 0  # whom it leaves out, and its number
        self._proved_number: int | None = None  # of the question whose proof, or part of one, it has kept
        self._proof_is_needed = False
        self._has_spoken = False  # it has sent a control frame by chance in this turn, and so listens now
        self._last_notice: Notice | None = None  # of the last step, as one frame may last for several
        self._linger_steps, self._linger_until_s = 0, 0.0
        self._steps = self.steps_without_progress = 0

    # What the machine calls

    def handle(self, event: Event, now_s: float) -> list[Action]:
        if isinstance(event, Ask | Cancel | Leave):
            self._request = event
        if isinstance(event, Cancel):
            self._linger_steps = 0
        elif isinstance(event, RadioLost):
            return self._lose_radio(event.reason, now_s)
        elif isinstance(event, Stepped):
            self._steps, self._proof_is_needed = self._steps + 1, event.proof_is_needed
            if event.notice is not None and event.notice != self._last_notice:
                self._take_notice(event.notice)
            self._last_notice = event.notice
            if self._question is not None:
                return self._work_on(self._question, event, now_s)
            self._linger_steps = LINGER_STEPS if event.proof_is_needed else self._linger_steps - 1
        return []

    def begin_turn(self, now_s: float) -> tuple[Activity, list[Action]]:
        actions, ask = [], self._open_ask(now_s)
        if self._question is not None and self._question.ask is not ask:
            self._abandon(self._question, now_s)
        if self._question is None and ask is not None:
            actions = self._begin(ask, now_s)
        if self._question is not None:
            if self._needs_start:
                actions.append(self._question.start())
                self._needs_start = False
            return Activity.WORKING, actions
        if self._linger_steps > 0 and now_s < self._linger_until_s:
            return Activity.LINGERING, actions
        return Activity.FINISHED if isinstance(self._request, Leave) else Activity.IDLE, actions

    @property
    def trusts_carriers(self) -> bool:
        return self._proved_number is not None and self.steps_without_progress < TUNED_FOR_STEPS

    def switched(self, is_on_air: bool, now_s: float) -> list[Action]:
        return [Publish(TransmitterOn(now_s) if is_on_air else TransmitterOff(now_s))]

    def control_frames(self, has_stalled: bool) -> list[ControlFrame]:
        """A proof that is needed goes out at once. Of all else there is at most one frame in two turns.

        More would leave the node too little time to listen.
        """
        if self._proof_is_needed:
            self._has_spoken = False
            return [LastProof()]
        frames = [] if self._has_spoken else self._frames_by_chance(has_stalled)
        self._has_spoken = bool(frames)
        return frames

    def step(self, dwell: Dwell, has_stalled: bool) -> TakeStep:
        has_quorum = self._config.quorum is not None
        awaits_knocks = has_quorum and bool(self._roster.out)
        looks_out = self._is_on_the_lookout(awaits_knocks)
        reads_notices = has_stalled or awaits_knocks or looks_out
        is_full_duplex = self._config.radio.duplex == "full"
        if (question := self._question) is None or self._clashes.concerns_this_robot:
            return TakeStep(dwell, listen_only=True, reads_notices=reads_notices)
        return TakeStep(
            dwell,
            question.lineup.out,
            listen_only=self._has_spoken
            or (is_full_duplex and (self._holds_back() if has_stalled else looks_out)),
            reads_notices=reads_notices,
            reads_left_out=question.number if has_quorum and has_stalled else None,
        )

    # Who sends which control frame

    def _frames_by_chance(self, has_stalled: bool) -> list[ControlFrame]:
        if (clash := self._clashes.frame_before_step()) is not None:
            return [clash]
        if (question := self._question) is not None and not self._clashes.concerns_this_robot:
            if self._rng.random() < self._number_chance(question, has_stalled):
                return self._number_frames(question)
            if self._rng.random() < self._left_out_chance(question, has_stalled):
                return [LeftOut(question.number, self._roster.out)]
        may_remind = self._proved_number is not None and question is None
        return [LastProof()] if may_remind and self._rng.random() < REMINDER_CHANCE else []

    def _number_frames(self, question: OpenQuestion) -> list[ControlFrame]:
        """A neighbour that hears the next number gives its question up, so the proof of that goes first."""
        number = AtQuestion(question.number, self._config.index)
        return [LastProof(), number] if self._proved_number == question.number - 1 else [number]

    def _calls_newcomer(self, question: OpenQuestion) -> bool:
        """A robot that has been let in knows neither the question's number nor who else is out."""
        newcomer = self._roster.newcomer
        return newcomer is not None and newcomer not in question.met and newcomer not in self._roster.out

    def _number_chance(self, question: OpenQuestion, has_stalled: bool) -> float:
        may_be_out = self._config.quorum is not None and has_stalled and not question.met
        if may_be_out or self._calls_newcomer(question) or self._steps < self._calling_until_step:
            return CALLING_CHANCE
        return NUMBER_CHANCE if has_stalled else 0

    def _left_out_chance(self, question: OpenQuestion, has_stalled: bool) -> float:
        if self._config.quorum is None or not self._roster.out:
            return 0
        if self._steps < self._telling_until_step or self._calls_newcomer(question):
            return CALLING_CHANCE
        return LEFT_OUT_CHANCE if has_stalled else 0

    def _holds_back(self) -> bool:
        """Whether a stalled node only listens in this step, which it does by chance.

        In full duplex a node that hears nobody mostly sends, and its self-interference hides beacons.
        """
        return self._rng.random() < HOLD_BACK_CHANCE

    def _is_on_the_lookout(self, awaits_knocks: bool) -> bool:
        """Whether a node at full speed looks for a knock or a `NameClash` in this step.

        In full duplex it only listens then, for the same reason. Neighbours do so in different steps.
        """
        every = KNOCKS_EVERY if awaits_knocks else LOOKOUT_EVERY
        return (self._steps + self._config.index + 1) % every == 0

    # A question's beginning and end

    def _open_ask(self, now_s: float) -> Ask | None:
        request = self._request
        return request if isinstance(request, Ask) and request.is_open(self._published, now_s) else None

    def _latest_number(self, number: int) -> int:
        """The highest that is known to have been asked. A robot that is left out may count as it likes."""
        return max((number, *(n for place, n in self._numbers.items() if place not in self._roster.out)))

    def _publish(self, progress: QuestionProgress) -> list[Action]:
        """Tell the program, if this is news."""
        if progress == self._published:
            return []
        self._published = progress
        return [Publish(progress)]

    def _begin(self, ask: Ask, now_s: float) -> list[Action]:
        number = ask.question.number
        if self._clashes.concerns_this_robot and not self._clashes.is_telling:
            return self._publish(QuestionProgress(number, number, [], reasons.same_name(self._config.name)))
        self._roster.begin(ask.question.without)
        if (latest := self._latest_number(number)) > number:
            return self._publish(
                QuestionProgress(number, latest, [], reasons.MOVED_ON, is_final=True, is_unheard=True)
            )
        self._question = OpenQuestion(
            self._config, ask, self._roster.lineup(), self._rng.randrange(TAGS), now_s
        )
        self._needs_start, self._telling_until_step, self._calling_until_step = True, 0, 0
        return []

    def _abandon(self, question: OpenQuestion, now_s: float) -> None:
        """A question that is cancelled or out of time is over, and the radio goes off."""
        self._question, self._linger_steps = None, 0
        if now_s >= question.ask.deadline_s:
            self._roster.forget()

    def _lose_radio(self, reason: str, now_s: float) -> list[Action]:
        """The question waits, and goes on from the same words once the radio is back."""
        self._needs_start, self._linger_steps = True, 0
        if (ask := self._open_ask(now_s)) is None:
            return []
        if self._question is not None and self._question.ask is ask:
            return self._publish(self._progress(self._question, reason))
        number = ask.question.number
        return self._publish(QuestionProgress(number, number, self._config.others(ask.question), reason))

    # The outcome of a step

    def _take_notice(self, notice: Notice) -> None:
        if isinstance(notice, NameClash):
            return self._clashes.note(notice.place)
        if notice.place == self._config.index:
            return  # a capture may have the end of the node's own frame
        self._numbers[notice.place] = max(notice.number, self._numbers.get(notice.place, 0))
        self._roster.hear(notice.place)
        self._proof_is_needed |= notice.number == self._proved_number and notice.place not in self._roster.out
        if (question := self._question) is None or notice.place in self._roster.out:
            return
        question.heard.add(notice.place)
        question.sightings += notice.number > question.number
        if notice.number < question.number:
            self._calling_until_step = self._steps + TELLING_STEPS

    def _work_on(self, question: OpenQuestion, step: Stepped, now_s: float) -> list[Action]:
        has_progressed = question.take_step(step.state, now_s)
        self.steps_without_progress = 0 if has_progressed else self.steps_without_progress + 1
        if step.state.has_twin or question.shows_a_twin:
            self._clashes.note(self._config.index)
        if self._clashes.concerns_this_robot:
            reason = reasons.same_name(self._config.name)
            return (
                self._end(question, reason) if not self._clashes.is_telling else self._tell(question, reason)
            )
        if step.state.proved:
            return self._move_on(question, now_s)
        if self._is_overtaken(question):
            if not question.met:
                self._roster.forget()
            return self._end(question, reasons.MOVED_ON, is_unheard=not question.met)
        if self._roster.widen(step.left_out) or self._gives_up_on_the_absent(question, now_s):
            question.line_up(self._roster.lineup(), now_s)
            self._needs_start, self._telling_until_step = True, self._steps + TELLING_STEPS
        return self._tell(question, self._hindrance(question))

    def _is_overtaken(self, question: OpenQuestion) -> bool:
        """Whether the others have moved on for good. A robot that they have not met awaits no proof."""
        is_stranger = (
            self._config.quorum is not None and not question.met and not self._needs_a_proof(question)
        )
        return question.sightings >= (1 if is_stranger else SIGHTINGS)

    def _needs_a_proof(self, question: OpenQuestion) -> bool:
        """Whether the others are just one question ahead, and so may have heard this robot in this one."""
        return self._latest_number(question.number) == question.number + 1

    def _gives_up_on_the_absent(self, question: OpenQuestion, now_s: float) -> bool:
        """Leave out those whose ACKs are lacking, after long enough with no progress, if a quorum is left."""
        has_waited = now_s - question.progress_at_s >= PATIENCE_SHARE * question.ask.timeout_s
        has_tried = question.steps - question.progress_at_step >= LEAST_PATIENCE_STEPS
        return has_waited and has_tried and self._roster.widen(question.lacking)

    def _move_on(self, question: OpenQuestion, now_s: float) -> list[Action]:
        """Keep a part's proof for the neighbours, and go on to the next part if there is one."""
        self._proved_number, self._proof_is_needed = question.number, True
        self._linger_steps, self._linger_until_s = LINGER_STEPS, now_s + MOST_LINGER_S
        question.next_part()
        if not question.is_proved:
            self._needs_start = True
            return [KeepProof(question.lineup.out), *self._tell(question, reasons.OUT_OF_TIME)]
        self._roster.proved(question.door)
        return [KeepProof(question.lineup.out), *self._end(question, None)]

    # What the program is told

    def _tell(self, question: OpenQuestion, reason: str) -> list[Action]:
        return self._publish(self._progress(question, reason))

    def _end(self, question: OpenQuestion, reason: str | None, is_unheard: bool = False) -> list[Action]:
        """The last word on a question. It is proved unless there is a `reason`."""
        self._question = None
        progress = self._progress(question, reason)
        ending = {"missing": [], "proved": reason is None, "is_final": True, "is_unheard": is_unheard}
        return self._publish(structs.replace(progress, **ending))

    def _progress(self, question: OpenQuestion, reason: str | None) -> QuestionProgress:
        return QuestionProgress(
            question.number,
            self._latest_number(question.number),
            [place for place in question.lacking if place not in question.heard],
            reason,
            question.values,
            question.winners,
            question.covered,
            question.steps,
        )

    def _hindrance(self, question: OpenQuestion) -> str:
        """Why the question is not proved so far."""
        names, lacking = self._config.names, question.lacking
        if twins := [place for place in lacking if place in self._clashes.places]:
            return reasons.same_name(names[twins[0]])
        if unheard := [names[place] for place in lacking if place not in question.heard]:
            return reasons.not_heard(unheard)
        return reasons.not_confirmed([names[place] for place in lacking])
