"""Finds the link that held a trial back, and what stood against it."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from baseband.arrays import Floats
from channel_sim.models.topology import Topology

Disturbance = Literal["noise", "interference", "neighbour", "self-interference"]

_INTERFERENCE_DB = 10.0  # the receivers drop most of an interferer, so it counts for this much less
_NEIGHBOUR_DB = (
    38.0  # a strong neighbour's distortion, and the converter's noise, lie about this far below it
)
_SELF_INTERFERENCE_DB = 42.0  # cancelling or falling silent leaves about this little of it


@dataclass(frozen=True)
class Bottleneck:
    """The link that held a trial back, and the disturbance that is worst at its receiver."""

    sender: int
    receiver: int
    snr_db: float
    margin_db: float  # over the worst disturbance
    disturbance: Disturbance
    loudest: int  # the receiver's strongest neighbour
    level_db: float  # of the disturbance itself, over the noise


def find_bottleneck(
    links: Topology,
    interference_db: Floats,
    self_interference_db: Floats,
    suffices: Callable[[Topology], bool],
) -> Bottleneck:
    """The worst link that the best set of links which `suffices` cannot do without. Gains are SNRs."""
    strongest_db = np.full(links.nodes, -np.inf)
    np.maximum.at(strongest_db, links.receivers, links.gains_db)
    kinds: list[Disturbance] = ["noise", "interference", "neighbour", "self-interference"]
    levels_db = np.stack([np.zeros(links.nodes), interference_db, strongest_db, self_interference_db])
    felt_db = levels_db - np.array([0, _INTERFERENCE_DB, _NEIGHBOUR_DB, _SELF_INTERFERENCE_DB])[:, None]
    by_margin = replace(links, gains_db=links.gains_db - felt_db.max(axis=0)[links.receivers])
    order = np.argsort(-by_margin.gains_db, kind="stable")
    count = bisect_left(range(len(order) - 1), True, key=lambda k: suffices(links.only(order[: k + 1])))
    link = order[count]
    receiver, worst = int(links.receivers[link]), felt_db[:, links.receivers[link]].argmax()
    loudest = links.senders[np.where(links.receivers == receiver, links.gains_db, -np.inf).argmax()]
    ends, level_db = (int(links.senders[link]), receiver), levels_db[worst, receiver]
    return Bottleneck(
        *ends, links.gains_db[link], by_margin.gains_db[link], kinds[worst], int(loudest), level_db
    )
