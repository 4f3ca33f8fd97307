"""Judges a trial whose values are vectors. It has agreed once every element has."""

from copy import copy
from typing import Any

import numpy as np
from msgspec import structs

from baseband.arrays import Bools, Floats, in_any_element
from otamax.engine.verdict.judge import Judge


class VectorJudge(Judge):
    """What a `Judge` has for each node, it has for each node and element. `target` has shape (elements,)."""

    def _target_of(self, values: Floats) -> Any:
        known = (self.sign * values)[~np.isnan(values[:, 0])]
        return self.sign * np.array([self.kind.target(column) for column in known.T], dtype=float) + 0.0

    def _informed(self) -> Bools:
        return ~in_any_element(~self.knows())

    def _holders(self) -> Any:
        holds = np.broadcast_to(self.holds.T == 1, self.values.T.shape)
        return [self._flagged(own) for own in holds] if self._flagged(holds[0]) is not None else None

    def _named_winners(self) -> dict[str, Any]:
        names, by_name = self.scenario.names, self.who.by_name(self.winners)
        return {name: [names[int(place) % len(names)] for place in own] for name, own in by_name.items()}

    def left_no_trace(self) -> Bools:
        return self.of_element(self.worst_element()).left_no_trace()

    def worst_element(self) -> int:
        """The one that the fewest nodes know."""
        return int(self.knows()[self.who.present].sum(axis=0).argmin())

    def of_element(self, element: int) -> Judge:
        """As if the trial had been about this one alone."""
        one, objective = copy(self), "max" if self.sign[element] > 0 else "min"
        one.__class__ = Judge  # type: ignore[assignment]
        one.scenario = structs.replace(self.scenario, objective=objective)
        one.sign, one.target, one.winner = (
            own[element].item() for own in (self.sign, self.target, self.winner)
        )
        one.values, one.states, one.winners = (
            own[:, element] for own in (self.values, self.states, self.winners)
        )
        return one
