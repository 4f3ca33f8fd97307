"""Adds up the energy that the nodes report to have sent."""

import numpy as np

from baseband.arrays import Floats
from sdr_node.telemetry import RoundTelemetry

_DIGITS = 6  # frames are in single precision, so further digits are rounding


class EnergyMeter:
    """What each node has sent so far in a trial, in full-power samples."""

    def __init__(self, nodes: int) -> None:
        self._of_each: Floats = np.zeros(nodes)

    def add(self, telemetry: RoundTelemetry) -> None:
        """Take in a round. A node that was lost reports NaN, which adds nothing."""
        if telemetry.energy is not None:
            self._of_each += np.fmax(telemetry.energy, 0)

    def reading(self) -> dict[str, float]:
        """The `energy` of all nodes together, and `energy_busiest`, that of the node which sent the most."""
        exact = {"energy": self._of_each.sum(), "energy_busiest": self._of_each.max()}
        return {key: float(f"{energy:.{_DIGITS}g}") for key, energy in exact.items()}
