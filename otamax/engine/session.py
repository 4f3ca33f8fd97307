"""What stays from one trial to the next: the nodes, their links and their calibration."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Literal

from channel_sim.topology import Topology
from otamax.engine.calibrator import Calibrator
from otamax.engine.interfaces import NodeGroup, RunListener
from otamax.scenario.loader import Scenario


@dataclass
class Session:
    """A `Trial` runs on one. The simulator and the bench add what their nodes need."""

    scenario: Scenario
    level: Literal["ideal", "iq", "bench"]
    nodes: NodeGroup
    links: Topology
    measured: bool = False  # the links' gains are SNRs from a survey, not the scenario's gains
    listeners: Sequence[RunListener] = ()
    calibrator: Calibrator | None = None
    radios: str | None = None  # their kinds, on a bench
    trace: bool = False
    time_s: float = 0.0  # on the air, of all rounds so far

    def in_use(self) -> AbstractContextManager[object]:
        """Surrounds all that a trial does with the nodes. Between two of these, the caller has the time."""
        return nullcontext()

    def prepare(self, trial: int) -> None:
        """Before a trial. Raises BenchError."""
        if self.calibrator is not None:
            self.calibrator.before_trial(trial)

    def rest(self, complete: bool) -> None:
        """After a trial, which is `complete` unless the bench failed."""
        if self.calibrator is not None:
            self.calibrator.after_trial()
