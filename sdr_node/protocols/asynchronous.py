"""The exact maximum with no rounds: nodes know neither n, nor the hops, nor each other's timing."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats
from baseband.multitone.value_code import Decoding
from sdr_node.config.protocol_setup import Setup
from sdr_node.modems.values import ValueModem
from sdr_node.protocols.base import Protocol, outcomes
from sdr_node.protocols.half_duplex import flood_for
from sdr_node.protocols.traits import Answer, Ending

_DRAWS = 4  # a frame's share of the numbers for `Setup.random`
_FLOOD_DRAWS, _SPARE_DRAW, _PACE_DRAW = (0, 1), 2, 3


def _draw(setup: Setup, frame: int, number: int) -> Floats:
    return setup.random(_DRAWS * (frame + 1) + number)


def flood_draws(setup: Setup, frame: int) -> list[Floats]:
    """What `Flood.hear` takes."""
    return [_draw(setup, frame, number) for number in _FLOOD_DRAWS]


def spare_draw(setup: Setup, frame: int) -> Floats:
    """For a choice of the protocol's own."""
    return _draw(setup, frame, _SPARE_DRAW)


def pace_draw(setup: Setup, frame: int) -> Floats:
    return _draw(setup, frame, _PACE_DRAW)


def takes_a_step(setup: Setup, frame: int) -> Bools:
    """Who does so at the end of this frame. The others do not listen, and leave their frame on."""
    if setup.pace == 1:
        return np.ones(len(setup.index), dtype=bool)
    return pace_draw(setup, frame) < setup.pace


class Async(Protocol):
    """A `Flood` of the values, in which each node takes a step whenever it likes, up to `rounds` of them."""

    modem = ValueModem
    default_steps = 2**16 - 1
    ending, answer = Ending.OWN_STEPS, Answer.EXACT_COPY

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid = setup.grid
        self._flood = flood_for(setup, self._grid.index(values), self._grid.steps)
        self._steps = np.zeros(len(values), dtype=int)  # that each node has taken
        self.holding = ~takes_a_step(setup, frame=-1)
        self._flood.sending = self._flood.sending & ~self.holding

    def send(self) -> tuple[NDArray[np.void], Bools]:
        return self._flood.symbols(), self._flood.sending

    def update(self, received: Decoding) -> None:
        before = copy(self._flood)
        self.holding = (self._steps >= self.setup.rounds) | ~takes_a_step(self.setup, self.round)
        self._flood.hear(received, *flood_draws(self.setup, self.round))
        if self.holding.any():
            self._flood.take_rows(before, self.holding)
        self._steps += ~self.holding
        self.boosting, self.state = self._flood.boosting, self._grid.value(self._flood.best)
        self.outcome = outcomes(done=self._steps >= self.setup.rounds)
