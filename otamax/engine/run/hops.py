"""The bound on the hops that the nodes get, if the scenario gives none."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from channel_sim.models.topology import Topology
from otamax.engine.run.session import Session
from otamax.scenario.derive import protocol_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import hops_across, usable
from otamax.scenario.world import World
from sdr_node.config import MAX_NODES

_LOOKS_AHEAD = 12  # spread over the trial, and closer together at its start


def hop_bound(session: Session, away: Sequence[int] = ()) -> int:
    """The most that the links need, now and for as long as the trial should take."""
    scenario, world, links = session.scenario, session.world, session.links_by_snr
    hops = hops_across(scenario, links.among(~np.isin(np.arange(links.nodes), away)) if away else links)
    if world is None or not world.changes:
        return hops
    if away or not session.steers_links or _is_partitioned(session, session.links_by_snr):
        return _hops_when_partitioned(scenario)
    # More hops make a longer trial, which may meet links that need more still.
    while world.changes_by_itself and (needed := _look_ahead(session, world.fork(), hops)) > hops:
        hops = needed
    return hops


def _look_ahead(session: Session, future: World, hops: int) -> int:
    scenario = session.scenario
    rounds = hops * len(scenario.nodes) if protocol_of(scenario).trusts_hops() else scenario.rounds
    for round_ in np.unique(np.geomspace(1, rounds, _LOOKS_AHEAD).round().astype(int)).tolist():
        links = future.at(session.clock.after(round_ - 1)).links
        links = replace(links, gains_db=links.gains_db + session.to_snr_db)
        if _is_partitioned(session, links):
            return _hops_when_partitioned(scenario)
        hops = max(hops, hops_across(scenario, links))
    return hops


def _hops_when_partitioned(scenario: Scenario) -> int:
    """The bound on hops for a network that is partitioned at times.

    A value may have to pass every node, and wait. The bound is also high enough that a round for each node
    and hop adds up to `rounds`.
    """
    count = len(scenario.nodes)
    return min(max(count - 1, math.ceil(scenario.rounds / count)), MAX_NODES)


def _is_partitioned(session: Session, links: Topology) -> bool:
    return len(usable(session.scenario, links).parts) > 1
