"""The two tasks of `otamax node`: to spread one value, and to follow readings that go up and down."""

from dataclasses import dataclass

from sdr_node.config.settings import Rules, Value
from sdr_node.runtime.autonomous.events import (
    Action,
    Event,
    NewReading,
    OfferReading,
    ProtocolStarted,
    ProtocolState,
    Publish,
    RadioOpened,
    ReadingTaken,
    StartProtocol,
    Stepped,
)
from sdr_node.runtime.autonomous.task import Activity, Task

LEAST_STEP_S = 0.025  # docs/following.md gives the time of a window by this
LONELY_WINDOWS, LEAST_LONELY_STEPS = 2, 40  # with nothing decoded, after which the neighbours count as gone
LEAST_FREEZE_S = 2.0  # a step on a busy host, or with one retry of the radio, takes less


@dataclass(frozen=True)
class NodeStatus:
    """What such a node publishes after each step."""

    value: Value | None  # its own
    state: ProtocolState
    steps: int
    heard: bool


class SpreadValue(Task):
    """Runs one trial from one value, for so many `seconds` from the opening of the radio."""

    least_step_s = LEAST_STEP_S

    def __init__(self, rules: Rules, value: Value, seconds: float) -> None:
        self._start, self._seconds = StartProtocol(rules, value), seconds
        self._value: Value | None = value
        self._until_s: float | None = None
        self._state = ProtocolState(result=None)
        self._steps = 0
        self._heard_at_step: int | None = None  # last

    @property
    def has_ever_heard(self) -> bool:
        return self._heard_at_step is not None

    @property
    def status(self) -> NodeStatus:
        return NodeStatus(self._value, self._state, self._steps, self._hears_others())

    def _hears_others(self) -> bool:
        return self.has_ever_heard

    def handle(self, event: Event, now_s: float) -> list[Action]:
        if isinstance(event, RadioOpened):
            if self._until_s is None:
                self._until_s = now_s + self._seconds
            return [self._start]
        if isinstance(event, Stepped):
            self._steps += 1
            if event.heard:
                self._heard_at_step = self._steps
        if isinstance(event, ProtocolStarted | ReadingTaken | Stepped):
            self._state = event.state
            return [Publish(self.status)]
        return []

    def begin_turn(self, now_s: float) -> tuple[Activity, list[Action]]:
        assert self._until_s is not None
        return Activity.WORKING if now_s < self._until_s else Activity.FINISHED, []


class FollowReadings(SpreadValue):
    """Runs `follow`, in windows of `window_steps`, and offers it the latest reading before each step."""

    def __init__(self, rules: Rules, window_steps: int, seconds: float) -> None:
        super().__init__(rules, rules.range[0], seconds)  # a stand-in, which the first offer replaces
        self._freeze_s = max(window_steps * LEAST_STEP_S, LEAST_FREEZE_S)
        self._lonely_steps = max(LONELY_WINDOWS * window_steps, LEAST_LONELY_STEPS)
        self._reading: float | None = None
        self._last_turn_s = 0.0

    def _hears_others(self) -> bool:
        return self._heard_at_step is not None and self._steps - self._heard_at_step <= self._lonely_steps

    def handle(self, event: Event, now_s: float) -> list[Action]:
        if isinstance(event, NewReading):
            self._reading = event.value
        if isinstance(event, ProtocolStarted):
            return [self._offer(now_s, rejoin=True)]  # others may be under way
        actions = super().handle(event, now_s)
        # The status waits for the next offer, or it would show a result beside a reading that is older.
        return [] if isinstance(event, Stepped) else actions

    def begin_turn(self, now_s: float) -> tuple[Activity, list[Action]]:
        activity, _ = super().begin_turn(now_s)
        # After a freeze the others have moved on, and its old window might pass for a later one.
        was_frozen = now_s - self._last_turn_s > self._freeze_s
        return activity, [self._offer(now_s, rejoin=was_frozen)]

    def _offer(self, now_s: float, rejoin: bool) -> OfferReading:
        self._value, self._last_turn_s = self._reading, now_s
        return OfferReading(self._reading, rejoin)
