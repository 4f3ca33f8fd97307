"""Max-consensus by random broadcast, which has one sender at a time and so needs no superposition.

After F. Iutzeler, P. Ciblat and J. Jakubowicz, "Analysis of Max-Consensus Algorithms in Wireless Channels",
IEEE Transactions on Signal Processing 60(11), 6103–6107, 2012.

In each round one node i, drawn uniformly, broadcasts its state. Each neighbour j takes x_j ← max(x_j, x_i).
"""

import numpy as np

from sdr_node import Detection, Protocol


class RandomBroadcast(Protocol):
    """One random sender in each round. A shared coin stands for clocks that never ring at the same time."""

    modem = "packet"
    default_steps = 2**16 - 1

    def send(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.setup.grid is not None
        speaker = int(self.setup.count * self.setup.common_random(self.round))
        return self.setup.grid.index(self.state), self.setup.index == speaker

    def update(self, received: Detection) -> None:
        assert self.setup.grid is not None
        heard = self.setup.grid.value(received.word)
        self.state = np.where(received.heard, np.maximum(self.state, heard), self.state)
