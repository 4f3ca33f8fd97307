"""The position that a robot's node sends to its simulated radio."""

import numpy as np

from channel_sim.arrays import Floats

_MOST_METRES = 1e9


def parse_position(text: str) -> Floats:
    """x, y and perhaps z in metres, with spaces between them. Raises ValueError.

    >>> parse_position("3 4.5").tolist()
    [3.0, 4.5]
    """
    position = np.array(text.split(), dtype=float)
    if len(position) not in (2, 3) or not (np.abs(position) <= _MOST_METRES).all():
        raise ValueError("a position is two or three finite numbers")
    return position
