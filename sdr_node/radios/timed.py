"""Times a round of the analog frame on the radios, and keeps a short capture of each."""

from time import perf_counter
from typing import Any

import numpy as np

from baseband.arrays import Floats, Samples
from otamax.engine.simulator import RadioNodes
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from sdr_node.radios.base import Radio

_ROUNDS = 7
_KEPT_SAMPLES = 4096


class TimedRadio:
    """Passes every call on, and notes how long the latest frame took to load, and the latest capture."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self.load_s = self.capture_s = self._gain_s = 0.0

    def transmit(self, frame: Samples | None) -> None:
        started = perf_counter()
        self._radio.transmit(frame)
        if frame is not None:
            self.load_s = self._gain_s + perf_counter() - started

    def capture(self, samples: int) -> Samples:
        started = perf_counter()
        block = self._radio.capture(samples)
        self.capture_s = perf_counter() - started
        return block

    def silence(self) -> None:
        self._radio.silence()

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        self._radio.adjust(frequency_hz, rx_gain_db)

    def set_tx_gain(self, gain_db: float) -> None:
        started = perf_counter()
        self._radio.set_tx_gain(gain_db)
        self._gain_s = perf_counter() - started


def _send_and_listen(group: RadioNodes, scenario: Scenario, captures: dict[int, Samples]) -> Floats:
    """Every node does both: at once or, in half duplex, in two rounds. Returns its computing time in one."""
    even = np.arange(len(group.present)) % 2 == 0
    work_s = []
    for sending in [even | ~even] if scenario.radio.duplex == "full" else [even, ~even]:
        group.transceiver.transmit(really_sent=sending)
        work_s.append(group.transceiver.listen(captures.__setitem__).work_s)
    return np.array(work_s).max(axis=0)


def time_rounds(
    group: RadioNodes, scenario: Scenario, radios: list[TimedRadio]
) -> tuple[list[dict[str, float]], list[dict[str, Any]]]:
    """Each radio's median times in ms, and its capture."""
    times = []
    captures: dict[int, Samples] = {}
    for _ in range(_ROUNDS):
        group.begin(rules_of(scenario), np.full(len(scenario.nodes), sum(scenario.range) / 2)[: len(radios)])
        work_s = _send_and_listen(group, scenario, captures)
        times.append(
            [(radio.load_s, radio.capture_s, work) for radio, work in zip(radios, work_s, strict=True)]
        )
    medians = np.round(1e3 * np.median(times, axis=0), 2).tolist()
    counts = [np.rint(2048 * captures[row][:_KEPT_SAMPLES]) for row in range(len(radios))]
    return (
        [dict(zip(("load_ms", "capture_ms", "compute_ms"), row, strict=True)) for row in medians],
        [
            {"i": c.real.astype(int).tolist(), "q": c.imag.astype(int).tolist(), "full_scale": 2048}
            for c in counts
        ],
    )
