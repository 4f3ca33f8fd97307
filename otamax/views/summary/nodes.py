"""Where each node stands in a trial."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from otamax.engine.result import Result, furthest
from otamax.views.summary.numbers import digits_for, shown

LEFT_OUT = "left out"


class NodeRow(NamedTuple):
    """A node's row in a table, as text."""

    name: str
    initial: str
    state: str  # or why it has none
    error: str


@dataclass(frozen=True)
class Standings:
    """Every node's initial value, state and error at one moment of a trial, by the nodes' names."""

    initial: dict[str, Any]  # as given, before any rounding; None or NaN for a node with no value
    states: dict[str, Any]  # of the nodes that are still there
    absent: dict[str, str]  # why each of the others is not
    target: Any
    tolerance: float | None
    is_proved: bool = False
    unjudged: frozenset[str] = field(default_factory=frozenset)

    @classmethod
    def of(cls, result: Result, initial: dict[str, Any]) -> "Standings":
        absent = {loss["node"]: lost_in(loss["round"]) for loss in result.lost}
        unjudged = frozenset(() if result.judged is None else result.final.keys() - set(result.judged))
        return cls(
            initial,
            result.final,
            absent | dict.fromkeys(result.without, LEFT_OUT),
            result.true_max,
            result.tolerance,
            result.accepted is not None,
            unjudged,
        )

    def error(self, name: str) -> float:
        """A node's signed distance from the target. For a vector, that of the worst element."""
        return furthest(np.subtract(self.states[name], self.target))

    def shown(self, value: Any) -> str:
        """A value as text, with the digits that this trial needs."""
        return shown(value, digits_for(self.target, self.tolerance, self.is_proved))

    def row(self, name: str) -> NodeRow:
        given = self.initial.get(name)
        has_value = given is not None and not np.isnan(given).any()
        initial = self.shown(given) if has_value else "" if name in self.absent else "no reading"
        if name not in self.states:
            return NodeRow(name, initial if self.initial else "", self.absent.get(name, ""), "")
        error = "not judged" if name in self.unjudged else f"{self.error(name):+.3g}"
        return NodeRow(name, initial, self.shown(self.states[name]), error)


def lost_in(round_: int) -> str:
    return f"lost in round {round_}"
