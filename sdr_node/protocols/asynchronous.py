"""`async`: the exact maximum with no rounds. Nodes know neither n, nor the hops, nor each other's timing."""

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats
from sdr_node.config.protocol_setup import Setup
from sdr_node.modems.values import LaneDecoding, ValueModem
from sdr_node.protocols.base import Protocol, outcomes
from sdr_node.protocols.flooding.hopping import Hopping
from sdr_node.protocols.flooding.lanes import LaneFloods
from sdr_node.protocols.flooding.steps import flood_draws, takes_a_step
from sdr_node.protocols.traits import Ending, StateKind


class Async(Protocol):
    """A flood of each element, in which each node takes a step whenever it likes.

    A node goes through a vector's turns by its own steps, and takes `rounds` steps for each turn.
    """

    modem = ValueModem
    default_steps = 2**16 - 1
    ending, state_kind = Ending.OWN_STEPS, StateKind.EXACT_COPY
    takes_vectors = True
    setup_keys = ()

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self.holding = ~takes_a_step(setup, frame=-1)
        self._floods = LaneFloods(self._grid.index(values), setup, late=self.holding)
        self._hopping = Hopping(len(values))
        self._steps = np.zeros(len(values), dtype=int)  # that each node has taken
        self._most_steps = min(setup.rounds * setup.turns, np.iinfo(int).max)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        symbols, sending, self.boosting = self._floods.send(self._steps % self.setup.turns)
        symbols["pattern"] = self._hopping.patterns
        return symbols, sending

    def update(self, received: LaneDecoding) -> None:
        acting = (self._steps < self._most_steps) & takes_a_step(self.setup, self.round)
        if self._floods.hear(received, acting, *flood_draws(self.setup, self.round)).any():
            self.state = self._grid.value(self._floods.best)
        self._hopping.step(received, acting)
        self._steps, self.holding = self._steps + acting, ~acting
        self.outcome = outcomes(done=self._steps >= self._most_steps)
