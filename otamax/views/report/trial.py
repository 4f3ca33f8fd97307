"""One trial of a record, as the report tells it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otamax.engine.result import Result
from otamax.record.reader import StoredRun, presence, scenario_of, seeks_the_extreme, starts_of
from otamax.scenario.loader import Scenario
from otamax.views.summary.nodes import LEFT_OUT, Standings, lost_in
from otamax.views.summary.outcome import TrialOutcome


@dataclass(frozen=True)
class StoredTrial:
    """A trial's part of a record, which may have been cut short before it began or ended."""

    record: StoredRun
    scenario: Scenario
    number: int
    start: dict[str, Any] | None  # its event; None if it failed before it began
    result: Result | None  # None if the run stopped before it ended

    @cached_property
    def outcome(self) -> TrialOutcome:
        if self.result is None:
            return TrialOutcome.unfinished(self.number, (self.start or {}).get("question"))
        return TrialOutcome.of(self.result, seeks_the_extreme(self.record, self.scenario))

    @cached_property
    def gone_from(self) -> dict[int, int]:
        """For each node that was lost or left out, the first round without it."""
        names = self.record.names
        if self.result is None:
            here = presence(self.record, self.number)
            return {node: int(here[:, node].argmin()) for node in np.flatnonzero(~here[-1]).tolist()}
        lost = {names.index(loss["node"]): loss["round"] for loss in self.result.lost}
        return lost | dict.fromkeys(map(names.index, self.result.without), 0)

    @cached_property
    def targets(self) -> np.ndarray:
        """The target by round, and for vectors by element. New readings move it."""
        assert self.start is not None
        targets = np.array([self.start["true_max"]] * len(presence(self.record, self.number)), dtype=float)
        offers = [e for e in self.record.events if e["kind"] == "readings" and e["trial"] == self.number]
        for offer, end in zip(offers, [*(later["round"] for later in offers[1:]), None], strict=False):
            targets[offer["round"] : end] = offer["true_max"]
        return targets

    @cached_property
    def standings(self) -> Standings:
        names = self.record.names
        initial = {} if self.start is None else dict(zip(names, self.start["values"], strict=True))
        if self.result is not None:
            return Standings.of(self.result, initial)
        if self.start is None:
            return Standings({}, {}, {}, None, None)
        last, left_out = self.record.array("x", self.number)[-1].tolist(), self.start.get("without", ())
        absent = {names[n]: LEFT_OUT if n in left_out else lost_in(k) for n, k in self.gone_from.items()}
        states = {name: state for name, state in zip(names, last, strict=True) if name not in absent}
        return Standings(initial, states, absent, self.targets[-1].tolist(), self.scenario.tolerance)


def trials_of(record: StoredRun) -> dict[int, StoredTrial]:
    """A record's trials by their numbers, in order."""
    scenario, starts = scenario_of(record), starts_of(record)
    results = {result.trial: result for result in record.results}
    return {
        number: StoredTrial(record, scenario, number, starts.get(number), results.get(number))
        for number in sorted(starts.keys() | results.keys())
    }
