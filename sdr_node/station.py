"""A batch of nodes with their radios: the two steps of a round, for calibration and for the protocol."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from baseband import meters, tones
from baseband.arrays import Bools, Floats, Ints, Samples
from sdr_node.agent import Agent, Telemetry
from sdr_node.calibration import Calibration, Cue
from sdr_node.modems import MODEMS, frame_samples
from sdr_node.protocols.base import Protocol
from sdr_node.radios import Radio
from sdr_node.settings import Plan, RadioSettings

_SAMPLES_AT_ONCE = 1 << 17  # enough rows for the FFT to vectorise, few enough to stay in the cache


class Station:
    """A node process has one radio here and the simulator has all. A cue of None means a protocol round."""

    def __init__(
        self, radios: Sequence[Radio], settings: RadioSettings, index: Ints, one_by_one: bool = False
    ) -> None:
        """`one_by_one` rounds exactly as node processes do, which batches need not."""
        self._one_by_one = one_by_one
        self._radios, self._settings, self._index = radios, settings, index
        self._calibration = Calibration(settings, index)
        self._applied: list[tuple[float, float] | None] = [None] * len(radios)
        self._sending: Bools = np.zeros(len(radios), dtype=bool)
        self._own: list[Samples | None] = []
        self._work_s = 0.0
        # glibc hands large blocks back to the kernel, and every round would fault them in again. Freeing
        # one larger block raises that threshold.
        np.empty(24 << 20, dtype=np.uint8)

    def begin(self, kind: type[Protocol], plan: Plan, values: Floats) -> None:
        self._agent = Agent(kind, plan, self._index, values)
        self._modem = MODEMS[kind.modem](plan, self._agent.setup)
        self._frame_samples = frame_samples(kind.modem, plan.frame)

    def _batches(self, samples: int) -> list[slice]:
        size = 1 if self._one_by_one else max(1, _SAMPLES_AT_ONCE // samples)
        return [slice(start, start + size) for start in range(0, len(self._radios), size)]

    def _adjust(self) -> None:
        """Retune only before transmitting: while others listen, the air must hold still."""
        wanted = zip(self._calibration.trim_hz.tolist(), self._gain_db.tolist(), strict=True)
        for row, setting in enumerate(wanted):
            if setting != self._applied[row]:
                self._radios[row].adjust(self._settings.frequency_hz + setting[0], setting[1])
                self._applied[row] = setting

    def transmit(
        self, cue: Cue | None = None, really_sent: Bools | None = None, absent: Sequence[int] = ()
    ) -> None:
        """`really_sent` overrides who is on the air, for a replay, whose captures are already made."""
        started = perf_counter()
        if cue is None:
            self._sent = self._agent.send(absent)
            if really_sent is not None:
                self._sent = replace(self._sent, sending=really_sent)
            self._sending = self._sent.sending
        else:
            self._sending = self._calibration.senders(cue)
        self._work_s = perf_counter() - started
        self._gain_db = self._calibration.rx_gain_db
        if cue is None and self._sent.straining.any():
            self._gain_db = np.where(
                self._sent.straining, self._calibration.strained_gain_db(), self._gain_db
            )
        self._adjust()
        self._own = []
        for batch in self._batches(self._frame_samples if cue is None else tones.SAMPLES):
            rows = batch.start + np.flatnonzero(self._sending[batch])
            own = None
            if len(rows):
                started = perf_counter()
                if cue is None:
                    frames, own = self._modem.modulate(self._sent[batch][self._sending[batch]])
                else:
                    frames = self._calibration.frames(cue, rows)
                self._work_s += perf_counter() - started
                for row, frame in zip(rows, frames, strict=True):
                    self._radios[row].transmit(frame)
            self._own.append(own)
        for row in np.flatnonzero(~self._sending).tolist():
            if cue is not None and cue.task == "noise":
                self._radios[row].silence()  # a leaking carrier would pass for a stranger
            else:
                self._radios[row].transmit(None)

    def listen(self, cue: Cue | None = None, keep: Callable[[int, Samples], None] | None = None) -> Telemetry:
        """`keep` is given each row's number and capture."""
        samples = self._frame_samples if cue is None else tones.SAMPLES
        parts: list[Telemetry] = []
        for batch, own in zip(self._batches(samples), self._own, strict=True):
            captures = np.stack([radio.capture(samples) for radio in self._radios[batch]])
            if keep is not None:
                for row, capture in enumerate(captures, batch.start):
                    keep(row, capture)
            if cue is not None:
                parts.append(self._calibration.hear(cue, batch, captures))
                continue
            started = perf_counter()
            received = self._modem.demodulate(captures, self._sent[batch], own)
            measured = {key: value for key, value in vars(received).items() if value is not None}
            parts.append(measured | {"clipped": meters.clipped_share(captures)})
            self._work_s += perf_counter() - started
        joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        if cue is not None:
            return joined
        started = perf_counter()
        clipped = np.where(self._gain_db > self._calibration.rx_gain_db, np.nan, joined.pop("clipped"))
        telemetry = self._agent.update(type(received)(**joined))
        work_s = (self._work_s + perf_counter() - started) / len(clipped)
        return telemetry | {"clipped": clipped, "work_s": np.full(len(clipped), work_s)}

    def silence(self) -> None:
        for radio in self._radios:
            radio.silence()
