"""A node's own choices, which no controller can change."""

from dataclasses import dataclass, field
from pathlib import Path

from sdr_node.errors import OutOfRangeError, RefusedError
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.registry import find_protocol
from sdr_node.sensor import read_value
from sdr_node.settings import Rules
from sdr_node.transmit_limits import Limits


@dataclass(frozen=True)
class NodeOptions:
    """What the node's own user has decided."""

    name: str
    value: float | None = None
    value_from: str | None = None
    limits: Limits = field(default_factory=Limits)
    allowed_protocols: tuple[str, ...] = ()
    protocol_folders: tuple[Path, ...] = (Path(),)

    def protocol(self, rules: Rules) -> type[Protocol]:
        kind = find_protocol(rules.protocol, self.allowed_protocols, self.protocol_folders)
        try:
            kind.grid_for(rules)
        except ValueError as error:
            raise RefusedError(str(error)) from error
        return kind

    def starting_value(self, offered: float | None, rules: Rules) -> float:
        value = offered if self.value is None else self.value
        if self.value_from is not None:
            value = read_value(self.value_from)
        if value is None:
            raise RefusedError(
                "has no value. Give one in the scenario, or start it with --value or --value-from."
            )
        low, high = rules.range
        if not low <= value <= high:
            problem = (
                f"has value {value:g}, outside range [{low:g}, {high:g}]. "
                "Widen the range or correct the value."
            )
            raise OutOfRangeError(problem, value) if self.value is None else RefusedError(problem)
        return value
