"""All nodes in one process, on the paper's channel or sample by sample."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from baseband.arrays import Floats
from channel_sim.air import Air, AirRack, Port
from channel_sim.ideal import IdealChannel
from channel_sim.topology import Topology
from otamax.engine.calibrator import Calibrator
from otamax.engine.interfaces import RunListener
from otamax.engine.result import Result
from otamax.engine.runner import TrialRunner
from otamax.engine.threads import Spread, spreading
from otamax.errors import InputError
from otamax.scenario.derive import (
    check_pace,
    check_size,
    check_values,
    frame_samples_of,
    medium_of,
    protocol_of,
    topology_of,
)
from otamax.scenario.loader import Scenario
from sdr_node.calibration import Cue
from sdr_node.protocol_runner import ProtocolRunner
from sdr_node.radios.base import Radio
from sdr_node.settings import Rules
from sdr_node.telemetry import Arrays, RoundTelemetry
from sdr_node.transceiver import Keep, Transceiver

Level = Literal["ideal", "iq"]

_WORTH_THREADS = 1 << 17  # samples in a frame of all nodes


class _LocalNodes:
    def __init__(self, scenario: Scenario) -> None:
        self.present = np.ones(len(scenario.nodes), dtype=bool)
        self.losses: dict[int, str] = {}
        self._scenario, self._kind = scenario, protocol_of(scenario)

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        raise NotImplementedError("only nodes with radios calibrate")


class RadioNodes(_LocalNodes):
    """Nodes whose radios this process holds."""

    def __init__(self, scenario: Scenario, radios: Sequence[Radio], one_by_one: bool = False) -> None:
        super().__init__(scenario)
        self.transceiver = Transceiver(radios, scenario.radio, np.arange(len(radios)), one_by_one)

    def begin(self, rules: Rules, values: Floats) -> Floats:
        self.transceiver.begin(self._kind, rules, values)
        return values

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        self.transceiver.transmit()
        return self.transceiver.listen(keep)

    def calibrate(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        self.transceiver.transmit_cue(cue)
        return self.transceiver.listen_to_cue(cue)


class IdealNodes(_LocalNodes):
    def __init__(self, scenario: Scenario, links: Topology, trial: int) -> None:
        super().__init__(scenario)
        frame_s = frame_samples_of(scenario) / scenario.radio.sample_rate_hz
        self._channel = IdealChannel(links, scenario.channel, frame_s, scenario.seed, trial)

    def begin(self, rules: Rules, values: Floats) -> Floats:
        self._runner = ProtocolRunner(self._kind, rules, np.arange(len(values)), values)
        return values

    def step(self, keep: Keep | None = None) -> RoundTelemetry:
        sent = self._runner.send()
        return self._runner.update(self._runner.modem.ideal(self._channel.use(sent.sending), sent))


def iq_nodes(scenario: Scenario, links: Topology, trial: int, spread: Spread | None = None) -> RadioNodes:
    air = Air(medium_of(scenario, links, trial))
    air.medium.straddle_samples = frame_samples_of(scenario) * (scenario.pace < 1)
    nodes = RadioNodes(scenario, [Port(air, node) for node in range(links.nodes)])
    nodes.transceiver.rack = AirRack(air)
    if spread is not None and links.nodes * frame_samples_of(scenario) > _WORTH_THREADS:
        air.medium.spread = nodes.transceiver.spread = spread
    return nodes


def check_simulation(scenario: Scenario, level: str) -> None:
    if level not in ("ideal", "iq"):
        raise InputError(f'there is no level "{level}". Choose ideal or iq.')
    protocol_of(scenario)
    check_pace(scenario)
    check_values(scenario)
    if level == "iq":
        check_size(scenario)


def simulate_trial(
    scenario: Scenario,
    level: Level,
    trial: int = 0,
    listeners: Sequence[RunListener] = (),
    trace: bool = False,
    until_agreed: bool = False,
    threads: int | None = None,
) -> Result:
    """Each trial has its own random values, network, radios and channel, fixed by the seed and its number."""
    check_simulation(scenario, level)
    links = topology_of(scenario, trial)
    with spreading(threads) as spread:
        nodes = (
            IdealNodes(scenario, links, trial)
            if level == "ideal"
            else iq_nodes(scenario, links, trial, spread)
        )
        calibrator = None if level == "ideal" else Calibrator(nodes, scenario, listeners)
        if calibrator is not None:
            calibrator.calibrate(trial)
        runner = TrialRunner(scenario, level, trial, nodes, listeners, calibrator, trace=trace)
        return runner.run(links, until_agreed=until_agreed)
