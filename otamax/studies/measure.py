"""Runs one trial of a study, and measures it as a row of numbers: its error and its costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baseband.arrays import Bools
from otamax.engine.interfaces import RunListener
from otamax.engine.result import furthest, judged_states
from otamax.engine.run.simulator import Level, simulate_trial
from otamax.engine.verdict.energy import EnergyMeter
from otamax.scenario.derive import protocol_of
from otamax.scenario.loader import Scenario
from sdr_node.protocols import Ending
from sdr_node.telemetry import RoundTelemetry

Row = dict[str, Any]

MEASURES = ("error", "agreed_at", "slots", "frames", "samples")
SIGNED_ERROR = "signed_error"
AIR_COSTS = ("air_time_s", "transmissions", "energy", "energy_busiest")
COSTS = ("slots", "frames", "samples", *AIR_COSTS)
NUMBERS = (*MEASURES, SIGNED_ERROR, *AIR_COSTS)  # all of a trial's, in the order of their columns


@dataclass(frozen=True)
class Job:
    """One trial to run, in whichever process gets it."""

    scenario: Scenario
    level: Level
    trial: int
    point: int = 0  # which of a study's settings this is
    until_agreed: bool = False


class _Sent(RunListener):
    """Notes what the nodes have sent by the end of each round."""

    def __init__(self, nodes: int) -> None:
        self._meter = EnergyMeter(nodes)
        self.frames, self.energy = [0], [self._meter.reading()]

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        self._meter.add(telemetry)
        self.frames.append(self.frames[-1] + int(telemetry.y.sum()))
        self.energy.append(self._meter.reading())


def pays_until_it_stops(scenario: Scenario) -> bool:
    """Whether its costs run to the end of a trial, and not only to `agreed_at`."""
    return protocol_of(scenario).ending is Ending.BY_ITSELF


def measure(job: Job, in_full: bool = False) -> Row:
    """Runs the job's trial, and gives its row of trials.csv.

    `error` is the worst node's, as a share of the range. Costs are None unless the nodes agreed.
    `signed_error` is that node's state less the target, and so negative where it ends below.
    A protocol that ends by itself pays until it ends. The others pay until `agreed_at`, which flatters
    them: no node of theirs knows that it could stop. With `in_full`, every trial pays to its end,
    also one that fails.
    """
    scenario, sent = job.scenario, _Sent(len(job.scenario.nodes))
    result = simulate_trial(scenario, job.level, job.trial, [sent], until_agreed=job.until_agreed, threads=1)
    kind = protocol_of(scenario)
    pays_to_the_end = in_full or (pays_until_it_stops(scenario) and result.status == "agreed")
    frames = result.frames if pays_to_the_end else result.agreed_at
    assert result.error is not None and result.true_max is not None
    span = scenario.range[1] - scenario.range[0]
    signed_error = furthest(np.subtract(list(judged_states(result).values()), result.true_max))
    return {
        "trial": job.trial,
        "status": result.status,
        "error": result.error / span,
        "agreed_at": result.agreed_at,
        "slots": None if frames is None else frames * kind.modem_class().slots,
        "frames": frames,
        "samples": None if frames is None else frames * result.frame_samples,
        SIGNED_ERROR: signed_error / span,
        "air_time_s": None
        if frames is None
        else frames * result.frame_samples / scenario.radio.sample_rate_hz,
        "transmissions": None if frames is None else sent.frames[frames] / len(scenario.nodes),
        **(dict.fromkeys(sent.energy[0]) if frames is None else sent.energy[frames]),
    }


def measure_in_full(job: Job) -> Row:
    """The row of a trial that pays for every frame that it runs, whether or not it agrees."""
    return measure(job, in_full=True)
