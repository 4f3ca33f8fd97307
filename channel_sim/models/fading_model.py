"""What a fading model of the user's own provides. docs/waveforms.md describes it for those who write one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import Ints


@dataclass(frozen=True)
class Links:
    """The present links, with an entry for each direction. Nodes are places in the scenario, from 0."""

    senders: Ints
    receivers: Ints
    nodes: int
    """How many the scenario has."""

    def __len__(self) -> int:
        return len(self.senders)


class FadingModel(ABC):
    """The base of a user's fading model, which a scenario names as `channel: {fading: module:Class}`.

    Each trial and each echo has an instance.
    """

    def __init__(self, options: Mapping[str, Any], folder: Path) -> None:
        self.options = options
        """The scenario's `channel.options`."""
        self.folder = folder
        """That of the scenario's file, for the paths in `options`."""

    @abstractmethod
    def gains(self, links: Links, time_s: float, rng: np.random.Generator) -> ArrayLike:
        """A complex gain for each link, which holds for one frame. A mean power of 1 keeps `snr_db` true."""
