"""What a scenario holds."""

from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from channel_sim.config import ChannelConfig, Decibels
from sdr_node import settings
from sdr_node.settings import FrameSettings, Number, Positive, RadioSettings, ReceiverSettings


class Node(Struct, frozen=True, omit_defaults=True):
    name: str
    value: Number | None = None  # None: the node brings its own
    x: Number | None = None
    y: Number | None = None
    radio: str | None = None


class Edge(Struct, frozen=True, array_like=True):
    sender: str
    receiver: str
    gain_db: Decibels = 0.0


class PathLoss(Struct, frozen=True):
    exponent: Annotated[float, Meta(ge=0, le=8)] = 2.0
    reference_m: Positive = 1.0


class Network(Struct, frozen=True, omit_defaults=True):
    """Exactly one of the first five is set."""

    shape: Literal["complete", "line", "ring"] | None = None
    radius: Positive | None = None
    edges: tuple[Edge, ...] | None = None
    random: settings.Share | None = None  # each link's probability
    degree: Positive | None = None  # random too: the mean number of neighbours beyond the backbone's
    directed: bool = False
    path_loss: PathLoss | None = None


class Settings(Struct, frozen=True, kw_only=True):
    """The keys of a scenario, which docs/scenario.md lists."""

    protocol: str = "finite-time"
    objective: Literal["max", "min"] = "max"
    range: tuple[Number, Number]
    resolution: Positive | None = None
    bits: settings.Bits | None = None
    tolerance: Annotated[float, Meta(ge=0)] | None = None
    rounds: Annotated[int, Meta(ge=1, le=10**9)] = 40
    seed: settings.Seed = 1
    guard: settings.Guard | None = None
    hops: settings.Hops | None = None
    attempts: settings.Attempts = 4
    pace: settings.Pace = 1.0
    options: dict[str, float | str] = {}
    calibrate: bool = True
    timeout_s: Annotated[float, Meta(ge=0.5, le=3600, extra={"unit": "s"})] = 10.0
    nodes: tuple[Node, ...]
    topology: Network = Network("complete")
    channel: ChannelConfig = ChannelConfig()
    radio: RadioSettings = RadioSettings()
    frame: FrameSettings = FrameSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    # What the loader adds; these are not keys of the file.
    random_values: bool = False
    from_format_1: bool = False  # read from a record that otamax 0.1 wrote
    source: str = "scenario"
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults included, in the shape of a scenario file."""
        data = msgspec.json.decode(msgspec.json.encode(self))
        for key in LOADER_FIELDS:
            del data[key]
        data["nodes"] = len(self.nodes) if self.random_values else {n.pop("name"): n for n in data["nodes"]}
        return data

    @property
    def names(self) -> list[str]:
        return [node.name for node in self.nodes]

    @property
    def folder(self) -> Path:
        return Path(self.source).parent


LOADER_FIELDS = ("random_values", "from_format_1", "source", "warnings")
