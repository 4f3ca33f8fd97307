"""Average consensus over the air: a protocol of your own, which runs at every level unchanged."""

import numpy as np

from sdr_node import Protocol, Reception


class Average(Protocol):
    """Every node transmits, and moves a small step towards what it hears: x⁺ = x + ε(u − x).

    Fading weights the neighbours unevenly, so the nodes meet near the mean and not exactly on it.
    A smaller step averages over more draws of the channel, and so ends nearer.
    """

    def send(self) -> tuple[np.ndarray, np.ndarray]:
        chance = 0.5 if self.setup.duplex == "half" else 1  # there, a node that sends hears nothing
        return self.state, self.setup.random(self.round) < chance

    def update(self, received: Reception) -> None:
        step = float(self.setup.options.get("step", 0.1))
        self.state = self.state + step * np.where(received.heard, received.average - self.state, 0)

    @staticmethod
    def target(values: np.ndarray) -> float:
        return float(values.mean())
