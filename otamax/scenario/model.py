"""A checked scenario, and what follows from it for one trial."""

from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from baseband.arrays import FRAME_RMS, Floats
from channel_sim import topology
from channel_sim.arrays import Stream
from channel_sim.config import Band, ChannelConfig, Decibels
from channel_sim.medium import Medium
from channel_sim.topology import Topology
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.exact_0_1 import Exact01
from sdr_node.protocols.registry import find_protocol
from sdr_node.settings import (
    Attempts,
    Bits,
    FrameSettings,
    Guard,
    Hops,
    Number,
    Plan,
    Positive,
    RadioSettings,
    ReceiverSettings,
    Seed,
    Share,
)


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
    random: Share | None = None  # each link's probability
    degree: Positive | None = None  # random too: the mean number of neighbours beyond the backbone's
    directed: bool = False
    path_loss: PathLoss | None = None


class Scenario(Struct, frozen=True, kw_only=True):
    """An experiment. Make one with `load_scenario` or `build_scenario`; docs/scenario.md lists the fields."""

    protocol: str = "finite-time"
    objective: Literal["max", "min"] = "max"
    range: tuple[Number, Number]
    resolution: Positive | None = None
    bits: Bits | None = None
    tolerance: Annotated[float, Meta(ge=0)] | None = None
    rounds: Annotated[int, Meta(ge=1, le=10**9)] = 40
    seed: Seed = 1
    guard: Guard | None = None
    hops: Hops | None = None
    attempts: Attempts = 4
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

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with other values: `replace(rounds=80, channel={"snr_db": 10})`."""
        from otamax.scenario.loader import change_scenario

        return change_scenario(self, changes)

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


def protocol_of(scenario: Scenario) -> type[Protocol]:
    """Whoever runs a scenario has allowed its protocol. It is sought beside the file, then in this folder."""
    if scenario.from_format_1 and scenario.protocol == "exact":
        return Exact01
    return find_protocol(scenario.protocol, [scenario.protocol], [scenario.folder, Path()])


def values_of(scenario: Scenario, trial: int) -> Floats:
    """NaN for a node that brings its own."""
    if scenario.random_values:
        return Stream.VALUES.rng(scenario.seed, trial).uniform(*scenario.range, len(scenario.nodes))
    return np.array([node.value for node in scenario.nodes], dtype=float)


def positions_of(scenario: Scenario) -> Floats:
    return np.array([(node.x, node.y) for node in scenario.nodes], dtype=float)


def link_probability(network: Network, count: int) -> float:
    return min(1.0, network.degree / (count - 1)) if network.degree else network.random or 0.0


def topology_of(scenario: Scenario, trial: int = 0) -> Topology:
    network, count = scenario.topology, len(scenario.nodes)
    if network.edges is not None:
        place = {name: number for number, name in enumerate(scenario.names)}
        pairs = np.array([(place[edge.sender], place[edge.receiver]) for edge in network.edges])
        gains_db = np.array([edge.gain_db for edge in network.edges])
        links = Topology.from_edges(count, pairs, gains_db, network.directed)
    elif network.radius is not None:
        links = topology.within_radius(positions_of(scenario), network.radius)
    elif network.shape == "ring":
        links = topology.ring(count, network.directed)
    elif network.shape is not None:
        links = topology.line(count) if network.shape == "line" else topology.complete(count)
    else:
        rng = Stream.TOPOLOGY.rng(scenario.seed, trial)
        links = topology.random_graph(count, link_probability(network, count), rng, network.directed)
    if (loss := network.path_loss) is not None:
        links = links.with_path_loss(positions_of(scenario), loss.exponent, loss.reference_m)
    return links.with_spread(scenario.channel.link_spread_db, Stream.SPREAD.rng(scenario.seed, trial))


def medium_of(scenario: Scenario, links: Topology, trial: int = 0) -> Medium:
    radio = scenario.radio
    band = Band(radio.frequency_hz, radio.sample_rate_hz, radio.tx_gain_db, FRAME_RMS)
    return Medium(links, scenario.channel, band, scenario.seed, trial)


def plan_of(scenario: Scenario, trial: int = 0, hops: int = 1) -> Plan:
    """What every node is told: the scenario's rules, and nothing about its channel or its values."""
    own: dict[str, Any] = {"count": len(scenario.nodes), "trial": trial, "hops": hops}
    return Plan(**{key: own[key] if key in own else getattr(scenario, key) for key in Plan.__struct_fields__})
