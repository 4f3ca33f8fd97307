"""A batch of nodes with their radios: the two steps of a round, for calibration and for the protocol."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from baseband import meters
from baseband.arrays import FRAME_RMS, Bools, Floats, Ints, Samples, energy, keep_memory_mapped
from sdr_node.config.settings import FRAME_REACH, LEAST_TX_GAIN_DB, RadioSettings, Rules
from sdr_node.config.transmit_limits import Limits
from sdr_node.link.calibration import Bounds, Calibration, Cue, level_dbfs_of
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.in_turn import frames_of, runner_for
from sdr_node.radios.base import Device, PlainRack, Rack, Radio
from sdr_node.telemetry import RoundTelemetry, join

_SAMPLES_AT_ONCE = 1 << 17  # enough rows for the FFT to vectorise, few enough to stay in the cache
_NO_FRAMES = np.empty((0, 0), dtype=np.complex64)

T = TypeVar("T")
Keep = Callable[[int, Samples], None]
"""Takes a node's row and its capture. It is not called for a node that did not listen."""


def bounds_of(radio: Device, limits: Limits, settings: RadioSettings, reach: float = FRAME_REACH) -> Bounds:
    """The ranges of a radio's receive gain and trim. The radio must be configured."""
    return Bounds(radio.rx_gain_range_db, limits.trim_range_hz(settings, reach))


