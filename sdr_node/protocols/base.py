"""What every protocol is: what to send, and what to do with what was heard."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints
from sdr_node.grid import Grid
from sdr_node.modems.analog import AnalogModem
from sdr_node.modems.base import Modem
from sdr_node.modems.digital import PacketModem, ToneModem
from sdr_node.protocol_setup import Setup
from sdr_node.settings import Rules

DEFAULT_GUARD = 4.5  # a normal error passes it once in 300,000 rounds, and then by little

_MODEMS: dict[str, type[Modem]] = {"analog": AnalogModem, "tones": ToneModem, "packet": PacketModem}


class Outcome(IntEnum):
    """A node's own verdict, in a protocol that ends by itself."""

    RUNNING = 0
    DONE = 1
    FAILED = 2


class Protocol(ABC):
    """The state machine of a batch of nodes: one in a node process, all of them in the simulator.

    Every array has shape (nodes,), and entry i may depend only on node i's own past. In each round
    `send` is called once and then `update` once.
    """

    modem: ClassVar[Literal["analog", "tones", "packet"] | type[Modem]] = "analog"
    default_guard: ClassVar[float] = DEFAULT_GUARD
    """κ, if the scenario gives no `guard`."""
    default_steps: ClassVar[int | None] = None
    """If set, values are rounded to a grid, of this many steps unless the scenario gives a resolution."""
    ends_by_itself: ClassVar[bool] = False
    """If set, rounds go on until no node's `outcome` is RUNNING."""
    free_running: ClassVar[bool] = False
    """If set, nodes need no common rounds: each takes its own steps, and is DONE when it has none left."""
    is_exact: ClassVar[bool] = False
    """If set, no tolerance lets another point of the grid pass for the right one."""
    checks: ClassVar[bool] = False
    """If set, a node is DONE only once it has confirmed its result, and then counts as `accepted`."""
    carries_words: ClassVar[bool] = False
    """If set, states are only ever copied, on a grid of up to 32 bits, so a name can travel with them."""
    needs_hops: ClassVar[bool] = True
    """Whether a protocol that ends by itself may end too soon if `setup.hops` is too small."""

    def __init__(self, values: Floats, setup: Setup) -> None:
        self.setup = setup
        self.state: Floats = np.array(values, dtype=float)  # x
        self.round = 0  # k: how many updates lie behind
        self.absent: list[int] = []  # the places of nodes that have dropped out of the trial
        self.straining: Bools = np.zeros(len(values), dtype=bool)  # listens to this frame with more gain
        self.holding: Bools = np.zeros(len(values), dtype=bool)  # leaves its last frame on the air
        self.outcome: Ints = np.full(len(values), Outcome.RUNNING)  # each node's own verdict
        self.relaying: Bools = np.zeros(
            len(values), dtype=bool
        )  # is DONE, and may yet bring a FAILED one round
        self.holds_result: Bools = np.zeros(len(values), dtype=bool)  # knows that the result is its value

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

    @classmethod
    def modem_class(cls) -> type[Modem]:
        return _MODEMS[cls.modem] if isinstance(cls.modem, str) else cls.modem

    @classmethod
    def most_frames(cls, rules: Rules) -> int:
        """That a user's protocol which ends by itself may take, if that is more than `rules.rounds`."""
        return 0

    @classmethod
    def checks_result(cls) -> bool:
        """Whether the outcome DONE means that a node has confirmed its result."""
        return cls.checks

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid | None:
        """The grid in the user's units. Raises ValueError if the resolution or a winner cannot be had."""
        if rules.winner and not cls.carries_words:
            raise ValueError(
                f"`{rules.protocol}` carries no names, so it cannot tell a `winner`. "
                "Use async, exact or tdma."
            )
        if cls.default_steps is None:
            return None
        (low, high), steps = rules.range, cls.default_steps if rules.bits is None else 2**rules.bits - 1
        grid = Grid.over(low, high, rules.resolution or (high - low) / steps)
        if rules.winner:
            grid.check_room(rules.count, f"the names of {rules.count:,} nodes, which `winner` needs")
        return grid

    @staticmethod
    def warn_of_noise(best_sigma: float, grid: Grid, guard: float | None) -> list[str]:
        """Warnings about the σ that the best twentieth of the rounds had."""
        return []
