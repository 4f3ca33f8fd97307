"""One node with no controller: it finds its own gain, and the others' carrier, from its captures alone."""

import random
import threading
import time
from collections.abc import Callable

import numpy as np

from baseband import beacon, meters
from baseband.arrays import Samples, decibels, energy
from sdr_node.calibration import GAIN_RANGE_DB
from sdr_node.protocols.base import Protocol
from sdr_node.radios.base import Radio
from sdr_node.settings import RadioSettings, Rules
from sdr_node.transceiver import Transceiver

STEP_S = 0.02
"""A free-running node's frame stays on the air about this long, so that others can capture it."""

_BEACON_SHARE = 0.2  # of the steps
_NEAR = 4e-4  # of the sample rate: a carrier this close is met halfway, so that the bench does not creep up
_MOST_PPM = 120.0  # two crystals of ±25 ppm, and room to drift
_TARGET_DBFS, _FORGET_DB, _BACK_OFF_DB = -16.0, 0.1, 10.0


class StandaloneNode:
    """The carriers agree as the values do: each node tunes up to any beacon above its own."""

    def __init__(self, radio: Radio, settings: RadioSettings, index: int) -> None:
        self._radio, self._settings = radio, settings
        self._transceiver = Transceiver([radio], settings, np.array([index]))
        self._loudest_db = -np.inf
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
                self._choose_gain(captures[0][None])
            if not telemetry.y[0]:
                self._follow_beacon(captures[0][None])
            if telemetry.x[0] != result:
                changed(result := float(telemetry.x[0]))
        return result

    def _choose_gain(self, captures: Samples) -> None:
        if self._settings.rx_gain_db is not None:
            return
        gain_db = self._transceiver.calibration.rx_gain_db
        level_db = float(decibels(energy(captures) / captures.shape[1])[0] - gain_db[0])
        level_db += _BACK_OFF_DB * (meters.clipped_share(captures)[0] > 0.1)  # clipping hides the true level
        self._loudest_db = max(self._loudest_db - _FORGET_DB, level_db)
        wanted = np.clip(round(_TARGET_DBFS - self._loudest_db), *GAIN_RANGE_DB)
        if abs(wanted - gain_db[0]) > 2:
            gain_db[0] = wanted

    def _follow_beacon(self, captures: Samples) -> None:
        seen = beacon.find(captures)
        offset = float(seen.offset[0])
        trim_hz = self.trim_hz + offset * self._settings.sample_rate_hz * (1 if offset > _NEAR else 0.5)
        if (
            seen.certain[0]
            and offset > -_NEAR
            and abs(trim_hz) < _MOST_PPM * 1e-6 * self._settings.frequency_hz
        ):
            self._transceiver.calibration.trim_hz[0] = round(trim_hz)
