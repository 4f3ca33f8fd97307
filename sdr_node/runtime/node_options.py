"""A node's own choices, which no controller can change."""

from dataclasses import dataclass, field
from pathlib import Path

from sdr_node.config.settings import Rules
from sdr_node.config.transmit_limits import Limits
from sdr_node.errors import RefusedError
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.registry import protocol_for
from sdr_node.values.source import ValueSource


@dataclass(frozen=True)
class NodeOptions:
    """What the node's own user has decided: its name, its values, its limits and the protocols it may run."""

    name: str
    source: ValueSource = field(default_factory=ValueSource)
    limits: Limits = field(default_factory=Limits)
    allowed_protocols: tuple[str, ...] = ()
    protocol_folders: tuple[Path, ...] = (Path(),)

    def protocol(self, rules: Rules) -> type[Protocol]:
        """The class that runs by these rules. Raises RefusedError."""
        kind = protocol_for(rules, self.allowed_protocols, self.protocol_folders)
        try:
            kind.grid_for(rules)
        except ValueError as error:
            raise RefusedError(str(error)) from error
        return kind