class Transceiver:
    """The radios of a batch of nodes, with their runner and their calibration.

    A node process has one radio here, and the simulator has all.
    """

    def __init__(
        self,
        radios: Sequence[Radio],
        settings: RadioSettings,
        index: Ints,
        one_by_one: bool = False,
        bounds: Sequence[Bounds] | None = None,
    ) -> None:
        """`one_by_one` rounds exactly as node processes do, which batches need not."""
        self._radios, self._settings, self._index, self._one_by_one = radios, settings, index, one_by_one
        self.calibration = Calibration(settings, index, bounds)
        self._applied: list[tuple[float, float] | None] = [None] * len(radios)
        self._deaf: Bools = np.zeros(len(radios), dtype=bool)  # captures nothing of this frame
        self._quiet: Bools = np.zeros(len(radios), dtype=bool)  # has its transmit gain fully down
        self._loaded_energy: Floats = np.zeros(len(radios))  # of each radio's frame, in full-power samples
        self._has_frames = True  # False once a pause or a calibration has taken the trial's off the air
        self.least_capture_samples = 0  # for a caller that reads more in a capture than the protocol's frame
        # The simulator replaces these with its threads, and a rack that they can share.
        self.spread: Callable[[Any, Any], Iterable[Any]] = map
        self.rack: Rack = PlainRack(radios)
        keep_memory_mapped()

    def begin(self, kind: type[Protocol], rules: Rules, values: Floats) -> None:
        self.runner = runner_for(kind, rules, self._index, values)
        self.runner.hand_over(self.calibration.silence)
        self.calibration.begin_trial()
        frames = frames_of(kind, rules)
        self._frame_samples, self._cfo_sensitivity = frames.samples, frames.cfo_sensitivity

    def _batches(self, samples: int) -> list[slice]:
        size = 1 if self._one_by_one else max(1, _SAMPLES_AT_ONCE // samples)
        return [slice(start, start + size) for start in range(0, len(self._radios), size)]

    def _adjust(self, gain_db: Floats) -> None:
        """Apply the trims and these gains to the radios.

        Call this only before transmitting: while others listen, the air must hold still.
        """
        self._gain_db = gain_db
        for row, setting in enumerate(zip(self.calibration.trim_hz.tolist(), gain_db.tolist(), strict=True)):
            if setting != self._applied[row]:
                self._radios[row].adjust(self._settings.frequency_hz + setting[0], setting[1])
                self._applied[row] = setting

    def _send_or_listen(self, sending: Bools) -> None:
        """In half duplex, mark the senders as deaf and turn the listeners' transmit gain down.

        A listener's own carrier would otherwise mask far nodes.
        """
        if self._settings.duplex == "full":
            return
        for row in np.flatnonzero(self._quiet == sending).tolist():
            self._radios[row].set_tx_gain(self._settings.tx_gain_db if sending[row] else LEAST_TX_GAIN_DB)
        self._deaf, self._quiet = sending, ~sending

    def _load(self, batch: slice, sending: Bools, frames: Samples, holding: Bools | None = None) -> None:
        """Load the senders' frames into their radios, and stop the other radios' frames.

        `frames` has a row for each sender of the batch. A radio that is `holding` is left as it is.
        """
        sends = sending[batch]
        changes = np.ones_like(sends) if holding is None else ~holding[batch]
        for row in np.flatnonzero(changes & ~sends).tolist():
            self._radios[batch.start + row].transmit(None)
            self._loaded_energy[batch.start + row] = 0
        if rows := (batch.start + np.flatnonzero(changes & sends)).tolist():
            loaded = frames if len(rows) == len(frames) else frames[changes[sends]]
            self._loaded_energy[rows] = energy(np.ascontiguousarray(loaded)) / FRAME_RMS**2
            self.rack.transmit(rows, loaded)

    def _hear(self, samples: int, work: Callable[[slice, Samples], T], keep: Keep | None = None) -> list[T]:
        capture = self.rack.listen(samples, self._deaf)

        def one(batch: slice) -> T:
            captures = capture(batch)
            if keep is not None:
                for row, samples in enumerate(captures, batch.start):
                    if not self._deaf[row]:
                        keep(row, samples)
            return work(batch, captures)

        spread = self.spread if keep is None else map  # captures are kept in order, by one thread
        return list(spread(one, self._batches(samples)))

    def transmit_cue(self, cue: Cue, absent: Sequence[int] = ()) -> None:
        self._has_frames = False
        self._adjust(self.calibration.rx_gain_db)
        self._send_or_listen(sending := self.calibration.senders(cue) & ~np.isin(self._index, absent))
        if cue.task == "noise":
            return self.silence()  # a leaking carrier would pass for an interferer
        for batch in self._batches(cue.samples):
            rows = batch.start + np.flatnonzero(sending[batch])
            self._load(batch, sending, self.calibration.frames(cue, rows) if len(rows) else _NO_FRAMES)

    def listen_to_cue(self, cue: Cue) -> Any:
        return join(self._hear(cue.samples, partial(self.calibration.hear, cue)))

    def transmit_control_frame(self, frames: Samples) -> None:
        """Every node sends a frame that is neither the protocol's nor a calibration's."""
        self._send_or_listen(everyone := np.ones(len(self._radios), dtype=bool))
        self._load(slice(0, len(everyone)), everyone, frames)

    def transmit(
        self, absent: Sequence[int] = (), really_sent: Bools | None = None, may_hold: bool = True
    ) -> None:
        """Begin a round: ask the protocol what to send, and load the frames into the radios.

        `really_sent` overrides who is on the air, as for a replay, whose captures are already made.

        Unless it `may_hold`, a node loads even a frame that it keeps. A pause before then changes nothing.
        """
        started = perf_counter()
        sent = self.runner.send(absent)
        self._sent = sent = sent if really_sent is None else replace(sent, sending=really_sent)
        self._work_s = perf_counter() - started
        self._adjust(self.calibration.gain_db(sent.boosting & (not self.runner.modem.is_user_waveform)))
        self._send_or_listen(sent.sending)
        holding = sent.holding if may_hold and (self._has_frames or sent.round == 0) else None
        self._has_frames = True
        self._sent_samples: dict[int, Samples | None] = {}

        def one(batch: slice) -> float:
            started, senders = perf_counter(), sent[batch].senders()
            frames, sent_samples = (
                self.runner.modem.modulate(senders) if len(senders.keys) else (_NO_FRAMES, None)
            )
            self._sent_samples[batch.start], work_s = sent_samples, perf_counter() - started
            self._load(batch, sent.sending, frames, holding)
            return work_s

        self._work_s += sum(self.spread(one, self._batches(self._frame_samples)))

    @property
    def sending(self) -> Bools:
        """Who is on the air in the round that `transmit` began."""
        return self._sent.sending

    def listen(self, keep: Keep | None = None) -> RoundTelemetry:
        """End the round: capture, demodulate and update, and then correct the tuning and the gain."""

        def one(batch: slice, captures: Samples) -> tuple[Any, Floats, Floats, float]:
            started = perf_counter()
            # A deaf node has captured nothing of its own frame, so there is nothing to cancel.
            sent_samples = self._sent_samples[batch.start] if self._settings.duplex == "full" else None
            heard = self.runner.modem.demodulate(
                captures[:, : self._frame_samples], self._sent[batch], sent_samples
            )
            return heard, meters.clipped_share(captures), level_dbfs_of(captures), perf_counter() - started

        samples = max(self._frame_samples, self.least_capture_samples)
        received, clipped, level_dbfs, work_s = zip(*self._hear(samples, one, keep), strict=True)
        self._work_s += sum(work_s)
        started = perf_counter()
        telemetry = self.runner.update(joined := join(received))
        if (error := self.runner.modem.cfo(self._sent, joined)) is not None:
            self.calibration.follow(error, self._cfo_sensitivity)
        listened = ~self._deaf & (self._gain_db <= self.calibration.rx_gain_db)  # and with no gain boost
        telemetry.clipped = np.where(listened, np.concatenate(clipped), np.nan)
        telemetry.rx_gain_db = self._gain_db.copy()
        telemetry.energy = np.where(self._quiet, 0.0, self._loaded_energy)
        if not self.runner.modem.is_user_waveform:
            self.calibration.keep_gain(np.concatenate(level_dbfs), telemetry.clipped, listened)
        telemetry.work_s = np.full(
            len(self._index), (self._work_s + perf_counter() - started) / len(self._index)
        )
        return telemetry

    def silence(self) -> None:
        self._has_frames = False
        self._loaded_energy[:] = 0
        for radio in self._radios:
            radio.silence()
