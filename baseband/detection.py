"""What the digital receivers return."""

from dataclasses import dataclass

from baseband.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Detection:
    """What each node read from one tone frame or packet. Every array has shape (nodes,)."""

    word: Ints  # a bit for each slot that was lit, or the packet's payload; 0 where not `heard`
    heard: Bools
    snr_db: Floats  # over the sampled band's noise; for tones, the node's own leak is part of it
