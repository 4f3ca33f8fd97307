"""All nodes in one process, on the paper's channel or sample by sample."""

from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from typing import Any, Literal, TypeVar

import numpy as np

from baseband.arrays import Bools, Floats
from channel_sim.models.air import Air, AirRack, Port
from channel_sim.models.ideal import IdealChannel
from channel_sim.models.topology import Topology
from otamax.engine.calibration.calibrator import Calibrator
from otamax.engine.interfaces import RunListener, Turnout
from otamax.engine.result import Result
from otamax.engine.run.session import Session
from otamax.engine.run.trial import Trial, run_to_the_end
from otamax.engine.threads import Helpers, Spread, one_matrix_thread
from otamax.errors import InputError
from otamax.scenario.derive import (
    air_time_s_of,
    check_protocol,
    check_size,
    check_values,
    frame_samples_of,
    medium_of,
    protocol_of,
)
from otamax.scenario.loader import Scenario
from otamax.scenario.user_fading import check_fading, fading_model_of
from otamax.scenario.world import World
from sdr_node.config import Rules
from sdr_node.link import Cue, Keep, Transceiver
from sdr_node.modems import FrameFormat
from sdr_node.protocols import Runner, frames_of, runner_for
from sdr_node.radios import Radio, SelfTest
from sdr_node.telemetry import Arrays, RoundTelemetry

Level = Literal["ideal", "iq"]
T = TypeVar("T")

_WORTH_THREADS = 1 << 17  # samples in a frame of all nodes


def _with_stand_ins(values: Floats, rules: Rules) -> Floats:
    """The values with an end of the range in place of NaN, since an absent node may have no value."""
    return np.where(np.isnan(values), rules.range[rules.sign < 0], values)


class _LocalNodes:
    """A `NodeGroup` whose nodes are one batch in this process."""

    _runner: Runner  # of the present trial

    def __init__(self, scenario: Scenario) -> None:
        self.present = np.ones(len(scenario.nodes), dtype=bool)
        self.losses: dict[int, str] = {}
        self._scenario, self._kind = scenario, protocol_of(scenario)
        self._absent: list[int] = []

    def expect(self, turnout: Turnout) -> None:
        """Say who takes part. Those that are away stay in the batch, and never send."""
        self._absent = turnout.away
        self.present = ~np.isin(np.arange(len(self.present)), self._absent)

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        raise NotImplementedError("only nodes with radios calibrate")

    def read_back(self) -> dict[int, str]:
        return {}

    def self_test(self, which: Bools) -> dict[int, SelfTest]:
        return {}

    def offer(self, readings: Floats, is_new: bool) -> Floats:
        if is_new:
            self._runner.offer(readings)
        return readings


class RadioNodes(_LocalNodes):
    """Nodes whose radios this process holds."""

    def __init__(self, scenario: Scenario, radios: Sequence[Radio], one_by_one: bool = False) -> None:
        super().__init__(scenario)
        self.transceiver = Transceiver(radios, scenario.radio, np.arange(len(radios)), one_by_one)

    def begin(self, rules: Rules, values: Floats) -> Floats:
        self.transceiver.begin(self._kind, rules, _with_stand_ins(values, rules))
        self._runner = self.transceiver.runner
        return values

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        self.transceiver.transmit(self._absent)
        return self.transceiver.listen(keep)

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        self.transceiver.transmit_cue(cue, self._absent)
        return self.transceiver.listen_to_cue(cue)


class IdealNodes(_LocalNodes):
    """Nodes on the paper's channel, which has no samples and no radios."""

    def __init__(self, scenario: Scenario, links: Topology, trial: int) -> None:
        super().__init__(scenario)
        frame_s, model = air_time_s_of(scenario), fading_model_of(scenario)
        self.channel = IdealChannel(links, scenario.channel, frame_s, scenario.seed, trial, model)

    def begin(self, rules: Rules, values: Floats) -> Floats:
        self._runner = runner_for(self._kind, rules, np.arange(len(values)), _with_stand_ins(values, rules))
        self._frame_samples = frames_of(self._kind, rules).samples
        return values

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        sent = self._runner.send(self._absent)
        modem = self._runner.modem
        telemetry = self._runner.update(modem.ideal(self.channel.use(sent.sending), sent))
        telemetry.energy = np.where(sent.sending, self._frame_samples * modem.ideal_power(sent), 0.0)
        return telemetry


