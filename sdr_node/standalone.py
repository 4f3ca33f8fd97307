"""One node with no controller: it finds its own gain, and the others' carrier, from its captures alone."""

import random
import threading
import time
from collections.abc import Callable

import numpy as np

from baseband import beacon
from baseband.arrays import Samples
from sdr_node.protocols.base import Protocol
from sdr_node.radios.base import Radio
from sdr_node.settings import RadioSettings, Rules
from sdr_node.transceiver import Transceiver

STEP_S = 0.02
"""A free-running node's frame stays on the air about this long, so that others can capture it."""

_BEACON_SHARE = 0.2  # of the steps


class StandaloneNode:
    """The carriers agree as the values do: each node tunes up to any beacon above its own."""

    def __init__(self, radio: Radio, settings: RadioSettings, index: int) -> None:
        self._radio = radio
        self._transceiver = Transceiver([radio], settings, np.array([index]))
        self._rng = random.Random()  # nodes must not keep step, however alike they were started
        self.steps = 0
        self.heard = False  # another node, at any time

    @property
    def trim_hz(self) -> float:
        return float(self._transceiver.calibration.trim_hz[0])

    def run(
        self,
        kind: type[Protocol],
        rules: Rules,
        value: float,
        seconds: float,
        stopping: threading.Event,
        changed: Callable[[float], None],
    ) -> float:
        """Tells `changed` of the first result and of each new one. Returns the last."""
        node, deadline_s = self._transceiver, time.monotonic() + seconds
        node.begin(kind, rules, np.array([value]))
        changed(result := float(node.runner.state()[0]))
        while time.monotonic() < deadline_s and not stopping.is_set():
            if self.steps and self._rng.random() < _BEACON_SHARE:
                self._radio.transmit(beacon.build(np.array([self._rng.getrandbits(60)]))[0])
                stopping.wait(STEP_S * self._rng.uniform(0.5, 1.5))
            node.transmit()
            stopping.wait(STEP_S * self._rng.uniform(0.5, 1.5))
            captures: dict[int, Samples] = {}
            telemetry = node.listen(captures.__setitem__)
            self.steps, self.heard = self.steps + 1, self.heard or bool(telemetry.heard[0])
            if telemetry.clipped is not None and np.isfinite(telemetry.clipped[0]):  # at its usual gain
                node.calibration.track_gain(captures[0][None])
            if not telemetry.y[0]:
                node.calibration.follow_beacons(captures[0][None])
            if telemetry.x[0] != result:
                changed(result := float(telemetry.x[0]))
        return result
