"""The typed keys of a scenario, with their defaults and bounds, and what the loader adds to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, structs

from channel_sim.config import ChannelConfig, Decibels
from otamax.formats.tables.positions import Origin
from otamax.formats.timetable import Timetables
from sdr_node.config import FrameSettings, Number, Positive, RadioSettings, ReceiverSettings, settings

MAX_ROUNDS = 10**9


class NodeSettings(Struct, frozen=True, omit_defaults=True):
    """One entry of the key `nodes`."""

    name: str
    value: Number | settings.Vector | None = None  # None: the node brings its own
    x: Number | None = None
    y: Number | None = None
    radio: str | None = None
    z: Number | None = None
    # For a simulated radio, in place of the channel's.
    clock_ppm: Annotated[float, Meta(ge=-100, le=100, extra={"unit": "ppm"})] | None = None
    self_interference_db: Annotated[float, Meta(ge=-200, le=100, extra={"unit": "dB"})] | None = None
    motion: str | None = None  # a table of its own path


class Edge(Struct, frozen=True, array_like=True):
    """One link of a topology. Its gain counts from `channel.snr_db`."""

    sender: str
    receiver: str
    gain_db: Decibels = 0.0


class PathLoss(Struct, frozen=True):
    """The key `topology.path_loss`: power falls as (distance / reference_m) to the power of −exponent."""

    exponent: Annotated[float, Meta(ge=0, le=8)] = 2.0
    reference_m: Positive = 1.0


class TopologySettings(Struct, frozen=True, omit_defaults=True):
    """The section `topology`. Exactly one of its first five keys is set."""

    shape: Literal["complete", "line", "ring", "star", "grid"] | None = None
    radius: Positive | None = None
    edges: tuple[Edge, ...] | None = None
    random: settings.Share | None = None  # each link's probability
    degree: Positive | None = None  # random too: the mean number of neighbours beyond the backbone's
    directed: bool = False
    path_loss: PathLoss | None = None
    columns: Annotated[int, Meta(ge=1, le=settings.MAX_NODES)] | None = None  # of a grid

    @property
    def follows_positions(self) -> bool:
        return self.radius is not None or self.path_loss is not None

    def link_probability(self, nodes: int) -> float:
        return min(1.0, self.degree / (nodes - 1)) if self.degree else self.random or 0.0


Length = Annotated[float, Meta(gt=0, le=1e9, extra={"unit": "m"})]


class RandomWaypoint(Struct, frozen=True, kw_only=True):
    """The key `motion`, where it names the random waypoint model and no file."""

    model: Literal["random-waypoint"] = "random-waypoint"
    area_m: tuple[Length, Length]
    speed_m_s: Annotated[float, Meta(ge=0, le=1e6, extra={"unit": "m/s"})]
    pause_s: Annotated[float, Meta(ge=0, le=1e9, extra={"unit": "s"})] = 0.0


@dataclass(frozen=True)
class LinkOrigin:
    """What a file's links were before they became gains, which decides what advice is true of them."""

    counts_from: str | None = None  # as their measure has it
    noise_dbm: float = 0.0  # that an RSSI was taken against
    summary: str = field(default="", compare=False)  # of how they were read


@dataclass(frozen=True)
class AsGiven:
    """What a resolved scenario no longer shows of how it was given, and a later change needs."""

    topology: Any = field(default=None, repr=False, compare=False)  # the Item, with its LinkSource
    network: TopologySettings | None = field(
        default=None, repr=False, compare=False
    )  # that it was resolved to
    nodes_from_links: bool = field(default=False, compare=False)  # and so change with them
    nodes_from_tables: bool = field(default=False, compare=False)  # of motion or values; likewise
    listed: frozenset[str] = field(
        default=frozenset(), repr=False, compare=False
    )  # have theirs from `values`
    columns: Mapping[str, str] = field(default_factory=dict, compare=False)  # all that the key had
    origin: Origin | None = field(default=None, compare=False)  # of positions that were given in degrees
    nodes_in_degrees: bool = field(default=False, compare=False)  # and so tied to that origin
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False)  # how each table was read


class Settings(Struct, frozen=True, kw_only=True):
    """The keys of a scenario, which docs/scenario.md lists."""

    protocol: str = "finite-time"
    objective: settings.Objective | settings.Objectives = "max"
    range: tuple[Number, Number]
    resolution: Positive | None = None
    bits: settings.Bits | None = None
    tolerance: Annotated[float, Meta(ge=0)] | None = None
    rounds: Annotated[int, Meta(ge=1, le=MAX_ROUNDS)] = 40
    seed: settings.Seed = settings.DEFAULT_SEED
    guard: settings.Guard | None = None
    hops: settings.Hops | None = None
    attempts: settings.Attempts = 4
    pace: settings.Pace = 1.0
    winner: bool = False
    proof: bool = False
    options: dict[str, float | str] = {}
    calibrate: bool = True
    timeout_s: Annotated[float, Meta(ge=0.5, le=3600, extra={"unit": "s"})] = 10.0
    encoding: str | None = None
    columns: dict[str, str] = {}  # new headings, for the tables that it still names
    values: str | None = None  # "random", or a table over time: its path or its text
    elements: settings.Elements | None = None  # of each node's vector; None for single values
    round_s: Annotated[float, Meta(ge=1e-6, le=1e6, extra={"unit": "s"})] | None = None
    motion: str | RandomWaypoint | None = None
    nodes: tuple[NodeSettings, ...]
    topology: TopologySettings = TopologySettings("complete")
    channel: ChannelConfig = ChannelConfig()
    radio: RadioSettings = RadioSettings()
    frame: FrameSettings = FrameSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    # What the loader adds; these are not keys of the file.
    counted: bool = False  # `nodes` is a number
    nonce: int = 0  # of a run on an air that others may use too
    link_origin: LinkOrigin = LinkOrigin()
    as_given: AsGiven = AsGiven()
    timetables: Timetables = Timetables()
    source: str = "scenario"
    warnings: tuple[str, ...] = ()
    partition_warning: str | None = None  # the one of `warnings` that says that the network begins in parts
    least_snr_db: float | None = None  # of a user's protocol, once its class has been asked

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults included, in the shape of a scenario file."""
        plain = structs.replace(self, as_given=AsGiven(), timetables=Timetables())
        data = msgspec.json.decode(msgspec.json.encode(plain))
        if (links := self.timetables.links) is not None:
            data["topology"] |= links.keys
        for key in LOADER_FIELDS:
            del data[key]
        if any(isinstance(node.value, tuple) for node in self.nodes):
            del data["elements"]  # the values say it, also after a change to their length
        data["nodes"] = len(self.nodes) if self.counted else {n.pop("name"): n for n in data["nodes"]}
        return data

    @property
    def random_values(self) -> bool:
        return self.counted or self.values == "random"

    @property
    def changes_over_time(self) -> bool:
        """Whether its positions or its links do."""
        return self.moves or self.timetables.links is not None

    @property
    def moves(self) -> bool:
        return self.motion is not None or self.timetables.paths is not None

    @property
    def names(self) -> list[str]:
        return [node.name for node in self.nodes]

    @property
    def folder(self) -> Path:
        return Path(self.source).parent


LOADER_FIELDS = (
    "counted",
    "nonce",
    "link_origin",
    "as_given",
    "timetables",
    "source",
    "warnings",
    "partition_warning",
    "least_snr_db",
)
KEYS = [key for key in Settings.__struct_fields__ if key not in LOADER_FIELDS]
