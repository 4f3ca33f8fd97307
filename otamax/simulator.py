"""All nodes in one process, on the paper's channel or sample by sample."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from baseband.arrays import Floats
from baseband.received import Detection, Reception
from baseband.scaling import PowerMap
from channel_sim.air import Air, Port
from channel_sim.ideal import IdealChannel
from channel_sim.topology import Topology
from otamax.calibrate import Calibrator
from otamax.crew import Keep, Watcher
from otamax.errors import InputError
from otamax.result import Result
from otamax.scenario.limits import MAX_IQ_SAMPLES
from otamax.scenario.model import Scenario, medium_of, topology_of
from otamax.trial import Trial, load_protocol
from otamax.words import list_some
from sdr_node.agent import Agent, Telemetry
from sdr_node.calibration import Cue
from sdr_node.modems import frame_samples
from sdr_node.settings import Plan
from sdr_node.station import Station

Level = Literal["ideal", "iq"]

_ROUNDING = 1e-12  # of the range: without it, states would end a few floats short of the maximum


class _LocalCrew:
    def __init__(self, scenario: Scenario) -> None:
        self.present = np.ones(len(scenario.nodes), dtype=bool)
        self.losses: dict[int, str] = {}
        self._index = np.arange(len(scenario.nodes))
        self._scenario = scenario


class StationCrew(_LocalCrew):
    """Nodes whose radios this process holds."""

    def __init__(self, scenario: Scenario, station: Station) -> None:
        super().__init__(scenario)
        self._station = station

    def begin(self, plan: Plan, values: Floats) -> Floats:
        self._station.begin(load_protocol(self._scenario), plan, values)
        return values

    def step(self, cue: Cue | None = None, keep: Keep | None = None) -> Telemetry:
        self._station.transmit(cue)
        return self._station.listen(cue, keep)


class IdealCrew(_LocalCrew):
    def __init__(self, scenario: Scenario, links: Topology, trial: int) -> None:
        super().__init__(scenario)
        self._kind = load_protocol(scenario)
        frame_s = frame_samples(self._kind.modem, scenario.frame) / scenario.radio.sample_rate_hz
        self._channel = IdealChannel(links, scenario.channel, frame_s, scenario.seed, trial)

    def begin(self, plan: Plan, values: Floats) -> Floats:
        self._agent = Agent(self._kind, plan, self._index, values)
        self._scale = PowerMap(self._agent.setup.low, self._agent.setup.high, *plan.frame.power_range)
        return values

    def step(self, cue: Cue | None = None, keep: Keep | None = None) -> Telemetry:
        sent = self._agent.send()
        symbols, sending = sent.symbols, sent.sending
        air = self._channel.use(sending)
        no_snr = np.full(len(symbols), np.nan)
        if self._kind.modem == "analog":
            data, pilot = (
                air.total(self._scale.phi(symbols)),
                air.total(np.full(len(symbols), self._scale.pilot)),
            )
            # `mean` is Ψ's quotient of these, without the rounding that would silence a maximal node.
            average = air.mean(symbols, _ROUNDING * (self._scale.high - self._scale.low))
            return self._agent.update(
                Reception(average, np.zeros(len(symbols)), air.heard, data, pilot, no_snr)
            )
        if self._kind.modem == "slots":
            word = air.any_bits(symbols["word"], symbols["code"])
            return self._agent.update(Detection(word, word > 0, no_snr))
        heard = air.heard if self._kind.modem == "tones" else (air.senders_heard == 1) & ~sending
        return self._agent.update(Detection(air.any_bits(symbols) * heard, heard, no_snr))


def iq_crew(scenario: Scenario, links: Topology, trial: int) -> StationCrew:
    air = Air(medium_of(scenario, links, trial))
    index = np.arange(links.nodes)
    return StationCrew(scenario, Station([Port(air, int(node)) for node in index], scenario.radio, index))


def check_size(scenario: Scenario) -> None:
    """Refuse a sample-level run that would not fit in memory."""
    samples = max(frame_samples(load_protocol(scenario).modem, scenario.frame), 4096)
    if len(scenario.nodes) * samples > MAX_IQ_SAMPLES:
        raise InputError(
            f"{scenario.source}: {len(scenario.nodes):,} nodes with frames of {samples:,} samples "
            "are above the "
            f"limit of {MAX_IQ_SAMPLES:,} samples in all. Use --level ideal, or lower frame.samples."
        )


def check_values(scenario: Scenario) -> None:
    if not scenario.random_values and (
        missing := [node.name for node in scenario.nodes if node.value is None]
    ):
        raise InputError(
            f"{scenario.source}: no value for {list_some(missing)}. Give each node one; "
            "only a node started by hand can bring its own."
        )


def check_simulation(scenario: Scenario, level: str) -> None:
    if level not in ("ideal", "iq"):
        raise InputError(f'there is no level "{level}". Choose ideal or iq.')
    load_protocol(scenario)
    check_values(scenario)
    if level == "iq":
        check_size(scenario)


def simulate_trial(
    scenario: Scenario,
    level: Level,
    trial: int = 0,
    watchers: Sequence[Watcher] = (),
    trace: bool = False,
    until_agreed: bool = False,
) -> Result:
    """Each trial has its own random values, network, radios and channel, fixed by the seed and its number."""
    check_simulation(scenario, level)
    links = topology_of(scenario, trial)
    if level == "ideal":
        crew = IdealCrew(scenario, links, trial)
        return Trial(scenario, level, trial, crew, watchers, trace=trace).run(
            links, until_agreed=until_agreed
        )
    radios = iq_crew(scenario, links, trial)
    calibrator = Calibrator(radios, scenario, watchers)
    calibrator.calibrate(trial)
    return Trial(scenario, level, trial, radios, watchers, calibrator, trace=trace).run(
        links, until_agreed=until_agreed
    )
