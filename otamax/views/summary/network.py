"""Whether the nodes that are left can still reach each other."""

from collections.abc import Sequence

import numpy as np

from baseband.arrays import Bools
from channel_sim.models.topology import Topology
from otamax.engine.verdict.partitions import parts_among
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import usable, with_snr
from otamax.words import describe_parts


def working_links(scenario: Scenario, links: Topology, are_snrs: bool, has_noise: bool = True) -> Topology:
    """Those that deliver. The gains of `links` count from `channel.snr_db`, unless they `are_snrs`."""
    return usable(scenario, links if are_snrs else with_snr(scenario, links)) if has_noise else links


def presence_of(names: Sequence[str], absent: dict[str, str]) -> Bools:
    return np.array([name not in absent for name in names])


def split_note(links: Topology, present: Bools, names: Sequence[str]) -> str:
    """Empty if every node that is present can reach every other over these links."""
    if len(parts := parts_among(links, present)) < 2:
        return ""
    return f"The network is split into {len(parts)} parts: {describe_parts(parts, names)}."
