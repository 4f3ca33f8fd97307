"""The part of a scenario that every node gets. Its bounds hold for files and control messages alike."""

from contextlib import suppress
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, ValidationError, convert, structs

from baseband.analog.frame import LEAST_SAMPLES
from baseband.arrays import Bools, hash64

MAX_NODES = 100_000
MAX_FRAME_SAMPLES = 1 << 18
MAX_PACKET_SAMPLES = 1 << 14
MAX_ATTEMPTS = 100
MAX_ELEMENTS = 1024
MAX_LANES = 16
MAX_VALUE = 1e150  # leaves room to square a difference
DEFAULT_SEED = 1
FRAME_REACH = 0.45  # of the sample rate, on each side of the carrier; our widest frame ends at 0.44
LEAST_TX_GAIN_DB = -89.75  # a Pluto's

Number = Annotated[float, Meta(ge=-MAX_VALUE, le=MAX_VALUE)]
Positive = Annotated[float, Meta(gt=0, le=MAX_VALUE)]
Share = Annotated[float, Meta(ge=0, le=1)]
Pace = Annotated[float, Meta(ge=0.01, le=1)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Hops = Annotated[int, Meta(ge=1, le=MAX_NODES)]
Bits = Annotated[int, Meta(ge=1, le=32)]
Guard = Annotated[float, Meta(ge=0, le=100)]
Attempts = Annotated[int, Meta(ge=1, le=MAX_ATTEMPTS)]
Frequency = Annotated[float, Meta(ge=70e6, le=6e9, extra={"unit": "Hz"})]
FrameLayout = Literal["balanced", "shuffled", "fixed"]  # "fixed" is in stored scenarios, and cannot be run
TxGain = Annotated[float, Meta(ge=LEAST_TX_GAIN_DB, le=0, extra={"unit": "dB"})]
Objective = Literal["max", "min"]
Elements = Annotated[int, Meta(ge=1, le=MAX_ELEMENTS)]
Vector = Annotated[tuple[Number, ...], Meta(max_length=MAX_ELEMENTS)]
Objectives = Annotated[tuple[Objective, ...], Meta(max_length=MAX_ELEMENTS)]
Value = float | tuple[float, ...]  # a node's
Duplex = Literal["full", "half"]  # whether a node listens while it sends


def _check_power_of_two(name: str, value: int) -> None:
    if value & (value - 1):
        raise ValueError(f"`{name}` must be a power of two. Try {1 << value.bit_length() - 1}.")


class RadioSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The scenario's section `radio`, as a driver gets it."""

    frequency_hz: Frequency = 915e6
    sample_rate_hz: Annotated[float, Meta(ge=521e3, le=20e6, extra={"unit": "Hz"})] = 1e6
    tx_gain_db: TxGain = -30.0
    rx_gain_db: Annotated[float, Meta(ge=-10, le=73, extra={"unit": "dB"})] | None = None  # None: calibrate
    duplex: Duplex = "full"


class FrameSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The scenario's section `frame`: the length and the layout of each kind of frame."""

    samples: Annotated[int, Meta(ge=LEAST_SAMPLES, le=MAX_FRAME_SAMPLES)] = 16384
    layout: FrameLayout = "balanced"
    packet_samples: Annotated[int, Meta(ge=128, le=MAX_PACKET_SAMPLES)] = 512
    power_range: tuple[Share, Share] = (0.0, 1.0)  # the paper's P, as shares of full power
    tone_samples: Annotated[int, Meta(ge=512, le=4096)] = 1024  # of one lane of a value frame
    lanes: Annotated[int, Meta(ge=1, le=MAX_LANES)] = 4  # the most elements of a vector in one frame

    def __post_init__(self) -> None:
        _check_power_of_two("samples", self.samples)
        _check_power_of_two("packet_samples", self.packet_samples)
        _check_power_of_two("tone_samples", self.tone_samples)
        _check_power_of_two("lanes", self.lanes)
        if self.power_range[0] >= self.power_range[1]:
            raise ValueError("`power_range` is empty. Write the lower end first, as in [0, 1].")


def frame_lengths(key: str) -> list[int]:
    """Every length that a key of the section `frame` can have, the shortest first.

    >>> frame_lengths("frame.packet_samples")[:3]
    [128, 256, 512]
    """
    lengths = []
    for length in (1 << exponent for exponent in range(MAX_FRAME_SAMPLES.bit_length())):
        with suppress(ValidationError):
            convert({key.removeprefix("frame."): length}, FrameSettings)
            lengths.append(length)
    return lengths


class ReceiverSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The scenario's section `receiver`, which a replay may change."""

    cancel_self: bool = True
    pool_rounds: Annotated[int, Meta(ge=1, le=1000)] = 32
    threshold: Annotated[float, Meta(ge=0, le=1000)] = 6.0
    dynamic_range_db: Annotated[float, Meta(ge=10, le=100, extra={"unit": "dB"})] = 42.0


class Rules(Struct, frozen=True, forbid_unknown_fields=True):
    """One trial's rules, the same for every node. It holds no node's value."""

    protocol: Annotated[str, Meta(max_length=200)]
    range: tuple[Number, Number]
    count: Annotated[int, Meta(ge=2, le=MAX_NODES)]
    objective: Objective | Objectives = "max"
    resolution: Positive | None = None
    bits: Bits | None = None
    guard: Guard | None = None
    hops: Hops = 1
    attempts: Attempts = 4
    rounds: Annotated[int, Meta(ge=1)] = 40
    pace: Pace = 1.0
    options: dict[str, float | str] = {}
    seed: Seed = DEFAULT_SEED
    trial: Seed = 0
    frame: FrameSettings = FrameSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    winner: bool = False
    duplex: Duplex = "full"
    nonce: Seed = 0  # drawn for each run on an air that others may use too; else 0
    elements: Elements | None = None  # of each node's vector; None for a single value
    proof: bool = False
    least_lanes: Annotated[int, Meta(ge=1, le=MAX_LANES)] = 1  # keeps a team's frames to one length

    def __post_init__(self) -> None:
        if self.range[0] >= self.range[1]:
            raise ValueError("`range` is empty")
        if not isinstance(self.objective, str) and len(self.objective) != self.elements:
            raise ValueError("`objective` needs an entry for each element")

    def of_element(self, element: int) -> "Rules":
        """The rules for this element as a single value. Each but the first has a seed of its own."""
        objective = self.objective if isinstance(self.objective, str) else self.objective[element]
        seed = int(hash64(self.seed, element)[0]) >> 1 if element else self.seed
        return structs.replace(self, elements=None, objective=objective, seed=seed)

    @property
    def lanes(self) -> int:
        """The lanes of a frame: no more than the least power of two that holds all elements."""
        return max(min(self.frame.lanes, 1 << ((self.elements or 1) - 1).bit_length()), self.least_lanes)

    @property
    def lane_turns(self) -> int:
        """The number of frames that carry every element once."""
        return -(-(self.elements or 1) // self.lanes)

    @property
    def seeks_the_least(self) -> Bools:
        """Whether each element's objective is the minimum; of shape () for a single value."""
        return np.broadcast_to(np.array(self.objective) == "min", (self.elements,) if self.elements else ())

    @property
    def key(self) -> int:
        """Seeds every draw that the nodes make alike."""
        return int(hash64(self.seed, self.trial)[0]) >> 1

    @property
    def salt(self) -> int:
        """Makes this trial's frames unreadable to any other, even with the same seed. 0 changes nothing."""
        return int(hash64(self.nonce, self.trial)[0]) >> 1 if self.nonce else 0

    @property
    def sign(self) -> float:
        """−1 if all values are negated, since every element seeks the minimum. Otherwise 1."""
        objectives = (self.objective,) if isinstance(self.objective, str) else self.objective
        return 1.0 if "max" in objectives else -1.0
