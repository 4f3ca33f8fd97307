"""A node's side of calibration. It sets its own gain and tuning from its own captures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from baseband import meters
from baseband.analog.frame import Layout, draw_roles
from baseband.arrays import Bools, Floats, Ints, Samples, clip, decibels, energy, hash64
from baseband.multitone.comb import TONES, comb_of
from baseband.multitone.tones import SAMPLES
from baseband.sync import beacon
from sdr_node.config.settings import MAX_NODES, Duplex, RadioSettings
from sdr_node.link.gain_keeper import BACK_OFF_DB, CONVERTER_LIMITED_DB, TARGET_DBFS, GainKeeper
from sdr_node.radios.base import USUAL_GAIN_RANGE_DB
from sdr_node.telemetry import AlignTelemetry, GainTelemetry, NoiseTelemetry, SurveyTelemetry

Task = Literal["gain", "align", "meet", "noise", "survey"]

START_GAIN_DB = 40.0
MAX_TRIM_PPM = 250.0  # two crystals that differ by more than this are not what was heard

# At a low gain the converter's noise hides weak neighbours. If the level holds steady, they get that room.
_STEADY_TARGET_DBFS, _STEADY_DB = -12.0, 1.0
_BLINDED = 0.01  # of the samples; more clipping hides the true level
_FORGET_DB = 0.1  # of the loudest capture, in each step of a node that keeps choosing its gain
_WORTH_A_NEW_GAIN_DB = 2.0
_WORTH_RETUNING = 6e-5  # of the sample rate
_NEAR = 4e-4  # of the sample rate: a beacon this close is met halfway, so that the bench does not creep up
_LOOKS = 3  # without clipping, before the gain counts as settled
_SHORT_SAMPLES = 1024  # which give a level to 0.14 dB
_MOST_TURNS = 2 * MAX_NODES.bit_length()


@dataclass(frozen=True)
class Cue:
    """One step of calibration, as the controller calls it."""

    task: Task
    lead: int = -1  # the node that starts an alignment, or sends in a survey
    restart: bool = False  # forget what earlier steps of this task found
    turn: Annotated[int, Meta(ge=0, lt=_MOST_TURNS)] = 0  # in a look for the gain, which has `turns`
    turns: Annotated[int, Meta(ge=1, le=_MOST_TURNS)] = 1
    # A carrier is numbered as the node that first had it. This is the lead's, or the one that sends to meet.
    carrier: Annotated[int, Meta(ge=0, lt=MAX_NODES)] = 0
    # A diagnosis must leave the phases of later beacons as they would have been.
    is_diagnostic: bool = False
    is_short: bool = False  # gain and noise need no more samples than a short frame has

    @property
    def samples(self) -> int:
        return _SHORT_SAMPLES if self.is_short else SAMPLES


def turns_in_a_look(duplex: Duplex, count: int) -> int:
    """The frames of one look for the gain.

    In full duplex all `count` nodes send at once. In half, they take two turns for each bit of a place.

    >>> [turns_in_a_look("half", count) for count in (2, 4, 5, 1000)]
    [2, 4, 6, 20]
    """
    return 1 if duplex == "full" else 2 * max(count - 1, 1).bit_length()


def has_the_turn(index: Ints, turn: int) -> Bools:
    """Who sends in a turn: those with a 0 in a bit of their place, and then those with a 1."""
    bit, digit = divmod(turn, 2)
    return index >> bit & 1 == digit


@dataclass(frozen=True)
class Bounds:
    """What the radio can do and what the node may do, each from the lowest to the highest."""

    rx_gain_db: tuple[float, float] = USUAL_GAIN_RANGE_DB
    trim_hz: tuple[float, float] = (-np.inf, np.inf)


class Calibration:
    """The receive gain, the tuning and the measured noise of each node of a batch."""

    def __init__(self, settings: RadioSettings, index: Ints, bounds: Sequence[Bounds] | None = None) -> None:
        """`bounds` has an entry for each node."""
        self._settings, self._index = settings, index
        bounds, most_hz = bounds or [Bounds()] * len(index), MAX_TRIM_PPM * 1e-6 * settings.frequency_hz
        self._gain_range_db = np.array([one.rx_gain_db for one in bounds])  # (nodes, 2)
        self._trim_range_hz = np.clip([one.trim_hz for one in bounds], -most_hz, most_hz)  # likewise
        fixed = settings.rx_gain_db
        self.rx_gain_db = np.full(len(index), START_GAIN_DB if fixed is None else fixed)
        self.trim_hz = np.zeros(len(index))
        self._aligned: Bools = np.zeros(len(index), dtype=bool)  # follows the lead's carrier
        self._carrier = np.array(index)  # the number of the one that it is tuned to
        self._keeper: GainKeeper | None = None  # once a calibration has chosen the gain
        self._loudest_db = np.full(len(index), -np.inf)  # of the captures so far, before the gain
        self._softest_db = np.full(len(index), np.inf)
        self._looks = np.zeros(len(index), dtype=int)  # that did not clip
        self._look_dbfs = np.zeros(len(index))  # the loudest capture of this look
        self._look_blinded: Bools = np.zeros(len(index), dtype=bool)  # whether any of its captures clipped
        self._steps = 0
        self.silence = meters.Silence(len(index))  # as of the last calibration

    def gain_db(self, boosting: Bools) -> Floats:
        """Each node's receive gain. A boost lifts a far neighbour out of the noise, and clips a near one."""
        raised = boosting & (self._settings.rx_gain_db is None)
        return np.where(raised, np.maximum(self.rx_gain_db, CONVERTER_LIMITED_DB), self.rx_gain_db)

    def follow(self, error: Floats, cfo_sensitivity: int = 1) -> None:
        """Meet the others' carrier halfway, once it is far enough off to be worth retuning."""
        if (worth_it := np.abs(error) > _WORTH_RETUNING / cfo_sensitivity).any():
            self._retune(np.flatnonzero(worth_it), error[worth_it] / 2)

    def follow_beacons(self, captures: Samples) -> Bools:
        """Tune up to any higher beacon. So with no lead, the carriers agree as the values do.

        Returns who has found a beacon on another carrier, higher or lower.
        """
        seen = beacon.find(captures)
        rows = np.flatnonzero(seen.certain & (seen.offset > -_NEAR))
        self._retune(rows, np.where(seen.offset > _NEAR, seen.offset, seen.offset / 2)[rows])
        return seen.certain & (np.abs(seen.offset) > _NEAR)

    def _retune(self, rows: Ints, offset: Floats) -> Ints:
        """Move these rows' trims by `offset` where the limits allow, and return the rows that moved.

        All tuning passes here. `offset` is a share of the sample rate.
        """
        wanted_hz = np.rint(self.trim_hz[rows] + offset * self._settings.sample_rate_hz)
        lowest_hz, highest_hz = self._trim_range_hz[rows].T
        allowed = (lowest_hz <= wanted_hz) & (wanted_hz <= highest_hz)
        self.trim_hz[rows[allowed]] = wanted_hz[allowed]
        return rows[allowed]

    def begin_trial(self) -> None:
        if self._keeper is None and self._look_dbfs.any() and self._settings.rx_gain_db is None:
            self._keeper = GainKeeper(self.rx_gain_db, self._settings.duplex)
        if self._keeper is not None:
            self._keeper.begin_trial()

    def keep_gain(self, level_dbfs: Floats, clipped: Floats, listened: Bools) -> None:
        """Correct the gain under a controller, from each capture's level and its share of clipped samples."""
        if self._keeper is not None:
            wanted_db = self._keeper.next_gain_db(self.rx_gain_db, level_dbfs, clipped > _BLINDED, listened)
            self._set_gain(slice(None), wanted_db)

    def track_gain(self, captures: Samples) -> None:
        """Let the gain follow the loudest recent capture, where there is no controller."""
        level_dbfs, blinded = _levels(captures)
        input_db = np.where(blinded, TARGET_DBFS + BACK_OFF_DB, level_dbfs) - self.rx_gain_db
        self._loudest_db = np.maximum(self._loudest_db - _FORGET_DB, input_db)
        wanted = np.rint(TARGET_DBFS - self._loudest_db)
        self._set_gain(
            slice(None),
            np.where(np.abs(wanted - self.rx_gain_db) > _WORTH_A_NEW_GAIN_DB, wanted, self.rx_gain_db),
        )

    def _set_gain(self, rows: slice, wanted_db: Floats) -> None:
        """Set these rows' receive gains within their range, unless the settings fix the gain.

        All choices of gain pass here.
        """
        if self._settings.rx_gain_db is None:
            self.rx_gain_db[rows] = clip(wanted_db, *self._gain_range_db[rows].T)

    def senders(self, cue: Cue) -> Bools:
        """Start a step, and say who transmits in it."""
        self._steps += not cue.is_diagnostic
        if cue.task == "gain" and cue.restart:
            self._loudest_db[:], self._softest_db[:], self._looks[:] = -np.inf, np.inf, 0
            self._carrier, self._keeper = np.array(self._index), None
        if cue.task == "noise" and cue.restart:
            self.silence = meters.Silence(len(self._index))
        if cue.task == "meet":
            return self._carrier == cue.carrier
        if cue.task == "align":
            self._aligned = (self._aligned & (not cue.restart)) | (self._index == cue.lead)
            return self._aligned.copy()
        if cue.task != "gain":
            return self._index == cue.lead
        if cue.turn == 0:
            self._look_dbfs[:], self._look_blinded[:] = -np.inf, False
        return has_the_turn(self._index, cue.turn) | (self._settings.duplex == "full")

    def frames(self, cue: Cue, rows: Ints) -> Samples:
        keys = hash64(self._index[rows], self._steps, 2)
        if cue.task != "gain":
            return beacon.build(keys)
        if cue.is_short:
            all_tones = np.broadcast_to(np.arange(TONES), (len(rows), TONES))
            return comb_of(cue.samples).synthesise(all_tones, np.ones(all_tones.shape), keys)
        layout = Layout(cue.samples)
        return layout.build(layout.symbols(keys), draw_roles(0, self._steps), np.ones(len(rows)), 1.0)

    def hear(self, cue: Cue, rows: slice, captures: Samples) -> object:
        if cue.task == "gain":
            return self._look(cue, rows, captures)
        if cue.task == "noise":
            return self._measure_noise(cue, rows, captures)
        if cue.task == "align":
            return self._align(cue, rows, captures)
        if cue.task == "meet":
            return self._meet(cue, rows, captures)
        return self._survey(cue, rows, captures)

    def _measure_noise(self, cue: Cue, rows: slice, captures: Samples) -> NoiseTelemetry:
        if not cue.is_diagnostic:
            self.silence.add(rows, captures)
        quiet, dc_offset = meters.measure_quiet(captures), self.silence.dc_offset[rows].copy()
        return NoiseTelemetry(
            quiet.noise_dbfs,
            quiet.level_dbfs,
            quiet.step_dbfs,
            quiet.peak_db,
            quiet.peak_offset * self._settings.sample_rate_hz,
            self.silence.noise_power[rows].copy(),
            dc_offset.real,
            dc_offset.imag,
        )

    def _survey(self, cue: Cue, rows: slice, captures: Samples) -> SurveyTelemetry:
        """Measure the beacon's power at each node.

        A sender's own beacon may clip too hard to be found, and then counts as at least as loud as the
        capture.
        """
        level_dbfs, blinded = _levels(captures)
        power, is_self = beacon.find(captures).power, blinded & (self._index[rows] == cue.lead)
        return SurveyTelemetry(np.where(is_self, np.maximum(power, 10 ** (level_dbfs / 10)), power))

    def _look(self, cue: Cue, rows: slice, captures: Samples) -> GainTelemetry:
        """Take in one turn of a look for the gain. After the last turn, the loudest one sets the gain."""
        level_dbfs, blinded = _levels(captures)
        self._look_dbfs[rows] = level_dbfs = np.maximum(self._look_dbfs[rows], level_dbfs)
        self._look_blinded[rows] = blinded = self._look_blinded[rows] | blinded
        if cue.turn < cue.turns - 1:
            return GainTelemetry(np.zeros_like(blinded), self.rx_gain_db[rows].copy(), -level_dbfs)
        return self._choose_gain(rows, level_dbfs, blinded)

    def _choose_gain(self, rows: slice, level_dbfs: Floats, blinded: Bools) -> GainTelemetry:
        gain = self.rx_gain_db[rows].copy()
        self._looks[rows] += ~blinded
        input_db = np.where(blinded, np.nan, level_dbfs - gain)
        self._loudest_db[rows] = loudest_db = np.fmax(self._loudest_db[rows], input_db)
        self._softest_db[rows] = np.fmin(self._softest_db[rows], input_db)
        settled = self._looks[rows] >= _LOOKS
        steady = settled & (loudest_db - self._softest_db[rows] < _STEADY_DB)
        higher = np.minimum(_STEADY_TARGET_DBFS - loudest_db, CONVERTER_LIMITED_DB)
        wanted = np.maximum(TARGET_DBFS - loudest_db, np.where(steady, higher, -np.inf))
        self._set_gain(rows, np.where(blinded, gain - BACK_OFF_DB, np.floor(wanted)))
        loudest_dbfs = np.where(blinded, level_dbfs, self._loudest_db[rows] + self.rx_gain_db[rows])
        settled |= blinded & (self.rx_gain_db[rows] == gain)
        return GainTelemetry(settled, self.rx_gain_db[rows].copy(), -loudest_dbfs)

    def _align(self, cue: Cue, rows: slice, captures: Samples) -> AlignTelemetry:
        """Tune each node that is not yet aligned to the beacon, if it hears one.

        Aligned nodes repeat the beacon, so the lead's carrier spreads by one hop in each frame.
        """
        waiting = np.flatnonzero(~self._aligned[rows])
        if len(waiting):
            seen = beacon.find(captures[waiting])
            followers = self._retune(rows.start + waiting[seen.found], seen.offset[seen.found])
            self._aligned[followers], self._carrier[followers] = True, cue.carrier
        return AlignTelemetry(self._aligned[rows].copy(), self.trim_hz[rows].copy())

    def _meet(self, cue: Cue, rows: slice, captures: Samples) -> AlignTelemetry:
        """Tune each node to the cue's carrier, if it hears that one and its own has a higher number."""
        waiting = np.flatnonzero(self._carrier[rows] > cue.carrier)
        if len(waiting):
            seen = beacon.find(captures[waiting])
            followers = self._retune(rows.start + waiting[seen.certain], seen.offset[seen.certain])
            self._carrier[followers] = cue.carrier
        return AlignTelemetry(self._carrier[rows] == cue.carrier, self.trim_hz[rows].copy())


def level_dbfs_of(captures: Samples) -> Floats:
    return decibels(energy(captures) / captures.shape[1])


def _levels(captures: Samples) -> tuple[Floats, Bools]:
    """Each capture's level in dBFS, and whether clipping hides it."""
    return level_dbfs_of(captures), meters.clipped_share(captures) > _BLINDED
