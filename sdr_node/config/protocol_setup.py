"""The setup that a protocol and its modem get at the start of a trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from baseband.arrays import Floats, Ints, hash64
from sdr_node.config.grid import Grid
from sdr_node.config.settings import Duplex, FrameLayout

_ALL_NODES = 1 << 62  # in place of a node's index


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What the nodes of a batch know in advance."""

    low: float  # the paper's S is [low, high]
    high: float
    index: Ints  # each node's place in the scenario
    count: int  # n, the nodes in the whole network
    hops: int = 1  # a bound on the network's diameter, if the protocol ends by itself
    grid: Grid | None = None
    guard: float | None = None  # κ, the noise guard in standard errors; a run fills in the default
    pool_rounds: int = 32  # about how many steady rounds the guard averages u over; 1 for none
    layout: FrameLayout = "balanced"  # of the analog frame
    frame_samples: int = 16384  # likewise
    attempts: int = 4  # a factor on how long a node waits for news before it gives up a proof
    options: Mapping[str, float | str] = field(default_factory=dict)
    key: int = 0  # seeds `random` and `common_random`; the same at every node of a trial
    salt: int = 0  # goes into every frame, and into no node's own draws
    rounds: int = 40  # the most steps, for each turn, of a node that steps at its own pace
    pace: float = 1.0  # such a node's chance to take a step in a frame
    elements: int | None = None  # of the vectors that the protocol holds; None unless it `takes_vectors`
    lanes: int = 1  # of a frame that carries several elements of a vector
    turns: int = 1  # so many such frames carry every element once
    duplex: Duplex = "full"  # in "half", a node receives nothing in a round in which it sends

    def random(self, draw: int) -> Floats:
        """A uniform number in [0, 1) for each node, fixed by the seed, the trial, the node and `draw`."""
        return (hash64(self.key, self.index, draw) >> 11) * 2.0**-53

    def common_random(self, draw: int) -> np.floating:
        """One uniform number in [0, 1) that all nodes share, fixed by the seed, the trial and `draw`."""
        return (hash64(self.key, _ALL_NODES, draw)[0] >> 11) * 2.0**-53
