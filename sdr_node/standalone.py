"""One node with no controller: it finds its own gain, and the others' carrier, from its captures alone."""

import logging
import random
import threading

import numpy as np

from baseband.arrays import Samples
from sdr_node.protocols.base import Protocol
from sdr_node.radios.base import Device
from sdr_node.settings import RadioSettings, Rules
from sdr_node.transceiver import Transceiver, bounds_of
from sdr_node.transmit_limits import Limits

log = logging.getLogger(__name__)

STEP_S = 0.02
"""A free-running node's frame stays on the air about this long, so that others can capture it."""

_BEACON_SHARE = 0.2  # of the steps
_READ_BACK_STEPS = 200  # nobody tells this node that it goes unheard, so it looks at its radio this often


class StandaloneNode:
    def __init__(
        self, radio: Device, settings: RadioSettings, limits: Limits, index: int, stopping: threading.Event
    ) -> None:
        self._radio, self._stopping = radio, stopping
        self.transceiver = Transceiver(
            [radio], settings, np.array([index]), bounds=[bounds_of(radio, limits, settings)]
        )
        self._rng = random.Random()  # nodes must not keep step, however alike they were started
        self.steps = 0
        self.heard = False  # another node, at any time

    @property
    def trim_hz(self) -> float:
        return float(self.transceiver.calibration.trim_hz[0])

    @property
    def result(self) -> float:
        return float(self.transceiver.runner.state()[0])

    @property
    def winner(self) -> int | None:
        """Its place in the scenario, if the rules ask for it."""
        winners = self.transceiver.runner.winners()
        return None if winners is None else int(winners[0])

    def begin(self, kind: type[Protocol], rules: Rules, value: float) -> None:
        self.transceiver.begin(kind, rules, np.array([value]))

    def step(self) -> None:
        node = self.transceiver
        if self.steps and self._rng.random() < _BEACON_SHARE:
            node.transmit_beacon(np.array([self._rng.getrandbits(60)]))
            self._stay_on_air()
        node.transmit()
        self._stay_on_air()
        captures: dict[int, Samples] = {}
        telemetry = node.listen(captures.__setitem__)
        self.steps, self.heard = self.steps + 1, self.heard or bool(telemetry.heard[0])
        if telemetry.clipped is not None and np.isfinite(telemetry.clipped[0]):  # listened, at its usual gain
            node.calibration.track_gain(captures[0][None])
        if not telemetry.y[0]:
            node.calibration.follow_beacons(captures[0][None])
        if self.steps % _READ_BACK_STEPS == 0 and (changes := self._radio.read_back()):
            log.warning("The radio changed by itself: %s.", "; ".join(changes))
            self._radio.silence()  # the next frame checks the transmitter, and powers it up again

    def _stay_on_air(self) -> None:
        self._stopping.wait(STEP_S * self._rng.uniform(0.5, 1.5))
