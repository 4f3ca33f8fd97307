"""The two things that the engine must know of a protocol: how its trial ends, and what its state is."""

from enum import Enum, auto


class Ending(Enum):
    """When a trial is over: AFTER_ROUNDS, or BY_ITSELF once each node has set its `outcome`."""

    AFTER_ROUNDS = auto()
    """All nodes take `rounds` rounds together, and none knows whether it has the answer."""
    BY_ITSELF = auto()
    """All nodes take rounds together, until the `outcome` of none is RUNNING."""
    OWN_STEPS = auto()
    """There are no common rounds. Each node takes `rounds` steps at its own pace, and is then DONE."""


class StateKind(Enum):
    """What a node's state is, which decides how it is judged and whether it can name a winner."""

    ESTIMATE = auto()
    """A number that a node works out from what it hears."""
    COPY = auto()
    """A copy of some node's value, on a grid of up to 32 bits. So a name can travel with it."""
    EXACT_COPY = auto()
    """The same, and no tolerance lets another point of the grid pass for the right one."""