class AirNodes(RadioNodes):
    """Nodes on a simulated medium."""

    def __init__(self, scenario: Scenario, links: Topology, trial: int) -> None:
        self.air = Air(medium_of(scenario, links, trial))
        self.channel = self.air.medium
        super().__init__(scenario, [Port(self.air, node) for node in range(links.nodes)])
        self.transceiver.rack = AirRack(self.air)
        self._spread: Any = map
        self._frame_samples = frame_samples_of(scenario)

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        """Run one step of calibration. All keep step in it, so with `pace` too, no frames overlap."""
        self._use(cue.samples, overlapping=False)
        return super().calibrate(cue, kind)

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        self._use(self._frame_samples, overlapping=self._scenario.pace < 1)
        return super().step(keep)

    def use_threads(self, spread: Spread) -> None:
        self._spread = spread

    def use_frames(self, samples: int) -> None:
        self._frame_samples = samples

    def _use(self, samples: int, overlapping: bool) -> None:
        """Prepare for a frame of so many samples. If `overlapping`, the last buffer plays on into it."""
        self.air.medium.straddle_samples = samples if overlapping else 0
        is_worth_it = len(self.present) * samples > _WORTH_THREADS
        self.air.medium.spread = self.transceiver.spread = self._spread if is_worth_it else map


def iq_nodes(scenario: Scenario, links: Topology, trial: int, spread: Spread | None = None) -> AirNodes:
    nodes = AirNodes(scenario, links, trial)
    if spread is not None:
        nodes.use_threads(spread)
    return nodes


def check_level(scenario: Scenario, level: str) -> None:
    if level not in ("ideal", "iq"):
        raise InputError(f'there is no level "{level}". Choose ideal or iq.')
    check_protocol(scenario)
    check_fading(scenario)
    if level == "ideal" and (modem := protocol_of(scenario).modem_class()).is_user_waveform:
        raise InputError(
            f'{scenario.source}: the waveform "{modem.__name__}" needs samples, and the level `ideal` has '
            "none. Use the level `iq`."
        )
    if level == "iq":
        check_size(scenario)


def check_simulation(scenario: Scenario, level: str) -> None:
    check_level(scenario, level)
    check_values(scenario)


class SimulatedSession(Session):
    """One network, with the links, radios and channel of the trial numbered `draw`. Close it after use."""

    def __init__(
        self,
        scenario: Scenario,
        level: Level,
        listeners: Sequence[RunListener],
        trace: bool,
        draw: int = 0,
        threads: int | None = None,
    ) -> None:
        world, self._helpers = World(scenario, draw), Helpers(threads)
        links = world.scene.links
        nodes: IdealNodes | AirNodes = (
            IdealNodes(scenario, links, draw)
            if level == "ideal"
            else iq_nodes(scenario, links, draw, self._helpers.spread)
        )
        calibrator = None if level == "ideal" else Calibrator(nodes, scenario, listeners, simulated=True)
        super().__init__(
            scenario,
            level,
            nodes,
            links,
            listeners=listeners,
            calibrator=calibrator,
            trace=trace,
            world=world,
            channel=nodes.channel,
        )

    def check_question(self, asked: Scenario) -> None:
        if self.level == "iq":
            check_size(asked)

    def use_frames(self, frames: FrameFormat) -> None:
        super().use_frames(frames)
        if isinstance(self.nodes, AirNodes):
            self.nodes.use_frames(frames.samples)
        elif isinstance(self.nodes, IdealNodes):
            self.nodes.channel.use_frames(self._air_time_s)

    def use(self, work: Callable[[], T]) -> T:
        with nullcontext() if self.level == "ideal" else one_matrix_thread():
            return work()

    def rest(self, complete: bool) -> None:
        super().rest(complete)
        if isinstance(self.nodes, RadioNodes):  # as on a bench, and whether or not a diagnosis has done so
            self.nodes.transceiver.silence()

    def close(self) -> None:
        self._helpers.close()


def simulate_trial(
    scenario: Scenario,
    level: Level,
    trial: int = 0,
    listeners: Sequence[RunListener] = (),
    trace: bool = False,
    until_agreed: bool = False,
    threads: int | None = None,
    linger: int | None = None,
) -> Result:
    """Simulate one trial, and return its result.

    Each trial has its own random values, network, radios and channel, fixed by the seed and its number.
    """
    check_simulation(scenario, level)
    with closing(SimulatedSession(scenario, level, listeners, trace, trial, threads)) as session:
        return run_to_the_end(Trial(session, trial), until_agreed, linger)
