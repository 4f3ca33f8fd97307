"""Which links a protocol's receiver can use, and how many hops they make. All gains here are SNRs."""

from dataclasses import replace
from typing import TypeVar

from msgspec import structs

from channel_sim.models.topology import Topology
from otamax.scenario.derive import protocol_of, topology_of
from otamax.scenario.ignored_keys import ignored_keys
from otamax.scenario.model import Settings
from otamax.words import describe_parts
from sdr_node.modems import Modem
from sdr_node.protocols import BUILT_IN

S = TypeVar("S", bound=Settings)

FADING_DB = 6.0
"""With Rayleigh fading, a link this far over the receiver's least SNR delivers four frames in five, and one
this far under it one in fifty."""


def with_snr(scenario: Settings, links: Topology) -> Topology:
    """The scenario's links with SNRs for gains. Its own gains count from `channel.snr_db`."""
    return replace(links, gains_db=links.gains_db + scenario.channel.snr_db)


def least_snr_db(scenario: Settings) -> float:
    """The least SNR at which the scenario's modem hears a link.

    Reading a scenario imports no code, so a user's protocol has the default modem's figure until it runs.
    """
    if (kind := BUILT_IN.get(scenario.protocol)) is not None:
        return kind.modem_class().least_snr_db(scenario.frame)
    return Modem.least_snr_db(scenario.frame) if scenario.least_snr_db is None else scenario.least_snr_db


def with_its_reach(scenario: S) -> S:
    """The scenario with what only a user's class can tell: its least SNR, and the keys that it ignores."""
    if scenario.protocol in BUILT_IN or scenario.least_snr_db is not None:
        return scenario
    kind = protocol_of(scenario)
    least_db = kind.modem_class().least_snr_db(scenario.frame)
    others = tuple(warning for warning in scenario.warnings if warning != scenario.partition_warning)
    others += tuple(f"{scenario.source}: {text}" for text in ignored_keys(scenario, kind).values())
    return with_partition_warning(
        structs.replace(scenario, least_snr_db=least_db, warnings=others), scenario.source
    )


def usable_from_db(scenario: Settings) -> float:
    return least_snr_db(scenario) - FADING_DB


def usable(scenario: Settings, links: Topology) -> Topology:
    """The links that deliver at least now and then."""
    return links.above(usable_from_db(scenario))


def dependable(scenario: Settings, links: Topology) -> Topology:
    """The links that deliver most frames."""
    return links.above(least_snr_db(scenario) + FADING_DB)


def hops_across(scenario: Settings, links: Topology) -> int:
    """The network's diameter over its dependable links.

    Weaker links count only if the network falls apart without them.
    """
    hops = 1
    for kept in (dependable(scenario, links), usable(scenario, links), links):
        hops = max(hops, kept.hops)
        if len(kept.senders) == len(links.senders) or len(kept.parts) == len(links.parts):
            break
    return hops


def with_partition_warning(scenario: S, where: str) -> S:
    warning = _warn_of_parts(scenario, where)
    warnings = scenario.warnings if warning is None else (*scenario.warnings, warning)
    return structs.replace(scenario, warnings=warnings, partition_warning=warning)


def _warn_of_parts(scenario: Settings, where: str) -> str | None:
    network = scenario.topology
    if scenario.changes_over_time:  # how it starts says little, so a trial tells when it was partitioned
        return None
    if network.edges is None and not network.follows_positions:
        return None
    links = with_snr(scenario, topology_of(scenario))
    parts = usable(scenario, links).parts
    if len(parts) == 1:
        return None
    fix = "Link them in both directions"
    pairs = {(edge.sender, edge.receiver) for edge in network.edges or ()}
    if network.directed and not any((receiver, sender) in pairs for sender, receiver in pairs):
        fix = "No link has one back. If each goes both ways, set `directed: false`"
    if len(links.parts) < len(parts):
        fix = f"In noise, `{scenario.protocol}` cannot use a link under {usable_from_db(scenario):.0f} dB SNR"
    return (
        f"{where}: the network is not strongly connected, so its nodes may not agree. "
        f"Its parts are {describe_parts(parts, scenario.names)}. {fix}."
    )
