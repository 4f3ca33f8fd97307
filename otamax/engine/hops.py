"""The bound on the hops that the nodes are told, if the scenario gives none."""

from dataclasses import replace

import numpy as np

from channel_sim.topology import Topology
from otamax.engine.session import Session
from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.reach import hops_across, usable

_LOOKS_AHEAD = 12  # spread over the longest that the trial can take, and closer together at its start


def hop_bound(session: Session) -> int:
    """In a network that will be split, or whose links are unknown, a value may have to pass every node."""
    scenario, world = session.scenario, session.world
    every_node, hops = len(scenario.nodes) - 1, hops_across(scenario, session.links_by_snr)
    if world is None or not world.changes:
        return hops
    if not session.steers_links or _is_split(session, session.links_by_snr):
        return every_node
    if not world.changes_by_itself:
        return hops
    future, most_rounds = world.fork(), protocol_of(scenario).most_rounds(rules_of(scenario, hops=every_node))
    for rounds in np.unique(np.geomspace(1, most_rounds, _LOOKS_AHEAD).astype(int)).tolist():
        links = future.at(session.clock.after(rounds)).links
        links = replace(links, gains_db=links.gains_db + session.to_snr_db)
        if _is_split(session, links):
            return every_node
        hops = max(hops, hops_across(scenario, links))
    return hops


def _is_split(session: Session, links: Topology) -> bool:
    return len(usable(session.scenario, links).parts) > 1
