"""The autonomous node as a state machine. It has no radio, clock or thread, and its generator is passed in.

docs/internals/rules.md gives the rules in words.
"""

import random
from collections import deque

from sdr_node.runtime.autonomous.events import (
    Action,
    AwaitRequest,
    Beacon,
    CheckSettings,
    Event,
    Finish,
    GoSilent,
    Publish,
    RadioLost,
    RadioOpened,
    SendControlFrame,
    Stepped,
)
from sdr_node.runtime.autonomous.task import Activity, Task
from sdr_node.runtime.dwell_time import DwellTimer
from sdr_node.values.program_messages import Cancel

STALL_STEPS = 20  # with no progress, after which something other than chance may be in the way
BEACON_CHANCE = 0.2  # before each step of a node that has stalled
FIRST_BEACON_CHANCE = 0.5  # in place of that, for a node that has just begun and has heard nobody
BEACON_ANSWERS, BEACON_ANSWER_CHANCE = 3, 0.5  # to a beacon on another carrier: how many, and before a step
CHECK_SETTINGS_STEPS = 200  # nobody tells this node that it goes unheard, so it looks at its radio this often
_KEY_BITS = 60


class AutonomousNode:
    """Decides what a node with no controller does next, for any `Task`.

    Give it each event with `handle`, and ask for one action at a time with `next_action`. An action's
    outcome is the next event. The node works in turns: any control frames, and then one step.
    """

    def __init__(self, task: Task, rng: random.Random) -> None:
        self._task, self._rng = task, rng
        self._dwell_timer = DwellTimer(rng, task.least_step_s)
        self._planned: deque[Action] = deque()
        self._step_is_due = False  # once all that is planned is done
        self._has_radio = self._is_on_air = False
        self._steps, self._has_heard = 0, False  # since the radio was opened
        self._beacons_owed = 0

    def handle(self, event: Event, now_s: float) -> None:
        if isinstance(event, Cancel):  # its last frames must not go out either
            self._planned = deque(
                action for action in self._planned if not isinstance(action, SendControlFrame)
            )
            self._step_is_due = False
        if isinstance(event, RadioOpened | RadioLost):
            # The user must still learn what was found. All else was meant for the old radio.
            self._planned = deque(action for action in self._planned if isinstance(action, Publish))
            self._has_radio = isinstance(event, RadioOpened)
            self._step_is_due = False
            self._note_on_air(False, now_s)
            self._steps, self._has_heard = 0, False
        self._planned.extend(self._task.handle(event, now_s))
        if isinstance(event, Stepped):
            self._note_step(event, now_s)

    def next_action(self, now_s: float) -> Action:
        if self._has_radio and not self._planned and not self._step_is_due:
            self._plan_turn(now_s)
        if self._planned:
            return self._planned.popleft()
        if not self._step_is_due:
            return AwaitRequest()
        self._step_is_due = False
        return self._task.step(self._dwell_timer.begin_step(now_s), self._has_stalled)

    @property
    def _has_stalled(self) -> bool:
        return not self._has_heard or self._task.steps_without_progress >= STALL_STEPS

    def _note_step(self, step: Stepped, now_s: float) -> None:
        self._dwell_timer.end_step(step.sent, now_s)
        self._steps += 1
        self._has_heard |= step.heard
        if step.other_carrier:
            self._beacons_owed = BEACON_ANSWERS
        if self._steps % CHECK_SETTINGS_STEPS == 0:
            self._planned.append(CheckSettings())

    def _plan_turn(self, now_s: float) -> None:
        activity, actions = self._task.begin_turn(now_s)
        self._planned.extend(actions)
        if activity in (Activity.WORKING, Activity.LINGERING):
            self._note_on_air(True, now_s)
            self._plan_frames(activity)
            return
        if self._is_on_air:
            self._planned.append(GoSilent())
            self._note_on_air(False, now_s)
        if activity is Activity.FINISHED:
            self._planned.append(Finish())

    def _note_on_air(self, is_on_air: bool, now_s: float) -> None:
        if is_on_air != self._is_on_air:
            self._is_on_air = is_on_air
            self._planned.extend(self._task.switched(is_on_air, now_s))

    def _plan_frames(self, activity: Activity) -> None:
        frames = self._task.control_frames(self._has_stalled)
        if not frames and (self._answers_beacon() or (activity is Activity.WORKING and self._sends_beacon())):
            frames = [Beacon()]
        for frame in frames:
            dwell_s, key = self._dwell_timer.frame_s(), self._rng.getrandbits(_KEY_BITS)
            self._planned.append(SendControlFrame(frame, dwell_s, key))
        self._step_is_due = True

    def _answers_beacon(self) -> bool:
        """A node that has heard another carrier shows its own. A lower node then tunes up to that.

        That is the newcomer or, if this node has just tuned up itself, its other neighbours.
        """
        answers = self._beacons_owed > 0 and self._rng.random() < BEACON_ANSWER_CHANCE
        self._beacons_owed -= answers
        return answers

    def _sends_beacon(self) -> bool:
        """The beacon rule: a node that has stalled may have neighbours on another carrier."""
        is_tuned = self._steps > 0  # the first step does that
        is_new = not self._has_heard and self._steps < STALL_STEPS
        chance = FIRST_BEACON_CHANCE if is_new else BEACON_CHANCE
        is_trusted = self._has_heard and self._task.trusts_carriers
        return is_tuned and self._has_stalled and not is_trusted and self._rng.random() < chance
