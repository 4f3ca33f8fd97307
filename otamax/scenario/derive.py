"""What follows from a scenario for one trial, and whether it can run."""

from pathlib import Path
from typing import Any

import numpy as np

from baseband.arrays import FRAME_RMS, Floats, keep_memory_mapped
from channel_sim import topology
from channel_sim.arrays import Stream
from channel_sim.config import Band, RadioTraits
from channel_sim.medium import Medium
from channel_sim.topology import Topology
from otamax.errors import InputError
from otamax.scenario.limits import MAX_IQ_SAMPLES
from otamax.scenario.model import Network, Settings
from otamax.words import list_some
from sdr_node.errors import RefusedError
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.registry import find_protocol
from sdr_node.told.settings import Rules


def protocol_of(scenario: Settings) -> type[Protocol]:
    """Whoever runs a scenario has allowed its protocol. It is sought beside the file, then in this folder."""
    try:
        return find_protocol(scenario.protocol, [scenario.protocol], [scenario.folder, Path()])
    except RefusedError as error:
        raise InputError(f"{scenario.source}: {error}") from error


def frame_samples_of(scenario: Settings) -> int:
    return protocol_of(scenario).modem_class().samples(scenario.frame)


def values_of(scenario: Settings, trial: int) -> Floats:
    """NaN for a node that brings its own."""
    given = np.array([node.value for node in scenario.nodes], dtype=float)
    if not scenario.random_values:
        return given
    drawn = Stream.VALUES.rng(scenario.seed, trial).uniform(*scenario.range, len(given))
    return np.where(np.isnan(given), drawn, given)


def positions_of(scenario: Settings) -> Floats:
    return np.array([(node.x, node.y, node.z or 0.0) for node in scenario.nodes], dtype=float)


def link_probability(network: Network, count: int) -> float:
    return min(1.0, network.degree / (count - 1)) if network.degree else network.random or 0.0


def topology_of(scenario: Settings, trial: int = 0) -> Topology:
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
    elif network.shape == "grid":
        links = topology.grid(count, network.columns)
    elif network.shape is not None:
        links = {"line": topology.line, "star": topology.star, "complete": topology.complete}[network.shape](
            count
        )
    else:
        rng = Stream.TOPOLOGY.rng(scenario.seed, trial)
        links = topology.random_graph(count, link_probability(network, count), rng, network.directed)
    if (loss := network.path_loss) is not None:
        links = links.with_path_loss(positions_of(scenario), loss.exponent, loss.reference_m)
    return links.with_spread(scenario.channel.link_spread_db, Stream.SPREAD.rng(scenario.seed, trial))


def medium_of(scenario: Settings, links: Topology, trial: int = 0) -> Medium:
    radio = scenario.radio
    keep_memory_mapped()
    band = Band(radio.frequency_hz, radio.sample_rate_hz, radio.tx_gain_db, FRAME_RMS)
    own = np.array([(node.clock_ppm, node.self_interference_db) for node in scenario.nodes], dtype=float).T
    return Medium(links, scenario.channel, band, scenario.seed, trial, RadioTraits(*own))


def rules_of(scenario: Settings, trial: int = 0, hops: int = 1) -> Rules:
    """What every node is told: the scenario's rules, and nothing about its channel or its values."""
    own: dict[str, Any] = {"count": len(scenario.nodes), "trial": trial, "hops": hops}
    own["duplex"] = scenario.radio.duplex
    return Rules(
        **{key: own[key] if key in own else getattr(scenario, key) for key in Rules.__struct_fields__}
    )


def check_size(scenario: Settings) -> None:
    """Refuse a sample-level run that would not fit in memory."""
    samples = max(frame_samples_of(scenario), 4096)
    if len(scenario.nodes) * samples > MAX_IQ_SAMPLES:
        raise InputError(
            f"{scenario.source}: {len(scenario.nodes):,} nodes with frames of {samples:,} samples "
            "are above the "
            f"limit of {MAX_IQ_SAMPLES:,} samples in all. Use --level ideal, or lower frame.samples."
        )


def check_protocol(scenario: Settings) -> None:
    """The loader does this for the built-in ones; a user's is not imported until it runs."""
    try:
        protocol_of(scenario).grid_for(rules_of(scenario))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{scenario.source}: {error}") from error
    if scenario.pace < 1 and not protocol_of(scenario).takes_pace():
        raise InputError(f"{scenario.source}: `{scenario.protocol}` needs common rounds. Remove `pace`.")


def check_values(scenario: Settings) -> None:
    if not scenario.random_values and (
        missing := [node.name for node in scenario.nodes if node.value is None]
    ):
        raise InputError(
            f"{scenario.source}: no value for {list_some(missing)}. Give each node one, or add `values: "
            "random`; "
            "only a node started by hand can bring its own."
        )
