"""Judges a trial. Only this observer knows the true maximum, and nothing that it knows reaches a node."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints
from otamax.engine.verdict.attendance import Attendance
from otamax.engine.verdict.energy import EnergyMeter
from otamax.engine.verdict.evidence import Evidence
from otamax.engine.verdict.tracker import Tracker
from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.loader import Scenario
from sdr_node.protocols import Outcome, StateKind
from sdr_node.telemetry import RoundTelemetry

_DEFAULT_TOLERANCE = {"ideal": 1e-9, "iq": 0.02, "bench": 0.02}  # of the range
_ROUNDING = 1e-9  # of the tolerance


@dataclass(frozen=True)
class Element:
    """How one element has come out, which is what warnings explain. Arrays have shape (nodes,)."""

    place: int
    sign: float  # −1 if it seeks the minimum
    target: float
    winner: int  # the place of the first node that holds the target
    values: Floats
    states: Floats
    right: Bools  # the state counts as the target
    knows: Bools  # and the node knows the winner too, if the scenario asks for it


class Judge:
    """The observer's view of a trial so far. Its memory does not grow with the rounds.

    `values`, `states` and `winners` have shape (nodes, elements), and `sign`, `target` and `winner` have
    shape (elements,). A single value is a vector of one, until `as_asked` hands it out.
    """

    def __init__(
        self,
        scenario: Scenario,
        level: str,
        values: Floats,
        evidence: Evidence,
        hops: int | None,
        who: Attendance,
    ) -> None:
        """`values` may hold NaN for a node that never said its own."""
        self.scenario, self.level = scenario, level
        self.evidence, self.hops, self.who = evidence, hops, who
        self.kind, rules, nodes = protocol_of(scenario), rules_of(scenario), len(values)
        self.sign: Floats = np.where(rules.seeks_the_least, -1.0, 1.0).reshape(-1)
        self.grid = grid = self.kind.grid_for(rules)
        span = scenario.range[1] - scenario.range[0]
        default = grid.resolution / 2 if grid else span * _DEFAULT_TOLERANCE[level]
        self.tolerance = default if scenario.tolerance is None else scenario.tolerance
        self.values = values.reshape(nodes, -1)
        self._aim()
        self.states = self._rounded(self.values)
        self.winners: Floats = np.indices(self.values.shape, dtype=float)[0]  # as each node believes
        self._judged: Bools = np.full(nodes, self.kind.judged_at is None)
        self._judged[list(() if self.kind.judged_at is None else self.kind.judged_at)] = True
        self.agreed_at = 0 if self._all_know() else None
        self._transmissions = np.zeros(nodes, dtype=int)
        self._energy = EnergyMeter(nodes)
        self.round = 0
        self.outcome, self._holds = np.zeros(nodes), np.zeros(self.values.shape)
        self._relaying = False
        self._tracker = Tracker(nodes) if self.kind.takes_readings() else None
        self.changed_at: int | None = None  # the round in which the readings last did
        self.ended_early = False  # by the caller, and not by the protocol

    def as_asked(self, by_element: NDArray[Any]) -> Any:
        """The array without its last axis, if the question is a single value."""
        return by_element if self.scenario.elements else by_element[..., 0]

    def _rounded(self, values: Floats) -> Floats:
        """On the grid, if there is one. NaN stays."""
        return values if self.grid is None else self.grid.snap(np.fmax(values, self.grid.low)) + 0 * values

    def _aim(self) -> None:
        """Work the target and the winner out from the values."""
        known = (self.sign * self.values)[~np.isnan(self.values[:, 0])]
        best = self.kind.target(known) if self.kind.takes_vectors else list(map(self.kind.target, known.T))
        self.target: Floats = self.sign * np.asarray(best, dtype=float).reshape(-1) + 0.0
        self.winner: Ints = np.nanargmax(self.sign * self._rounded(self.values), axis=0)  # the first of a tie
        # A reading beyond the range would round to its end, which is not that reading.
        is_in_range = (self.scenario.range[0] <= self.target) & (self.target <= self.scenario.range[1])
        self._target_on_grid = np.where(is_in_range, self._rounded(self.target), np.nan)

    def take_readings(self, readings: Floats, round_: int) -> None:
        """Move the target to new readings. While nobody has one, it stays."""
        self.values, self.changed_at = readings[:, None], round_
        if not np.isnan(readings).all():
            self._aim()

    @property
    def counted(self) -> Bools:
        """The nodes whose states decide the verdict."""
        return self.who.present & self._judged

    def right(self) -> Bools:
        """Which states count as the target."""
        if self.grid is not None and self.scenario.tolerance is None:
            return self.states == self._target_on_grid  # a target halfway between two points is near to both
        near = np.abs(self.states - self.target) <= self.tolerance * (1 + _ROUNDING)
        if self.grid is not None and self.kind.state_kind is StateKind.EXACT_COPY:
            return near & (self.states == self._target_on_grid)
        return near

    def knows(self) -> Bools:
        """In which elements each node has the target and, if the scenario asks for it, the winner."""
        return self.right() & (self.winners == self.winner) if self.scenario.winner else self.right()

    def informed(self) -> Bools:
        """Which nodes know every element."""
        return np.asarray(self.knows().all(axis=1))

    def _all_know(self) -> bool:
        counted = self.counted
        return bool(counted.any() and self.knows()[counted].all())

    def element(self, place: int) -> Element:
        """One element, as if the trial had been about it alone."""
        return Element(
            place,
            float(self.sign[place]),
            float(self.target[place]),
            int(self.winner[place]),
            self.values[:, place],
            self.states[:, place],
            self.right()[:, place],
            self.knows()[:, place],
        )

    def worst_element(self) -> Element:
        """The one that the fewest nodes know."""
        return self.element(int(self.knows()[self.counted].sum(axis=0).argmin()))

    def see(self, round_: int, telemetry: RoundTelemetry) -> None:
        """Take in what the nodes report of a round."""
        present, shape = self.who.present, self.states.shape
        self.round, self.outcome, self._holds = round_, telemetry.outcome, telemetry.holds_result
        self._relaying = telemetry.relaying is not None and bool((telemetry.relaying == 1).any())
        self.states = np.where(present[:, None], telemetry.x.reshape(shape), self.states)
        if telemetry.winner is not None:
            self.winners = np.where(
                present[:, None], telemetry.winner.reshape(len(present), -1), self.winners
            )
        self._transmissions += telemetry.y == 1
        self._energy.add(telemetry)
        if self._tracker is not None and not np.isnan(self.values).all():
            sure = present if telemetry.sure is None else telemetry.sure != 0
            self._tracker.see(self.informed(), sure, self.counted)
        if not self._all_know():
            self.agreed_at = None
        elif self.agreed_at is None:
            self.agreed_at = round_
        error = float(np.abs(self.states - self.target)[self.counted].max(initial=0))
        self.evidence.see(round_, telemetry, error, with_sigmas=self.grid is not None)

    def all_ended(self) -> bool:
        """Whether no node runs, and none that has failed may yet be helped."""
        outcomes = self.outcome[self.who.present]
        return not (
            (outcomes == Outcome.RUNNING).any() or (self._relaying and (outcomes == Outcome.FAILED).any())
        )

    def status(self) -> str:
        """The result's status. A node that is DONE with a wrong state outweighs those that have failed."""
        if not self.counted.any():
            return "failed"
        if not (self.outcome == Outcome.FAILED)[self.counted].any():
            return "not-agreed" if self.agreed_at is None else "agreed"
        misled = ((self.outcome == Outcome.DONE) & ~self.informed())[self.counted].any()
        return "not-agreed" if misled else "failed"

    def needs_explaining(self) -> bool:
        """Whether a whole trial on fixed values has fallen short of the extreme."""
        falls_short = self.round > 0 and self.status() != "agreed" and not self.ended_early
        falls_short &= self.changed_at is None and bool(self.counted.any())
        return falls_short and self.kind.seeks_the_extreme()

    def left_no_trace(self) -> Bools:
        """The nodes of which no other has shown a sign, in a trial that fell short."""
        present, heard = self.who.present, self.evidence.heard & self.who.present
        if not self.needs_explaining():
            return np.zeros_like(present)
        others_heard_nothing, worst = heard.sum() - heard == 0, self.worst_element()
        values = np.nan_to_num(worst.sign * worst.values, nan=-np.inf)
        is_holder = np.arange(len(values)) == values.argmax()
        second_best, reached = values[~is_holder].max(), (worst.sign * worst.states)[present & ~is_holder]
        best_went_nowhere = bool((reached <= second_best + self.tolerance).all())
        return present & (others_heard_nothing | (is_holder & best_went_nowhere))

    def _names_of(self, flags: Bools) -> list[str]:
        return [name for name, flag in self.who.by_name(1.0 * flags).items() if flag]

    def _holders(self) -> Any:
        """The nodes that have proved that they hold the result, for each element."""
        holds = np.broadcast_to(self._holds.reshape(len(self.values), -1) == 1, self.values.shape)
        by_element = [self._names_of(column) for column in holds.T]
        return by_element if self.scenario.elements else by_element[0]

    def _named_winners(self) -> dict[str, Any]:
        names = np.array(self.scenario.names, dtype=object)
        return self.who.by_name(self.as_asked(names[self.winners.astype(int) % len(names)]))

    def verdict(self) -> dict[str, Any]:
        """The fields of a Result that say how the trial came out."""
        status, errors = self.status(), np.abs(self.states - self.target)[self.counted]
        names, has_proofs = (
            np.array(self.scenario.names, dtype=object),
            self.kind.checks_result() and self.round,
        )
        return {
            "status": status,
            "true_max": self.as_asked(self.target).tolist(),
            "agreed_at": self.agreed_at if status == "agreed" else None,
            "final": self.who.by_name(self.as_asked(self.states)),
            "tolerance": self.tolerance,
            "error": float(errors.max()) if errors.size else None,
            "hops": self.hops,
            "judged": None if self.kind.judged_at is None else names[self._judged].tolist(),
            "transmissions": dict(zip(self.scenario.names, self._transmissions.tolist(), strict=True)),
            **self._energy.reading(),
            "accepted": self._names_of(self.outcome == Outcome.DONE) if has_proofs else None,
            "holders": self._holders() if has_proofs else None,
            "following": self._tracker.summary() if self._tracker else None,
            "winners": self._named_winners() if self.scenario.winner else None,
        }
