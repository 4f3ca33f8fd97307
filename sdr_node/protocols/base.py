"""What every protocol is: what to send, and what to do with what was heard."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, scramble
from sdr_node.protocols.grid import Grid


class Outcome(IntEnum):
    """A node's own verdict, in a protocol that ends by itself."""

    RUNNING = 0
    DONE = 1
    FAILED = 2


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What the nodes of a batch know in advance."""

    low: float  # the paper's S is [low, high]
    high: float
    index: Ints  # each node's place in the scenario
    count: int  # n, the nodes in the whole network
    hops: int = 1  # a bound on the network's diameter, if the protocol `ends_by_itself`
    grid: Grid | None = None
    guard: float | None = None  # κ; None leaves it to the protocol
    pool_rounds: int = 32
    layout: Literal["shuffled", "fixed"] = "shuffled"  # of the analog frame
    attempts: int = 4
    options: Mapping[str, float | str] = field(default_factory=dict)
    key: int = 0

    def random(self, draw: int) -> Floats:
        """A uniform number in [0, 1) for each node, fixed by the seed, the trial, the node and `draw`."""
        return (scramble(self.key, self.index, draw) >> np.uint64(11)) * 2.0**-53


class Protocol(ABC):
    """The state machine of a batch of nodes: one in a node process, all of them in the simulator.

    Every array has shape (nodes,), and entry i may depend only on node i's own past. In each round
    `send` is called once and then `update` once.
    """

    modem: ClassVar[Literal["analog", "tones", "slots", "packet"]] = "analog"
    default_steps: ClassVar[int | None] = None
    """If set, values are rounded to a grid, of this many steps unless the scenario gives a resolution."""
    ends_by_itself: ClassVar[bool] = False
    """If set, rounds go on until no node's `outcome` is RUNNING."""

    def __init__(self, values: Floats, setup: Setup) -> None:
        self.setup = setup
        self.state: Floats = np.array(values, dtype=float)  # x
        self.round = 0  # k: how many updates lie behind
        self.absent: list[int] = []  # the places of nodes that have dropped out of the trial
        self.straining: Bools = np.zeros(len(values), dtype=bool)  # listens to this frame with more gain
        self.outcome: Ints = np.full(len(values), Outcome.RUNNING)
        self.holds_result: Bools = np.zeros(len(values), dtype=bool)

    @abstractmethod
    def send(self) -> tuple[NDArray[Any], Bools]:
        """What each node would send, and which ones do: the paper's y."""

    @abstractmethod
    def update(self, received: Any) -> None:
        """Take in the frame: a `Reception` for the analog modem, else a `Detection`."""

    @staticmethod
    def target(values: Floats) -> float:
        """Where all states should end. Only the observer calls this."""
        return float(np.max(values))
