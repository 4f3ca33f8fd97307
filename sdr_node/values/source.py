"""The interface through which both of a node's loops get its values, and the source that is constant."""

import time
from collections.abc import Callable

from sdr_node.config.settings import Rules, Value
from sdr_node.errors import OutOfRangeError, RefusedError, any_outside, wrong_length
from sdr_node.values.program_messages import Move, Request


class ValueSource:
    """Where a node's values come from. This base has none of its own, and takes those of the scenario."""

    request: Request | None = None
    """The latest of a robot's program. Other sources make none."""
    move: Move | None = None
    """Likewise."""

    def check(self, rules: Rules) -> None:
        """Raise RefusedError before anyone transmits, if no value of this source can fit these rules."""

    def starting_value(self, rules: Rules, offered: Value | None, question: int | None = None) -> Value:
        """The value with which the node begins a trial. Raises NodeError.

        `offered` is the scenario's value for the node, and `question` the number of a team's question.
        """
        if offered is None:
            raise RefusedError(
                "has no value. Give one in the scenario, or start it with --value or --value-from."
            )
        if problem := wrong_length(offered, rules.elements):
            raise RefusedError(problem)
        return within_range(offered, rules)

    def reading(self, offered: float | None = None) -> float | None:
        """The present value, for a protocol that follows it. None while there is none."""
        return offered

    def followed(
        self, rules: Rules, offered: Value | None, pause_s: float, warn: Callable[[str], None]
    ) -> "ValueSource":
        """A source of the same values whose `reading` returns at once. Raises NodeError.

        One that changes is read every `pause_s`, and calls `warn` when it begins to fail.
        """
        return Constant(self.starting_value(rules, offered))

    def wait_for_request(self, seconds: float) -> None:
        """Return once there is a new `request`, or after so long."""
        time.sleep(seconds)

    def close(self) -> None:
        """Stop whatever reads in the background."""


class Constant(ValueSource):
    """One value for every trial. If it does not fit the rules it never will, so the node refuses them."""

    def __init__(self, value: Value) -> None:
        self._value = value

    def check(self, rules: Rules) -> None:
        if problem := wrong_length(self._value, rules.elements) or any_outside(self._value, rules.range):
            raise RefusedError(problem)

    def starting_value(self, rules: Rules, offered: Value | None, question: int | None = None) -> Value:
        self.check(rules)
        return self._value

    def reading(self, offered: float | None = None) -> float | None:
        return None if isinstance(self._value, tuple) else self._value


def within_range(value: Value, rules: Rules) -> Value:
    """The same value. Raises OutOfRangeError, which tells the observer of it."""
    if problem := any_outside(value, rules.range):
        raise OutOfRangeError(problem, value)
    return value
