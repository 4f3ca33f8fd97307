"""Runs the rounds of one trial."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from msgspec import structs

from baseband.arrays import Floats, Samples
from channel_sim.topology import Topology
from otamax.engine.attendance import Attendance
from otamax.engine.calibrator import Calibrator
from otamax.engine.evidence import Evidence
from otamax.engine.interfaces import NodeGroup, RunListener, Start
from otamax.engine.judge import Judge
from otamax.engine.result import Result
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import frame_samples_of, protocol_of, rules_of, values_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import hops_across
from otamax.words import name_some
from sdr_node.errors import RefusedError
from sdr_node.protocols.registry import BUILT_IN


@dataclass
class TrialRunner:
    scenario: Scenario
    level: Literal["ideal", "iq", "bench"]
    number: int
    nodes: NodeGroup
    listeners: Sequence[RunListener] = ()
    calibrator: Calibrator | None = None
    radios: str | None = None
    trace: bool = False
    values: Floats | None = None  # in place of the scenario's; NaN for a node that brings its own

    def __post_init__(self) -> None:
        self._kind = protocol_of(self.scenario)
        self._attendance = Attendance(self.scenario.names, self.nodes)
        self._round = 0
        self._notes: list[str] = []
        self._judge: Judge | None = None
        self._trace: list[dict[str, float]] = []

    def run(self, links: Topology, measured: bool = False, until_agreed: bool = False) -> Result:
        """`until_agreed` cuts a run of fixed length short, for studies that only time the first agreement."""
        cut_short = until_agreed and not self._kind.ends_by_itself
        try:
            judge = self._begin(links, measured)
            while not self._over(judge) and not (cut_short and judge.agreed_at is not None):
                self._step(judge)
        except RefusedError as error:
            raise InputError(f"{self.scenario.source}: {error}") from error
        with suppress(BenchError):  # the trial itself is complete
            self._gather_evidence(judge)
        return self._finish(None)

    def _gather_evidence(self, judge: Judge) -> None:
        evidence, calibrator = self._evidence, self.calibrator
        if calibrator is None:
            return
        evidence.changed = calibrator.changed.copy()
        # Only a node that hears nobody shows that another goes unheard, unless the trial falls short.
        if judge.needs_explaining() or not evidence.heard[self._attendance.present].all():
            evidence.changed |= self.nodes.read_back()
        if judge.needs_explaining() and (found := calibrator.measure_interference()) is not None:
            evidence.interference_db, evidence.bursts = found

    def fail(self, error: BenchError) -> Result:
        """The result of a trial that the bench did not let finish."""
        self._attendance.take(self._round + bool(self._round))
        return self._finish(str(error))

    def _begin(self, links: Topology, measured: bool) -> Judge:
        scenario, given = (
            self.scenario,
            values_of(self.scenario, self.number) if self.values is None else self.values,
        )
        to_snr_db = np.inf if self.level == "ideal" else 0 if measured else scenario.channel.snr_db
        by_snr = replace(links, gains_db=links.gains_db + to_snr_db)
        hops = (scenario.hops or hops_across(scenario, by_snr)) if self._kind.ends_by_itself else None
        rules = rules_of(scenario, self.number, hops or 1)
        self._most_rounds = max(scenario.rounds, self._kind.most_frames(rules))
        if self.level == "bench":
            rules = structs.replace(rules, pace=1.0)  # node processes have a pace of their own
        own = self.nodes.begin(rules, given)
        # An absent node's value still counts, so that the rest cannot agree on less and be called right.
        values = np.where(np.isnan(own), given, own)
        if self.values is not None and (
            overruled := name_some(scenario.names, (values != given) & ~np.isnan(given))
        ):
            self._notes.append(f"{overruled} used a value of its own, and not the one in the question.")
        self._attendance.take(0)
        calibration = self.calibrator.found if self.calibrator else {}
        self._evidence = Evidence(scenario, by_snr, calibration, real=self.radios == "pluto")
        self._judge = judge = Judge(scenario, self.level, values, self._evidence, hops, self._attendance)
        self._note_states(judge)
        states = np.where(self._attendance.present, judge.states, np.nan)
        for listener in self.listeners:
            listener.began(Start(self.number, values, states, judge.target, hops, links, measured))
        return judge

    def _over(self, judge: Judge) -> bool:
        if self._kind.free_running:
            return judge.all_ended()
        # The built-in protocols that end by themselves are sure to; a user's may not.
        if (
            self._kind.ends_by_itself
            and self._round
            and (judge.all_ended() or self.scenario.protocol in BUILT_IN)
        ):
            return judge.all_ended()
        return self._round >= self._most_rounds

    def _step(self, judge: Judge) -> None:
        if self.calibrator is not None and not self._kind.free_running:
            self.calibrator.before_round(self.number, self._round)
        round_ = self._round + 1
        keepers = [listener for listener in self.listeners if listener.wants_samples(self.number, round_)]

        def keep(node: int, samples: Samples) -> None:
            for listener in keepers:
                listener.captured(self.number, round_, node, samples)

        telemetry = self.nodes.step(keep if keepers else None)
        self._attendance.take(round_)
        self._round = round_
        judge.see(round_, telemetry)
        self._note_states(judge)
        for listener in self.listeners:
            listener.stepped(self.number, round_, telemetry, self._attendance.present)

    def _note_states(self, judge: Judge) -> None:
        if self.trace:
            self._trace.append(self._attendance.by_name(judge.states))

    def _finish(self, bench_error: str | None) -> Result:
        scenario, judge = self.scenario, self._judge
        verdict: dict[str, Any] = {"true_max": None, "final": {}} if judge is None else judge.verdict()
        if judge is None or bench_error:
            verdict |= {"status": "failed", "agreed_at": None}
        warnings = [*scenario.warnings, *self._notes]
        warnings += (self.calibrator.take_warnings() if self.calibrator else []) + self._attendance.warnings()
        result = Result(
            protocol=scenario.protocol,
            level=self.level,
            rounds=min(self._round, scenario.rounds) if self._kind.free_running else self._round,
            frames=self._round,
            frame_samples=frame_samples_of(scenario),
            objective=scenario.objective,
            seed=scenario.seed,
            trial=self.number,
            radios=self.radios,
            lost=self._attendance.lost,
            warnings=warnings + (judge.warnings(complete=not bench_error) if judge and self._round else []),
            bench_error=bench_error,
            record=next((listener.folder for listener in self.listeners if listener.folder), None),
            trace=self._trace if self.trace else None,
            **verdict,
        )
        for listener in self.listeners:
            listener.finished(result)
        return result
