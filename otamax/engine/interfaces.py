"""The two sides of a trial: the nodes that the controller drives, and whoever follows the run."""

from dataclasses import dataclass
from typing import Any, Protocol

from baseband.arrays import Bools, Floats, Samples
from channel_sim.models.topology import Topology
from otamax.engine.result import Result
from otamax.scenario.world import Scene
from sdr_node.config import Rules
from sdr_node.link import Cue, Keep
from sdr_node.radios import SelfTest
from sdr_node.telemetry import Arrays, RoundTelemetry

SPECTRUM_ROUNDS = 16  # the first of a trial, in which a capture is sought that shows another node's signal


@dataclass(frozen=True)
class Turnout:
    """Who takes no part in a trial, by their places in the scenario."""

    without: tuple[int, ...] = ()  # as the question says
    late: tuple[int, ...] = ()  # robots that had not asked it in time
    question: int | None = None  # its number, if robots asked it
    valueless: tuple[int, ...] = ()  # robots that take part, but only relay

    @property
    def away(self) -> list[int]:
        return sorted({*self.without, *self.late})


EVERYONE = Turnout()


class NodeGroup(Protocol):
    """All the nodes, in this process or behind the control link. Arrays have a row for each node."""

    present: Bools

    @property
    def losses(self) -> dict[int, str]:
        """Why each absent node is absent, unless it only waits for the others."""

    def expect(self, turnout: Turnout) -> None:
        """Say who takes part, before a trial and its calibration. Others are absent until the next call."""

    def begin(self, rules: Rules, values: Floats) -> Floats:
        """Hand each node its own value. Returns the values that they have; NaN for one that has not said."""

    def offer(self, readings: Floats, is_new: bool) -> Floats:
        """Hand out readings before a round, if the protocol takes any. Returns the nodes' own, or NaN."""

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        """A round: all transmit, then all listen."""

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        """The same for a step of calibration, whose telemetry is of this `kind`."""

    def read_back(self) -> dict[int, str]:
        """What has changed by itself, for each node whose radio is no longer as it was set."""

    def self_test(self, which: Bools) -> dict[int, SelfTest]:
        """Run the self-test of those nodes' radios that have one. It radiates nothing."""


class Channel(Protocol):
    """A simulated air, which the session steers."""

    def relink(self, topology: Topology) -> None: ...

    def pass_time(self, seconds: float) -> None:
        """Let this time pass in silence."""

    def bookmark(self) -> None: ...

    def rewind(self) -> None:
        """All that is random, and the time, go on from the bookmark."""


@dataclass(frozen=True)
class Moment:
    """The scene from this round on. Round 0 is a trial's start."""

    trial: int
    round: int
    time_s: float
    scene: Scene
    has_links: bool  # False if the air is not steered, so that only the positions are true
    is_still: bool = False  # it shows how a network began that was changed later, by hand


@dataclass(frozen=True)
class Start:
    """How a trial begins."""

    trial: int
    values: Floats  # before rounding; NaN for a node that never said its own
    states: Floats  # x(0); NaN for an absent node
    target: Any  # a number, or one for each element
    hops: int | None
    links: Topology
    measured: bool  # the links' gains are SNRs from a survey, not the scenario's gains
    objective: str | tuple[str, ...]
    time_s: float
    links_change: bool  # they are then those of the `Moment`s
    frame_samples: int
    round_s: float
    tolerance: float
    frame_key: int  # from which the analog frame's layout follows
    turnout: Turnout = EVERYONE


class RunListener:
    """Follows a run. Every method does nothing until it is overridden."""

    folder: str | None = None  # where it keeps the run, if it does
    wants_real_time = False  # a simulated bench then keeps to `round_s`, for a person who watches

    def mark(self) -> None:
        """A call begins, which happens either whole or not at all."""

    def take_back(self) -> None:
        """Forget all since `mark`, as the call was interrupted or refused."""

    def status(self, text: str) -> None:
        """What the run is busy with."""

    def joined(self, radios: dict[str, dict[str, str]]) -> None:
        """Each node's radio and software."""

    def calibrated(self, entry: dict[str, Any]) -> None: ...

    def began(self, start: Start) -> None: ...

    def moved(self, moment: Moment) -> None:
        """Take the scene, before every round and at every change by hand, once the network changes at all."""

    def offered(self, trial: int, round_: int, readings: Floats, target: float) -> None:
        """The nodes have these readings from round `round_` on, and should reach `target`."""

    def wants_samples(self, trial: int, round_: int) -> bool:
        return False

    def captured(self, trial: int, round_: int, node: int, samples: Samples) -> None: ...

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        """Round `round_`, counted from 1, is complete."""

    def ended_early(self, trial: int) -> None:
        """The caller has ended the trial, and not the protocol. `finished` follows."""

    def finished(self, result: Result) -> None: ...
