"""The bound on the hops that the nodes are told, if the scenario gives none."""

import math
from dataclasses import replace

import numpy as np

from channel_sim.topology import Topology
from otamax.engine.session import Session
from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import hops_across, usable
from sdr_node.told.settings import MAX_NODES

_LOOKS_AHEAD = 12  # spread over the longest that the trial can take, and closer together at its start


def hop_bound(session: Session) -> int:
    """The most that the links need, now and as far as the scenario tells their future."""
    scenario, world = session.scenario, session.world
    most, hops = _hops_when_split(scenario), hops_across(scenario, session.links_by_snr)
    if world is None or not world.changes:
        return hops
    if not session.steers_links or _is_split(session, session.links_by_snr):
        return most
    if not world.changes_by_itself:
        return hops
    future, most_rounds = world.fork(), protocol_of(scenario).most_rounds(rules_of(scenario, hops=most))
    for rounds in np.unique(np.geomspace(1, most_rounds, _LOOKS_AHEAD).astype(int)).tolist():
        links = future.at(session.clock.after(rounds)).links
        links = replace(links, gains_db=links.gains_db + session.to_snr_db)
        if _is_split(session, links):
            return most
        hops = max(hops, hops_across(scenario, links))
    return hops


def _hops_when_split(scenario: Scenario) -> int:
    """A value may have to pass every node, and wait. With a round for each node and hop, it has `rounds`."""
    count = len(scenario.nodes)
    return min(max(count - 1, math.ceil(scenario.rounds / count)), MAX_NODES)


def _is_split(session: Session, links: Topology) -> bool:
    return len(usable(session.scenario, links).parts) > 1
