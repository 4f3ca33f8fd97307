"""Tells a simulated radio where its robot is."""

from sdr_node.radios.base import Device
from sdr_node.values.program_messages import Move


class Mover:
    """Passes each of a program's moves on once, and again to a radio that has been opened anew."""

    def __init__(self) -> None:
        self._told: tuple[Move, Device] | None = None

    def follow(self, move: Move | None, radio: Device | None) -> None:
        """Raises RadioError."""
        if move is not None and radio is not None and (move, radio) != self._told:
            radio.move(move.position)
            self._told = move, radio
