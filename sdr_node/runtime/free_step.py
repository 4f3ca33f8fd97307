"""The step of a node that keeps no common rounds, under a controller or with none."""

from collections.abc import Sequence

import numpy as np

from baseband.arrays import Samples
from sdr_node.link.transceiver import Transceiver
from sdr_node.runtime.dwell_time import Dwell
from sdr_node.telemetry import RoundTelemetry


def listen_once(transceiver: Transceiver) -> tuple[RoundTelemetry, Samples | None]:
    """End a round of one node, and return its capture too. In half duplex, a sender has none."""
    captures: dict[int, Samples] = {}
    return transceiver.listen(captures.__setitem__), captures.get(0)


def begin_free_step(
    transceiver: Transceiver, dwell: Dwell, absent: Sequence[int] = (), listen_only: bool = False
) -> float:
    """Send if the protocol wants to, unless `listen_only`. Returns the seconds to wait before listening."""
    transceiver.transmit(absent, really_sent=np.array([False]) if listen_only else None)
    return dwell.seconds(bool(transceiver.sending[0]))
