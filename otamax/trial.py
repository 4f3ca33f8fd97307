"""One trial, the same at every level."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from baseband.arrays import Bools, Floats, Samples
from channel_sim.topology import Topology
from otamax.calibrate import Calibrator
from otamax.crew import Crew, Start, Watcher
from otamax.errors import BenchError, InputError
from otamax.observer import Observer
from otamax.result import Result
from otamax.scenario.model import Scenario, plan_of, protocol_of, values_of
from otamax.shortfall import Shortfall
from sdr_node.agent import Telemetry
from sdr_node.errors import RefusedError
from sdr_node.modems import frame_samples
from sdr_node.protocols.base import Outcome, Protocol
from sdr_node.protocols.exact import Exact
from sdr_node.protocols.exact_0_1 import Exact01
from sdr_node.protocols.registry import BUILT_IN


def load_protocol(scenario: Scenario) -> type[Protocol]:
    try:
        return protocol_of(scenario)
    except RefusedError as error:
        raise InputError(f"{scenario.source}: {error}") from error


@dataclass
class Trial:
    scenario: Scenario
    level: Literal["ideal", "iq", "bench"]
    number: int
    crew: Crew
    watchers: Sequence[Watcher] = ()
    calibrator: Calibrator | None = None
    radios: str | None = None
    trace: bool = False

    def __post_init__(self) -> None:
        self._kind = load_protocol(self.scenario)
        self._names = self.scenario.names
        self._round = 0
        self._observer: Observer | None = None
        self._telemetry: Telemetry = {}
        self._present: Bools = np.ones(len(self._names), dtype=bool)
        self._lost: list[dict[str, Any]] = []
        self._trace: list[dict[str, float]] = []
        self._hops: int | None = None
        self._causes: list[str] = []  # what kept the nodes from the maximum
        self._doubts: list[str] = []  # reasons why the nodes could not have agreed

    def run(self, links: Topology, measured: bool = False, until_agreed: bool = False) -> Result:
        """`until_agreed` cuts a run of fixed length short, for studies that only time the first agreement."""
        try:
            observer = self._begin(links, measured)
            while not self._over() and not (
                until_agreed and not self._kind.ends_by_itself and observer.agreed_at is not None
            ):
                self._step(observer)
        except RefusedError as error:
            raise InputError(f"{self.scenario.source}: {error}") from error
        if self._round and self._status(observer) != "agreed" and self._kind.target is Protocol.target:
            self._causes = self._explain(observer, links, measured)
        return self._finish(None)

    def _explain(self, observer: Observer, links: Topology, measured: bool) -> list[str]:
        jammed = None
        if self.calibrator is not None:
            with suppress(BenchError):  # the trial itself is complete
                jammed = self.calibrator.hears_interferer()
        snr_db = links.gains_db + (0 if measured else self.scenario.channel.snr_db)
        sign = 1 if self.scenario.objective == "max" else -1
        shortfall = Shortfall(
            scenario=self.scenario,
            links=replace(links, gains_db=snr_db + (np.inf if self.level == "ideal" else 0)),
            values=sign * self._values,
            short=np.where(self._present, sign * (observer.target - observer.states), np.nan),
            tolerance=observer.tolerance,
            rounds=self._round,
            halfway_short=observer.error_after(self._round // 2),
            jammed=jammed,
        )
        return shortfall.of_floods() if self._kind.ends_by_itself else shortfall.of_rounds()

    def fail(self, error: BenchError) -> Result:
        """The result of a trial that the bench did not let finish."""
        self._note_losses()
        return self._finish(str(error))

    def _begin(self, links: Topology, measured: bool) -> Observer:
        scenario = self.scenario
        if self._kind.ends_by_itself:
            self._hops = scenario.hops or links.hops
            if scenario.hops is not None and scenario.hops < links.hops:
                self._doubts.append(
                    f"`hops` is {scenario.hops}, but the network needs {links.hops}. Raise it."
                )
            if sum(self.crew.present[part].any() for part in links.parts) > 1:
                self._doubts.append("The network is not strongly connected. `otamax doctor` shows its parts.")
        given = values_of(scenario, self.number)
        own = self.crew.begin(plan_of(scenario, self.number, self._hops or 1), given)
        # An absent node's value still counts, so that the rest cannot agree on less and be called right.
        values = np.where(np.isnan(own), given, own)
        self._values = values
        self._observer = observer = Observer(scenario, self._kind, self.level, values)
        self._note_losses()
        observer.judge(0, self._present)
        self._note_states(observer.states)
        states = np.where(self._present, observer.states, np.nan)
        for watcher in self.watchers:
            watcher.began(Start(self.number, values, states, observer.target, self._hops, links, measured))
        return observer

    def _over(self) -> bool:
        if self._kind.ends_by_itself and self._round:
            if (self._telemetry["outcome"] != Outcome.RUNNING)[self._present].all():
                return True
            if self.scenario.protocol in BUILT_IN:  # these are sure to end; a user's may not
                return False
        return self._round >= self.scenario.rounds

    def _step(self, observer: Observer) -> None:
        if self.calibrator is not None:
            self.calibrator.before_round(self.number, self._round)
        round_ = self._round + 1
        keepers = [watcher for watcher in self.watchers if watcher.wants_samples(self.number, round_)]
        self._telemetry = self.crew.step(None, partial(self._keep, keepers, round_) if keepers else None)
        self._note_losses(round_)
        self._round = round_
        observer.see(round_, self._telemetry, self._present)
        self._note_states(observer.states)
        for watcher in self.watchers:
            watcher.stepped(self.number, round_, self._telemetry, self._present)

    def _keep(self, keepers: list[Watcher], round_: int, node: int, samples: Samples) -> None:
        for watcher in keepers:
            watcher.captured(self.number, round_, node, samples)

    def _note_losses(self, round_: int | None = None) -> None:
        if round_ is None:
            round_ = self._round + bool(self._telemetry)
        for node in np.flatnonzero(self._present & ~self.crew.present):
            self._lost.append(
                {"node": self._names[node], "round": round_, "reason": self.crew.losses[int(node)]}
            )
        self._present = self._present & self.crew.present

    def _by_name(self, values: Floats) -> dict[str, float]:
        return {
            name: x for name, x, here in zip(self._names, values.tolist(), self._present, strict=True) if here
        }

    def _note_states(self, states: Floats) -> None:
        if self.trace:
            self._trace.append(self._by_name(states))

    def _flagged(self, key: str, value: int) -> list[str] | None:
        if not issubclass(self._kind, Exact | Exact01) or not self._telemetry:
            return None
        return [name for name, flag in self._by_name(self._telemetry[key]).items() if flag == value]

    def _status(self, observer: Observer) -> Literal["agreed", "not-agreed", "failed"]:
        outcome = self._telemetry.get("outcome", np.zeros(len(self._names)))
        if not (outcome == Outcome.FAILED)[self._present].any():
            return "not-agreed" if observer.agreed_at is None else "agreed"
        misled = ((outcome == Outcome.DONE) & ~observer.right())[self._present].any()
        return "not-agreed" if misled or self._doubts else "failed"

    def _finish(self, bench_error: str | None) -> Result:
        scenario, observer = self.scenario, self._observer
        status = "failed" if observer is None or bench_error else self._status(observer)
        warnings = [
            *scenario.warnings,
            *self._doubts,
            *(self.calibrator.take_warnings() if self.calibrator else []),
        ]
        warnings += [
            f"{loss['node']} was lost in round {loss['round']}: {loss['reason']}" for loss in self._lost
        ]
        final = {} if observer is None else self._by_name(observer.states)
        if observer is not None and self._round:
            warnings += observer.warnings(self._present) + self._causes
        result = Result(
            protocol=scenario.protocol,
            level=self.level,
            status=status,
            true_max=observer.target if observer else None,
            rounds=self._round,
            frames=self._round,
            frame_samples=frame_samples(self._kind.modem, scenario.frame),
            agreed_at=observer.agreed_at if observer and status == "agreed" else None,
            final=final,
            objective=scenario.objective,
            seed=scenario.seed,
            trial=self.number,
            tolerance=observer.tolerance if observer else None,
            error=max(abs(x - observer.target) for x in final.values()) if observer and final else None,
            hops=self._hops,
            accepted=self._flagged("outcome", Outcome.DONE),
            holders=self._flagged("holds_result", 1),
            radios=self.radios,
            lost=self._lost,
            warnings=warnings,
            bench_error=bench_error,
            record=next((watcher.folder for watcher in self.watchers if watcher.folder), None),
            trace=self._trace if self.trace else None,
        )
        for watcher in self.watchers:
            watcher.finished(result)
        return result
