"""What a waveform of the user's own provides. docs/waveforms.md describes it for those who write one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from baseband.arrays import Samples
from sdr_node.config.protocol_setup import Setup


@dataclass(frozen=True)
class Capture:
    """What one node received in one round."""

    samples: Samples
    """One frame's length of them, at the same gain in every round, less the radio's DC offset."""
    noise_power: float
    """The mean of |samples|² that this node measured while all nodes were silent."""
    own: Samples | None
    """What `modulate` gave in this round, if the node sent. The capture then holds self-interference."""
    round: int
    """Counted from 0."""


class Waveform(ABC):
    """How one node turns a symbol into samples, and samples into what its protocol's `update` gets.

    A protocol names it as `modem = MyWaveform`. Each node has an instance of its own in each trial.
    """

    samples: int = 4096
    """In a frame, from 64. It may be a property that reads `self.setup`."""
    length_key: ClassVar[str | None] = None
    """Set it to "frame.samples" if `samples` follows `setup.frame_samples`, so that a study can choose it."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.round = 0
        """The present one, counted from 0."""

    @abstractmethod
    def modulate(self, symbol: Any, rng: np.random.Generator) -> ArrayLike:
        """A frame of `samples` complex samples, whose mean power is at most 1. The radio repeats it.

        `symbol` is this node's entry of what the protocol's `send` gave: a number or a vector.
        """

    @abstractmethod
    def demodulate(self, capture: Capture) -> Mapping[str, Any]:
        """What the node received: `heard`, and other numbers or vectors by name. Always the same names."""
