"""A node's own choices, which no controller can change."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from sdr_node.config.settings import Rules, Value
from sdr_node.config.transmit_limits import Limits
from sdr_node.errors import NodeError, OutOfRangeError, RefusedError, any_outside, wrong_length
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.proved import with_proof
from sdr_node.protocols.registry import find_protocol
from sdr_node.values.sensor import read_value
from sdr_node.values.stream import SensorStream, is_stream


@dataclass(frozen=True)
class NodeOptions:
    """What the node's own user has decided."""

    name: str
    value: Value | None = None
    value_from: str | None = None
    limits: Limits = field(default_factory=Limits)
    allowed_protocols: tuple[str, ...] = ()
    protocol_folders: tuple[Path, ...] = (Path(),)
    max_age_s: float | None = None  # of a stream's reading

    def __post_init__(self) -> None:
        if self.max_age_s is not None and not (self.value_from and is_stream(self.value_from)):
            raise RefusedError("--max-age applies to --value-from - and to a named pipe. Remove it.")
        if self.max_age_s is not None and not self.max_age_s > 0:
            raise RefusedError(f"--max-age {self.max_age_s:g}: give a time above 0, in seconds.")

    @cached_property
    def read_sensor(self) -> Callable[..., Any]:
        """Gives the present reading of `value_from`, of so many elements if it is told. Raises NodeError.

        A stream is read from now on.
        """
        assert self.value_from is not None
        if is_stream(self.value_from):
            return SensorStream(self.value_from, self.max_age_s).read
        return partial(read_value, self.value_from)

    def reading(self) -> float | None:
        """None while the sensor fails."""
        try:
            return self.read_sensor()
        except NodeError:
            return None

    def protocol(self, rules: Rules) -> type[Protocol]:
        kind = find_protocol(rules.protocol, self.allowed_protocols, self.protocol_folders)
        kind = with_proof(kind, rules.proof)
        try:
            kind.grid_for(rules)
        except ValueError as error:
            raise RefusedError(str(error)) from error
        return kind

    def starting_value(self, offered: Value | None, rules: Rules) -> Value:
        value = offered if self.value is None else self.value
        if self.value_from is not None:
            value = self.read_sensor(rules.elements)
        if value is None:
            raise RefusedError(
                "has no value. Give one in the scenario, or start it with --value or --value-from."
            )
        if problem := wrong_length(value, rules.elements):
            raise RefusedError(problem) if self.value_from is None else NodeError(problem)
        if problem := any_outside(value, rules.range):
            raise OutOfRangeError(problem, value) if self.value is None else RefusedError(problem)
        return value
