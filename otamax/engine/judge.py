"""Judges a trial. Only this observer knows the true maximum, and nothing that it knows reaches a node."""

from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats
from channel_sim.topology import Topology
from otamax.engine.attendance import Attendance
from otamax.engine.shortfall import Shortfall
from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.loader import Scenario
from otamax.words import name_some
from sdr_node.protocols.base import Outcome, Protocol
from sdr_node.telemetry import RoundTelemetry

_CLIPPED = 1e-3  # share of a capture's samples
_SIGMA_EDGES = np.geomspace(1e-5, 1, 101)  # shares of the range


class Judge:
    """Its memory does not grow with the rounds."""

    def __init__(
        self,
        scenario: Scenario,
        level: str,
        values: Floats,
        links: Topology,
        hops: int | None,
        who: Attendance,
    ) -> None:
        """`values` may hold NaN for a node that never said its own. The links' gains are SNRs."""
        self._scenario, self._values, self._links, self._hops, self._who = scenario, values, links, hops, who
        self._kind, rules = protocol_of(scenario), rules_of(scenario)
        self._span, self._sign = scenario.range[1] - scenario.range[0], rules.sign
        self._grid = grid = self._kind.grid_for(rules)
        self.target = self._sign * float(self._kind.target(self._sign * values[~np.isnan(values)])) + 0.0
        default = grid.resolution / 2 if grid else self._span * (1e-9 if level == "ideal" else 0.02)
        self._tolerance = default if scenario.tolerance is None else scenario.tolerance
        self.states = values if grid is None else grid.snap(np.nan_to_num(values)) + 0 * values
        self.agreed_at = 0 if self._right()[who.present].all() else None
        self.jammed: Bools | None = None  # who heard an interferer afterwards, if anyone listened
        self.doubts: list[str] = []  # reasons why the nodes could not have agreed
        if hops is not None and hops < links.hops:
            self.doubts.append(f"`hops` is {hops}, but the network needs {links.hops}. Raise it.")
        if hops is not None and sum(who.present[part].any() for part in links.parts) > 1:
            self.doubts.append("The network is not strongly connected. `otamax doctor` shows its parts.")
        self._round, self._stride = 0, 1
        self._outcome, self._holds = np.zeros((2, len(values)))
        self._clipped, self._heard = np.zeros((2, len(values)), dtype=bool)
        self._error_at: dict[int, float] = {}  # the worst node's, at up to 64 rounds spread over the run
        self._sigmas = np.zeros(len(_SIGMA_EDGES) - 1, dtype=int)
        self._best_db, self._lately_db = np.full((2, len(values)), np.nan)  # each node's measured SNR

    def _right(self) -> Bools:
        """Which states count as the target."""
        near = np.abs(self.states - self.target) <= self._tolerance * (1 + 1e-9)
        if self._grid is None:
            return near
        exactly = self.states == self._grid.snap(np.array([self.target]))
        if self._scenario.tolerance is None:
            return exactly  # not `near`: a target halfway between two points is near to both
        return near & exactly if self._kind.is_exact else near

    def see(self, round_: int, telemetry: RoundTelemetry) -> None:
        present, heard = self._who.present, telemetry.heard == 1
        self._round, self._outcome, self._holds = round_, telemetry.outcome, telemetry.holds_result
        self.states = np.where(present, telemetry.x, self.states)
        if not self._right()[present].all():
            self.agreed_at = None
        elif self.agreed_at is None:
            self.agreed_at = round_
        self._heard |= heard
        if telemetry.snr_db is not None:
            snr_db = np.where(heard & np.isfinite(telemetry.snr_db), telemetry.snr_db, np.nan)
            self._best_db = np.fmax(self._best_db, snr_db)
            before = np.where(np.isnan(self._lately_db), snr_db, self._lately_db)
            self._lately_db = before + np.nan_to_num(snr_db - before) / 4
        if round_ % self._stride == 0:
            self._error_at[round_] = float(np.abs(self.states - self.target)[present].max())
        if len(self._error_at) > 64:
            self._stride *= 2
            self._error_at = {k: error for k, error in self._error_at.items() if k % self._stride == 0}
        if telemetry.clipped is not None:
            self._clipped |= telemetry.clipped > _CLIPPED
        if telemetry.sigma is not None and self._grid is not None:
            self._sigmas += np.histogram(
                np.clip(telemetry.sigma[heard & np.isfinite(telemetry.sigma)] / self._span, 1e-5, 1),
                _SIGMA_EDGES,
            )[0]

    def all_ended(self) -> bool:
        return bool((self._outcome != Outcome.RUNNING)[self._who.present].all())

    def _status(self) -> str:
        if not (self._outcome == Outcome.FAILED)[self._who.present].any():
            return "not-agreed" if self.agreed_at is None else "agreed"
        misled = ((self._outcome == Outcome.DONE) & ~self._right())[self._who.present].any()
        return "not-agreed" if misled or self.doubts else "failed"

    def needs_explaining(self) -> bool:
        return self._round > 0 and self._status() != "agreed" and self._kind.target is Protocol.target

    def _flagged(self, flags: Bools) -> list[str] | None:
        checked = self._kind.checks_result() and self._round
        return [name for name, flag in self._who.by_name(1.0 * flags).items() if flag] if checked else None

    def verdict(self) -> dict[str, Any]:
        """The fields of a Result that say how the trial came out."""
        status, final = self._status(), self._who.by_name(self.states)
        return {
            "status": status,
            "true_max": self.target,
            "agreed_at": self.agreed_at if status == "agreed" else None,
            "final": final,
            "tolerance": self._tolerance,
            "error": max((abs(x - self.target) for x in final.values()), default=None),
            "hops": self._hops,
            "accepted": self._flagged(self._outcome == Outcome.DONE),
            "holders": self._flagged(self._holds == 1),
        }

    def warnings(self, complete: bool) -> list[str]:
        names, present, found = self._scenario.names, self._who.present, []
        short = np.where(present, self._sign * (self.target - self.states), np.nan)
        if clipped := name_some(names, self._clipped):
            found.append(f"The converter clipped at {clipped}. Lower radio.rx_gain_db or radio.tx_gain_db.")
        if (deaf := present & ~self._heard).any():
            found.append(f"{name_some(names, deaf)} never heard a neighbour. Check the links.")
        if (
            beyond := ~self._right() & (-short > self._tolerance)
        ).any() and self._kind.target is Protocol.target:
            found.append(
                f"{name_some(names, beyond)} passed the true {self._scenario.objective}imum. "
                "Likely causes are a low `guard`, carriers that are not aligned, and interference."
            )
        best = np.searchsorted(np.cumsum(self._sigmas), 0.05 * self._sigmas.sum())
        if best and self._grid is not None:
            found += self._kind.warn_of_noise(
                self._span * _SIGMA_EDGES[best], self._grid, self._scenario.guard
            )
        if complete and self.needs_explaining():
            halfway = self._error_at[min(self._error_at, key=lambda known: abs(known - self._round // 2))]
            facts = self._sign * self._values, short, self._tolerance, self._round, halfway, self.jammed
            shortfall = Shortfall(self._scenario, self._links, *facts, self._best_db, self._lately_db)
            if self._kind.free_running:
                found += shortfall.of_steps()
            else:
                found += shortfall.of_floods() if self._kind.ends_by_itself else shortfall.of_rounds()
        return found
