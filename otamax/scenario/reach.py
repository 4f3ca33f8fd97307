"""Which links a protocol's receiver can use, and how many hops they make. All gains here are SNRs."""

from dataclasses import replace

from channel_sim.topology import Topology
from otamax.scenario.model import Settings
from sdr_node.modems.base import Modem
from sdr_node.protocols.registry import BUILT_IN

FADING_DB = 6.0
"""With Rayleigh fading, a link this far over the receiver's least SNR delivers four frames in five, and one
this far under it one in fifty."""


def with_snr(scenario: Settings, links: Topology) -> Topology:
    """From the scenario's own links, whose gains count from `channel.snr_db`."""
    return replace(links, gains_db=links.gains_db + scenario.channel.snr_db)


def _least_snr_db(scenario: Settings) -> float:
    """Reading a scenario imports no code, so a user's protocol is credited with the default modem's reach."""
    kind = BUILT_IN.get(scenario.protocol)
    return (kind.modem_class() if kind else Modem).least_snr_db(scenario.frame)


def usable_from_db(scenario: Settings) -> float:
    return _least_snr_db(scenario) - FADING_DB


def usable(scenario: Settings, links: Topology) -> Topology:
    """The links that deliver at least now and then."""
    return links.above(usable_from_db(scenario))


def dependable(scenario: Settings, links: Topology) -> Topology:
    """The links that deliver most frames."""
    return links.above(_least_snr_db(scenario) + FADING_DB)


def hops_across(scenario: Settings, links: Topology) -> int:
    """Over the dependable links. Weaker ones count only if the network falls apart without them."""
    hops = 1
    for kept in (dependable(scenario, links), usable(scenario, links), links):
        hops = max(hops, kept.hops)
        if len(kept.senders) == len(links.senders) or len(kept.parts) == len(links.parts):
            break
    return hops
