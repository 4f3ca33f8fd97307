"""Judges a trial. Only the observer knows the true maximum, and nothing that it knows reaches a node."""

import numpy as np

from baseband.arrays import Bools, Floats
from otamax.scenario.model import Scenario, plan_of
from otamax.words import name_some
from sdr_node.agent import Telemetry, grid_for
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.exact import Exact
from sdr_node.protocols.exact_0_1 import Exact01
from sdr_node.protocols.robust import DEFAULT_GUARD, MARGIN_STEPS, Robust

_CLIPPED = 1e-3  # share of a capture's samples
_SIGMA_EDGES = np.geomspace(1e-5, 1, 101)  # shares of the range


class Observer:
    """Its memory does not grow with the rounds."""

    def __init__(self, scenario: Scenario, kind: type[Protocol], level: str, values: Floats) -> None:
        """`values` may hold NaN for a node that never said its own."""
        self._scenario, self._kind = scenario, kind
        self._span = scenario.range[1] - scenario.range[0]
        self._grid = grid = grid_for(kind, plan_of(scenario))
        self._sign = sign = 1 if scenario.objective == "max" else -1
        self.target = sign * float(kind.target(sign * values[~np.isnan(values)])) + 0.0
        default = grid.resolution / 2 if grid else self._span * (1e-9 if level == "ideal" else 0.02)
        self.tolerance = default if scenario.tolerance is None else scenario.tolerance
        self.states = (
            values if grid is None else np.where(np.isnan(values), np.nan, grid.snap(np.nan_to_num(values)))
        )
        self.agreed_at: int | None = None
        self._clipped: Bools = np.zeros(len(values), dtype=bool)
        self._heard: Bools = np.zeros(len(values), dtype=bool)
        self._error_at: dict[int, float] = {}  # the worst node's, at up to 64 rounds spread over the run
        self._stride = 1
        self._sigmas = np.zeros(len(_SIGMA_EDGES) - 1, dtype=int)

    def right(self) -> Bools:
        """Which states count as the target."""
        near = np.abs(self.states - self.target) <= self.tolerance * (1 + 1e-9)
        if self._grid is None:
            return near
        exactly = self.states == self._grid.snap(np.array([self.target]))
        if self._scenario.tolerance is None:
            return exactly  # not `near`: a target halfway between two points is near to both
        return near & exactly if issubclass(self._kind, Exact | Exact01) else near

    def judge(self, round_: int, present: Bools) -> None:
        if not self.right()[present].all():
            self.agreed_at = None
        elif self.agreed_at is None:
            self.agreed_at = round_

    def see(self, round_: int, telemetry: Telemetry, present: Bools) -> None:
        self.states = np.where(present, telemetry["x"], self.states)
        self.judge(round_, present)
        self._heard |= telemetry["heard"] == 1
        if round_ % self._stride == 0:
            self._error_at[round_] = float(np.abs(self.states - self.target)[present].max())
        if len(self._error_at) > 64:
            self._stride *= 2
            self._error_at = {k: error for k, error in self._error_at.items() if k % self._stride == 0}
        if "clipped" in telemetry:
            self._clipped |= telemetry["clipped"] > _CLIPPED
        if issubclass(self._kind, Robust):
            shares = telemetry["sigma"][telemetry["heard"] == 1] / self._span
            self._sigmas += np.histogram(np.clip(shares, 1e-5, 1), _SIGMA_EDGES)[0]

    def error_after(self, round_: int) -> float:
        """The worst node's error at about this round."""
        return self._error_at[min(self._error_at, key=lambda known: abs(known - round_))]

    def warnings(self, present: Bools) -> list[str]:
        names, found = self._scenario.names, []
        if self._clipped.any():
            found.append(
                f"The converter clipped at {name_some(names, self._clipped)}. "
                "Lower radio.rx_gain_db or radio.tx_gain_db."
            )
        if (deaf := present & ~self._heard).any():
            found.append(f"{name_some(names, deaf)} never heard a neighbour. Check the links.")
        beyond = present & ~self.right() & (self._sign * (self.states - self.target) > self.tolerance)
        if beyond.any() and self._kind.target is Protocol.target:
            found.append(
                f"{name_some(names, beyond)} passed the true {self._scenario.objective}imum. "
                "Likely causes are a low `guard`, carriers that are not aligned, and interference."
            )
        return found + self._warn_of_fine_grid()

    def _warn_of_fine_grid(self) -> list[str]:
        """A node takes the last step only if κσ is under 0.8 steps, so the best rounds must manage that."""
        if self._grid is None or not self._sigmas.any():
            return []
        best = self._span * _SIGMA_EDGES[np.searchsorted(np.cumsum(self._sigmas), 0.05 * self._sigmas.sum())]
        guard = DEFAULT_GUARD if self._scenario.guard is None else self._scenario.guard
        finest = guard * best / (1 - MARGIN_STEPS)
        if finest <= self._grid.resolution or best <= self._span * _SIGMA_EDGES[0]:
            return []
        return [
            f"Resolution {self._grid.resolution:g} is too fine for the measured noise (σ is "
            f"{best:.2g} in the best "
            f"rounds), so `robust` may stall. Use a resolution above {1.2 * finest:.2g}, or `exact`."
        ]
