"""Who is still in a trial, and who dropped out when."""

from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats
from otamax.engine.interfaces import EVERYONE, NodeGroup, Turnout


class Attendance:
    """Who was `invited` to a trial, who is still `present`, and who was `lost` when and why."""

    def __init__(self, names: list[str], nodes: NodeGroup, turnout: Turnout = EVERYONE) -> None:
        self._names, self._nodes = names, nodes
        self._excuses = dict.fromkeys(turnout.late, f"it had not asked question {turnout.question} in time")
        self.invited: Bools = ~np.isin(np.arange(len(names)), turnout.without)
        self.present: Bools = self.invited.copy()
        self.lost: list[dict[str, Any]] = []

    def excuse(self, nodes: list[int], reason: str) -> None:
        """Give the reason why these nodes are about to be absent."""
        self._excuses |= dict.fromkeys(nodes, reason)

    def take(self, round_: int) -> None:
        for node in np.flatnonzero(self.present & ~self._nodes.present).tolist():
            # One that only waited for the others has no reason, and is not lost.
            if reason := self._excuses.get(node) or self._nodes.losses.get(node):
                self.lost.append({"node": self._names[node], "round": round_, "reason": reason})
        self.present = self.present & self._nodes.present

    def by_name(self, values: Floats) -> dict[str, Any]:
        return {
            name: x for name, x, here in zip(self._names, values.tolist(), self.present, strict=True) if here
        }

    def warnings(self) -> list[str]:
        return [f"{loss['node']} was lost in round {loss['round']}: {loss['reason']}" for loss in self.lost]
