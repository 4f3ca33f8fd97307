"""One node with no controller: it finds its own gain, and the others' carrier, from its captures alone."""

import logging
import random
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from baseband.arrays import Ints, Samples
from baseband.multitone import tones
from baseband.sync import beacon
from sdr_node.config.settings import RadioSettings, Rules, Value
from sdr_node.config.transmit_limits import Limits
from sdr_node.link.transceiver import Transceiver, bounds_of
from sdr_node.protocols.base import Outcome, Protocol
from sdr_node.radios.base import Device
from sdr_node.runtime.free_step import listen_once, stay_on_air

log = logging.getLogger(__name__)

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
        self.rng = random.Random()  # not seeded, or nodes that were started alike would send beacons together
        self.steps = 0
        self.heard = False  # another node, at any time
        self.heard_at_step = 0  # last
        self.has_passed = False  # its proof, in a protocol that has one

    @property
    def trim_hz(self) -> float:
        return float(self.transceiver.calibration.trim_hz[0])

    @property
    def result(self) -> Any:
        """A number, or a list of them."""
        return self.transceiver.runner.state()[0].tolist()

    @property
    def winner(self) -> Any:
        """Its place in the scenario, or each element's, if the rules ask for it."""
        winners = self.transceiver.runner.winners()
        return None if winners is None else winners[0]

    def begin(self, kind: type[Protocol], rules: Rules, value: Value) -> None:
        self.transceiver.begin(kind, rules, np.array([value]))

    def new_keys(self) -> Ints:
        """For a frame's random phases."""
        return np.array([self.rng.getrandbits(60)])

    def send_control_frame(self, frames: Samples) -> None:
        """Between two steps of the protocol."""
        self.transceiver.transmit_control_frame(frames)
        self._stay(is_sending=True)

    def _stay(self, is_sending: bool) -> None:
        stay_on_air(self._stopping)

    def step(self) -> None:
        if self.steps and self.rng.random() < _BEACON_SHARE:
            self.send_control_frame(beacon.build(self.new_keys()))
        self.take_step()

    def take_step(self, absent: Sequence[int] = (), only_listens: bool = False) -> Samples | None:
        """Of the protocol, which `only_listens` overrules. Returns the capture, if there is one."""
        node = self.transceiver
        node.transmit(absent, really_sent=np.array([False]) if only_listens else None)
        self._stay(bool(node.sending[0]))
        telemetry, capture = listen_once(node)
        self.has_passed = bool(telemetry.outcome[0] == Outcome.DONE)
        self.steps, self.heard = self.steps + 1, self.heard or bool(telemetry.heard[0])
        self.heard_at_step = self.steps if telemetry.heard[0] else self.heard_at_step
        at_usual_gain = telemetry.clipped is not None and np.isfinite(telemetry.clipped[0])
        if capture is not None and at_usual_gain:
            node.calibration.track_gain(capture[None])
        if capture is not None and not node.sending[0]:
            node.calibration.follow_beacons(capture[None, : tones.SAMPLES])
        if self.steps % _READ_BACK_STEPS == 0 and (changes := self._radio.read_back()):
            log.warning("The radio changed by itself: %s.", "; ".join(changes))
            self._radio.silence()  # the next frame checks the transmitter, and powers it up again
        return capture
