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
    """The links that deliver. Their gains count from `channel.snr_db`, unless they `are_snrs`."""
    return usable(scenario, links if are_snrs else with_snr(scenario, links)) if has_noise else links


def presence_of(names: Sequence[str], absent: dict[str, str]) -> Bools:
    return np.array([name not in absent for name in names])


def partition_note(links: Topology, present: Bools, names: Sequence[str]) -> str:
    """A sentence that names the network's parts. Empty if all present nodes can reach each other."""
    if len(parts := parts_among(links, present)) < 2:
        return ""
    return f"The network is partitioned into {len(parts)} parts: {describe_parts(parts, names)}."
