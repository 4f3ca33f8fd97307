"""The random draws of nodes that keep no common rounds, and so who takes a step in a simulated frame."""

import numpy as np

from baseband.arrays import Bools, Floats
from sdr_node.config.protocol_setup import Setup

_DRAWS = 4  # a frame's share of the numbers for `Setup.random`
_FLOOD_DRAWS, _SPARE_DRAW, _PACE_DRAW = (0, 1), 2, 3


def _draw(setup: Setup, frame: int, number: int) -> Floats:
    return setup.random(_DRAWS * (frame + 1) + number)


def flood_draws(setup: Setup, frame: int) -> list[Floats]:
    """The two draws that `Flood.hear` takes."""
    return [_draw(setup, frame, number) for number in _FLOOD_DRAWS]


def spare_draw(setup: Setup, frame: int) -> Floats:
    """A draw for a choice of the protocol's own."""
    return _draw(setup, frame, _SPARE_DRAW)


def pace_draw(setup: Setup, frame: int) -> Floats:
    return _draw(setup, frame, _PACE_DRAW)


def takes_a_step(setup: Setup, frame: int) -> Bools:
    """Who takes a step at the end of this frame. The others do not listen, and leave their frame on."""
    if setup.pace == 1:
        return np.ones(len(setup.index), dtype=bool)
    return pace_draw(setup, frame) < setup.pace
