"""The part of the autonomous node's state machine that depends on what the node is for."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto

from sdr_node.runtime.autonomous.events import Action, ControlFrame, Event, TakeStep
from sdr_node.runtime.dwell_time import Dwell


class Activity(Enum):
    """What a task needs of the node in its next turn."""

    WORKING = auto()  # steps, for a result of its own
    LINGERING = auto()  # steps, only for the neighbours' sake
    IDLE = auto()
    FINISHED = auto()


class Task(ABC):
    """What an autonomous node is for: to spread one value, to follow readings, or to answer questions."""

    least_step_s = 0.0
    """For the dwell-time rule."""
    steps_without_progress = math.inf
    """Since a question last came nearer to its proof. With no question, nothing shows that all are heard."""

    @property
    def trusts_carriers(self) -> bool:
        """Whether a stall has some other cause than a neighbour on another carrier, most likely."""
        return False

    @abstractmethod
    def handle(self, event: Event, now_s: float) -> list[Action]:
        """Take an event in, and return what has to be done at once."""

    @abstractmethod
    def begin_turn(self, now_s: float) -> tuple[Activity, list[Action]]:
        """What the next turn is for, and what has to be done before its frames."""

    def switched(self, is_on_air: bool, now_s: float) -> list[Action]:
        """What has to be done as the transmitter goes on or off."""
        return []

    def control_frames(self, has_stalled: bool) -> list[ControlFrame]:
        """The task's own frames before this turn's step."""
        return []

    def step(self, dwell: Dwell, has_stalled: bool) -> TakeStep:
        """The step that ends this turn."""
        return TakeStep(dwell)
