"""What every protocol is: what to send, and what to do with what was heard."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints
from baseband.received import Detection as Detection
from baseband.received import Reception as Reception
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_FRAME_SAMPLES, Rules
from sdr_node.errors import RefusedError, RuleError, place_of
from sdr_node.modems.analog import AnalogModem
from sdr_node.modems.base import Modem
from sdr_node.modems.packets import PacketModem
from sdr_node.modems.tones import ToneModem
from sdr_node.modems.user_waveform import modem_for
from sdr_node.modems.waveform import Waveform
from sdr_node.protocols.traits import Ending, StateKind

DEFAULT_GUARD = 4.5  # a normal error passes it once in 300,000 rounds, and then by little
MORE_ROUNDS = 3  # times as many, in advice
LONGER_FRAME = 4  # times as long, which halves σ

Setting = tuple[str, object]  # a scenario's key, and a value for it

_MODEMS: dict[str, type[Modem]] = {"analog": AnalogModem, "tones": ToneModem, "packet": PacketModem}


class Outcome(IntEnum):
    """A node's own verdict, in a protocol that ends by itself."""

    RUNNING = 0
    DONE = 1
    FAILED = 2


_RUNNING, _DONE, _FAILED = map(np.array, Outcome)  # numpy would convert them anew in every frame


def outcomes(done: Bools, failed: Bools | bool = False) -> Ints:
    """Each node's `Outcome`. One that is done has not failed."""
    return np.where(done, _DONE, np.where(failed, _FAILED, _RUNNING))


class Protocol(ABC):
    """The state machine of a batch of nodes: one in a node process, all of them in the simulator.

    Arrays have a row for each node, and row i may depend only on node i's own past. In each round
    `send` is called once and then `update` once.
    """

    modem: ClassVar[Literal["analog", "tones", "packet"] | type[Waveform] | type[Modem]] = "analog"
    default_guard: ClassVar[float] = DEFAULT_GUARD
    """κ, if the scenario gives no `guard`."""
    default_steps: ClassVar[int | None] = None
    """If set, values are rounded to a grid, of this many steps unless the scenario gives a resolution."""
    ending: ClassVar[Ending] = Ending.AFTER_ROUNDS
    state_kind: ClassVar[StateKind] = StateKind.ESTIMATE
    checks: ClassVar[bool] = False
    """If set, a node is DONE only once it has confirmed its result, and then counts as `accepted`."""
    takes_vectors: ClassVar[bool] = False
    """If set, `state` has shape (nodes, elements), also for single values. Else elements take turns."""
    judged_at: ClassVar[Sequence[int] | None] = None
    """The places in the scenario of the only nodes whose states count, such as [0] for a fusion centre."""
    setup_keys: ClassVar[tuple[str, ...]] = ("guard", "attempts", "receiver.pool_rounds")
    """The scenario's keys that it may read from its `setup`. A built-in one lists only those that it does."""
    option_names: ClassVar[tuple[str, ...]] = ()  # that a built-in protocol takes
    needs_hops: ClassVar[bool] = True
    """If unset, a protocol that ends by itself stays right when `setup.hops` is too small."""

    def __init__(self, values: Floats, setup: Setup) -> None:
        self.setup = setup
        self.state: Floats = np.array(values, dtype=float)  # x
        self.round = 0  # k: how many updates lie behind
        self.absent: list[int] = []  # the places of nodes that have dropped out of the trial
        self.boosting: Bools = np.zeros(len(values), dtype=bool)  # listens to this frame with more gain
        self.holding: Bools = np.zeros(len(values), dtype=bool)  # leaves its last frame on the air
        self.outcome: Ints = np.full(len(values), Outcome.RUNNING)  # each node's own verdict
        self.relaying: Bools = np.zeros(len(values), dtype=bool)  # is DONE, and may yet help a FAILED one
        self.sure: Bools | None = None  # with `offer`: has no sign that its state is out of date

    @abstractmethod
    def send(self) -> tuple[NDArray[Any], Bools]:
        """What each node would send, and which ones do: the paper's y."""

    @abstractmethod
    def update(self, received: Any) -> None:
        """Take in the frame: a `Reception` for the analog modem, a `Detection` for a digital one."""

    @staticmethod
    def target(values: Floats) -> Any:
        """Where all states should end; with `takes_vectors`, each element's. Only the observer calls this."""
        return np.max(values, axis=0)

    @classmethod
    def seeks_the_extreme(cls) -> bool:
        """Whether its `target` is the maximum, or with `objective: min` the minimum."""
        return cls.target is Protocol.target

    @classmethod
    def modem_class(cls) -> type[Modem]:
        """The class that `modem` names. Raises RefusedError."""
        if isinstance(cls.modem, type) and issubclass(cls.modem, Waveform | Modem):
            return modem_for(cls.modem) if issubclass(cls.modem, Waveform) else cls.modem
        if not isinstance(cls.modem, str) or cls.modem not in _MODEMS:
            raise RefusedError(
                f"{place_of(cls)}`modem` is {cls.modem!r}. Choose from {', '.join(_MODEMS)}, or name a "
                "subclass of sdr_node.Waveform, and not an instance of it."
            )
        return _MODEMS[cls.modem]

    @classmethod
    def is_over(cls, rules: Rules, rounds_done: int, all_ended: Callable[[], bool]) -> bool:
        """Whether the trial ends after this round. `all_ended` tells whether each node has its outcome."""
        if cls.ending is Ending.OWN_STEPS:
            return all_ended()
        if cls.ending is Ending.BY_ITSELF:
            return all_ended() or rounds_done >= cls.most_rounds(rules)
        return rounds_done >= rules.rounds

    @classmethod
    def most_rounds(cls, rules: Rules) -> int:
        """The rounds after which a protocol that should end by itself is cut off."""
        return rules.rounds

    @classmethod
    def duration_key(cls) -> str | None:
        """The scenario's key that fixes how long it runs. None if its nodes can tell when they are done."""
        return None if cls.ending is Ending.BY_ITSELF else "rounds"

    @classmethod
    def takes_pace(cls) -> bool:
        """Whether its nodes can act in only some frames."""
        return cls.ending is Ending.OWN_STEPS

    @classmethod
    def takes_readings(cls) -> bool:
        """Whether it defines `offer(values, valid)`, by which nodes get new values during a trial."""
        return hasattr(cls, "offer")

    @classmethod
    def trusts_hops(cls) -> bool:
        """Whether it ends too soon if `setup.hops` is too small."""
        return cls.ending is Ending.BY_ITSELF and cls.needs_hops

    @classmethod
    def more_effort(cls, rules: Rules) -> Setting | None:
        """What to set against a disturbance. None if that is already as high as it goes."""
        if not cls.modem_class().is_analog:
            return "rounds", MORE_ROUNDS * rules.rounds
        longer = min(LONGER_FRAME * rules.frame.samples, MAX_FRAME_SAMPLES)
        return ("frame.samples", longer) if longer > rules.frame.samples else ("protocol", "exact")

    @classmethod
    def checks_result(cls) -> bool:
        """Whether the outcome DONE means that a node has confirmed its result."""
        return cls.checks

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid | None:
        """The grid in the user's units. Raises ValueError if the resolution or a winner cannot be had."""
        if rules.winner and cls.state_kind is StateKind.ESTIMATE:
            raise RuleError(
                f"`{rules.protocol}` carries no names, so it cannot tell a `winner`. "
                "Use async, exact, follow or tdma.",
                ("winner",),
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
