"""A step of a node that keeps no common rounds, under a controller or with none."""

import random
import threading

from baseband.arrays import Samples
from sdr_node.link.transceiver import Transceiver
from sdr_node.telemetry import RoundTelemetry

STEP_S = 0.02
"""A frame stays on the air about this long, so that others can capture it."""

_rng = random.Random()  # nodes must not keep step, however alike they were started


def stay_on_air(stopping: threading.Event) -> None:
    stopping.wait(STEP_S * _rng.uniform(0.5, 1.5))


def listen_once(node: Transceiver) -> tuple[RoundTelemetry, Samples | None]:
    """With the node's capture. In half duplex, a sender has none."""
    captures: dict[int, Samples] = {}
    return node.listen(captures.__setitem__), captures.get(0)


def take_step(node: Transceiver, stopping: threading.Event) -> tuple[RoundTelemetry, Samples | None]:
    node.transmit()
    stay_on_air(stopping)
    return listen_once(node)
