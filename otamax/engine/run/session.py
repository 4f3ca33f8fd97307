"""What stays from one trial to the next: the nodes, their links, their calibration and the time."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from baseband.arrays import Floats
from channel_sim.models.topology import Topology
from otamax.engine.calibration.calibrator import Calibrator
from otamax.engine.interfaces import Channel, Moment, NodeGroup, RunListener
from otamax.engine.run.clock import Clock
from otamax.scenario.derive import air_time_s_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import with_its_reach
from otamax.scenario.world import Scene, World
from sdr_node.modems import FrameFormat

T = TypeVar("T")


@dataclass
class Session:
    """The nodes, links, calibration and clock on which trials run.

    The simulator, the bench and a replay each add what their nodes need.
    """

    scenario: Scenario
    level: Literal["ideal", "iq", "bench"]
    nodes: NodeGroup
    links: Topology
    measured: bool = False  # the links' gains are SNRs from a survey, not the scenario's gains
    listeners: Sequence[RunListener] = ()
    calibrator: Calibrator | None = None
    radios: str | None = None  # their kinds, on a bench
    trace: bool = False
    world: World | None = None  # a replay has its record instead
    channel: Channel | None = None  # None if the air is real, or someone else's simulation

    def __post_init__(self) -> None:
        self.scenario = with_its_reach(self.scenario)
        self._on_channel: Topology | None = self.links  # None while they are being changed
        self._air_time_s = air_time_s_of(self.scenario)
        self.clock = Clock(self.scenario.round_s or self._air_time_s)
        self._by_snr: tuple[Topology, Topology] | None = None  # the last links, and the same by their SNRs

    @property
    def changes(self) -> bool:
        """Whether the network is a changing one: nodes move or links change, by the scenario or by hand."""
        return self.world is not None and self.world.changes

    @property
    def steers_links(self) -> bool:
        """Whether the air follows the world, so that the observer knows the links at any time."""
        return self.channel is not None

    @property
    def is_timed(self) -> bool:
        """Whether it matters at what time a round takes place."""
        scenario = self.scenario
        return self.changes or scenario.round_s is not None or scenario.timetables.readings is not None

    @property
    def to_snr_db(self) -> float:
        return np.inf if self.level == "ideal" else 0 if self.measured else self.scenario.channel.snr_db

    @property
    def links_by_snr(self) -> Topology:
        """The links with their SNRs as gains. The same object is returned until the links change."""
        if self._by_snr is None or self._by_snr[0] is not self.links:
            self._by_snr = self.links, replace(self.links, gains_db=self.links.gains_db + self.to_snr_db)
        return self._by_snr[1]

    @property
    def warnings(self) -> list[str]:
        """The scenario's warnings, without the one about a partition at the start if the network changes."""
        outdated = self.scenario.partition_warning if self.changes else None
        return [warning for warning in self.scenario.warnings if warning != outdated]

    def use(self, work: Callable[[], T]) -> T:
        """Call `work`, which uses the nodes, and return its result.

        A bench holds its controller's lock meanwhile, and counts the time between two calls as a pause.
        """
        return work()

    def mark(self) -> Callable[[], None]:
        """Note the time, the scene and the record. Returns a function that puts them back."""
        calibrator, world = self.calibrator, self.world
        before = (
            world.fork() if world and world.changes else world,
            copy(self.clock),
            self.links,
            self.measured,
        )
        expected_encounters = calibrator is not None and calibrator.expects_encounters
        for listener in self.listeners:
            listener.mark()

        def take_back() -> None:
            self.world, self.clock, self.links, self.measured = before
            if calibrator is not None:
                calibrator.expects_encounters = expected_encounters
            for listener in self.listeners:
                listener.take_back()

        return take_back

    def break_off(self) -> None:
        """Clean up after a trial that ended in mid-round, perhaps in the middle of a calibration."""
        if self.calibrator is not None:
            self.calibrator.forget()

    def check_question(self, asked: Scenario) -> None:
        """Refuse a question that these nodes cannot take, with an InputError."""

    def use_frames(self, frames: FrameFormat) -> None:
        """Take on a trial's frames, since a question of another length has others."""
        self._air_time_s = frames.samples / self.scenario.radio.sample_rate_hz
        self.clock.pace(self.scenario.round_s or self._air_time_s)
        if self.calibrator is not None:
            self.calibrator.use_frames(frames)

    def let_run_free(self) -> None:
        """Let nodes with steps of their own run without waiting.

        Call this if nothing will change until the trial's end.
        """

    def handing_out(self) -> AbstractContextManager[object]:
        """A context in which the nodes take their values.

        A bench counts the time within it as a pause, since a sensor may be slow.
        """
        return nullcontext()

    def keep_time(self) -> None:
        """Wait until the next round is due.

        Call this outside `use`. Only a bench waits, since a simulation's time passes by rounds and not by the
        host's clock.
        """

    def check_nodes(self) -> None:
        """Raise BenchError if too few nodes have lasted since the round before."""

    def set_scene(self, trial: int, round_: int) -> None:
        """Bring positions and links to the present time, for this round; round 0 is a trial's start."""
        if self.world is None:
            return
        scene = self.world.at(self.clock.time_s) if self.world.changes else self.world.scene
        if self.channel is not None and scene.links is not self._on_channel:  # also after a `take_back`
            self._on_channel = None
            self.channel.relink(scene.links)
            self._on_channel = scene.links
        if not self.world.changes:
            return
        if self.channel is not None:
            self.links, self.measured = scene.links, False
        if self.calibrator is not None:
            self.calibrator.expects_encounters = True
        self.show(trial, round_, self.clock.time_s, scene)

    def show(self, trial: int, round_: int, time_s: float, scene: Scene, is_still: bool = False) -> None:
        for listener in self.listeners:
            listener.moved(Moment(trial, round_, time_s, scene, self.steers_links, is_still))

    def begin_round(self, trial: int, round_: int, has_own_steps: bool) -> None:
        """Bring the scene and the carriers up to date for a round. Raises BenchError."""
        self.check_nodes()
        self.set_scene(trial, round_)
        if self.calibrator is not None:
            self.calibrator.ready_for_round(trial, round_ - 1, self.is_timed or not has_own_steps)

    def end_round(self) -> None:
        self.clock.count_round()
        if self.calibrator is not None:
            self.calibrator.worked(self._round_took_s())

    def pass_gap(self) -> None:
        """Let the time pass until the next round, if `round_s` is longer than a frame."""
        if (gap_s := self.clock.round_s - self._air_time_s) > 0:
            self._pass_in_silence(gap_s)

    def _round_took_s(self) -> float:
        return self._air_time_s

    def stay_silent(self, seconds: float) -> None:
        """Let a wait pass, by which the clock has already been moved."""
        self._pass_in_silence(seconds)

    def _pass_in_silence(self, seconds: float) -> None:
        if self.channel is None:
            return
        self.channel.pass_time(seconds)
        if self.calibrator is not None and self.scenario.channel.clock_drift_ppm_per_s:
            self.calibrator.idled(seconds)

    def measure_interference(self) -> tuple[Floats, bool] | None:
        """Measure the interference in the silent band; None if there is no calibrator.

        A simulated air is rewound afterwards, so that judging this trial does not change the next.
        """
        if self.calibrator is None:
            return None
        if self.channel is not None:
            self.channel.bookmark()
        found = self.calibrator.measure_interference()
        if self.channel is not None:
            self.channel.rewind()
        return found

    def prepare(self, trial: int) -> None:
        """Get the nodes ready for a trial. Raises BenchError."""
        if self.calibrator is not None:
            self.calibrator.before_trial(trial)

    def rest(self, complete: bool) -> None:
        """Tell the calibrator that a trial has ended.

        A bench also silences its nodes. `complete` is false if the bench failed during the trial.
        """
        if self.calibrator is not None:
            self.calibrator.after_trial()
