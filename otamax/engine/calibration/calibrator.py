"""The controller's side of calibration. It only calls the steps; each node adjusts itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from baseband.arrays import Bools, Floats, Ints, decibels
from baseband.multitone import tones
from channel_sim.models.impairments import NOISE_AT_0_DB
from channel_sim.models.topology import Topology
from otamax.engine.interfaces import NodeGroup, RunListener
from otamax.formats.json_arrays import as_json_lists
from otamax.scenario.derive import crystals_err, frames_in, protocol_of
from otamax.scenario.loader import Scenario
from otamax.words import name_some
from sdr_node.link import Cue, turns_in_a_look
from sdr_node.modems import FrameFormat
from sdr_node.protocols import Ending
from sdr_node.telemetry import AlignTelemetry, Arrays, GainTelemetry, NoiseTelemetry, SurveyTelemetry

OCCUPIED_DB = 14.0  # a bin this far over the floor, or a floor that moves by `UNSTEADY_DB`, is an interferer
UNSTEADY_DB = 4.0
USABLE_SNR_DB = 0.0  # a link that counts for the hop bound
QUIET_FRAMES = 40  # long enough to meet bursts
WAVEFORM_QUIET_FRAMES = 16  # 65,536 samples give a user's waveform the noise's power to 0.4%
SILENCE = ("noise_power", "dc_offset_i", "dc_offset_q")  # what such a waveform is told

_MAX_LOOKS = 10  # for the gain
_PATIENCE = 4  # frames in which nobody new hears the beacon, before another node takes the lead
_MAX_LEADS = 4
_MEETINGS_IN_A_ROUND = 4  # each is a frame; more carriers than that take turns
_SURVEY_FRAMES = 6  # for each sender, to average over fading
_SAFE_DRIFT_HZ = 400.0  # at 1 MS/s; the gaps of every frame take up 490
_DRIFT_TO_ALLOW = 0.4  # of that, until the next alignment
_FIRST_CHECK, _RAREST_CHECK = 20, 320  # rounds between checks for drift
_STALE_S = 1.0  # of idling, after which the carriers are aligned again; warm crystals stay within 400 Hz
_FEWER_LANES = " The lanes of a vector need them within {:.0f} Hz. Try `frame.lanes: {}`."


@dataclass(frozen=True)
class Survey:
    """The links as the nodes measured them, with one sender at a time."""

    snr_db: Floats  # (receivers, senders); NaN where nothing was heard. The diagonal is the node's own leak.
    scatter_db: Floats  # of each link's level from frame to frame

    def links(self, least_db: float = -np.inf) -> Topology:
        """The surveyed links of at least `least_db`, with their SNRs as gains."""
        receivers, senders = np.nonzero(self.snr_db >= least_db)
        pairs = np.stack([senders, receivers], axis=1)
        return Topology.from_edges(len(self.snr_db), pairs, self.snr_db[receivers, senders])

    def unheard(self) -> Bools:
        """The senders that no other node heard."""
        others = np.isfinite(self.snr_db) & ~np.eye(len(self.snr_db), dtype=bool)
        return others.sum(axis=0) == 0

    def dependable_links(self) -> Topology:
        """The good links alone, unless the network needs the weak ones to hold together."""
        good, every = self.links(USABLE_SNR_DB), self.links()
        return good if len(good.parts) == len(every.parts) else every


@dataclass
class _Times:
    """The time since some alignment. Carriers drift alike whether the bench works or idles."""

    busy_s: float = 0.0
    idle_s: float = 0.0

    @property
    def busy_share(self) -> float:
        """The share of the drift that the rounds are charged with."""
        return self.busy_s / (self.busy_s + self.idle_s) if self.idle_s else 1.0


def _spread(moved_hz: Floats) -> float:
    return float(np.ptp(np.append(np.nan_to_num(moved_hz), 0)))


def occupied(quiet: Mapping[str, Floats]) -> Bools:
    """Who heard an interferer while all were silent."""
    return (quiet["peak_db"] > OCCUPIED_DB) | (quiet["noise_swing_db"] > UNSTEADY_DB)


class Calibrator:
    """Calls the steps of calibration, and decides when the carriers must be aligned again."""

    def __init__(
        self,
        group: NodeGroup,
        scenario: Scenario,
        listeners: Sequence[RunListener] = (),
        simulated: bool = False,
    ) -> None:
        """`simulated` says that the radios are those of the scenario's `channel`."""
        self._nodes, self._scenario, self._listeners = group, scenario, listeners
        self.found: dict[str, Floats] = {}  # the latest of each measurement, by node
        self.survey: Survey | None = None
        self.changed: dict[int, str] = {}  # what the radios did by themselves during it
        self._standing: list[str] = []  # warnings that hold until the next full calibration
        self._passing: list[str] = []
        self._interval = self._due_in = _FIRST_CHECK
        self._rounds = 0  # since the last full calibration
        self._is_due = True  # a full calibration is
        self._is_stale = False  # the alignment is, since a trial of many rounds
        self._lately, self._overall = _Times(), _Times()  # since the last alignment, and the last calibration
        self._drift_hz_per_s = 0.0  # as far as it is known
        self.expects_encounters = False  # of nodes that have never heard each other
        self._crystals_differ = not simulated or crystals_err(scenario)
        self._carriers = np.arange(len(group.present))  # the number of each node's, as `Cue` has them
        self._frames = 0
        self._meetings = 0  # frames of them so far
        self._in_use = frames_in(scenario)
        self._were_calibrated = self._were_aligned = np.zeros_like(
            group.present
        )  # when either last took place

    @property
    def _safe_hz(self) -> float:
        return _SAFE_DRIFT_HZ * self._scenario.radio.sample_rate_hz / 1e6 / self._in_use.cfo_sensitivity

    @property
    def _first_check(self) -> int:
        return max(_FIRST_CHECK // self._in_use.cfo_sensitivity**2, 1)

    @property
    def _has_short_frames(self) -> bool:
        return self._in_use.samples < tones.SAMPLES

    def use_frames(self, frames: FrameFormat) -> None:
        """Scale the time between drift checks to these frames.

        A frame L times as long sees L times the drift and bears an L-th, so checks come sooner.
        """
        longer, self._in_use = (self._in_use.cfo_sensitivity / frames.cfo_sensitivity) ** 2, frames
        self._due_in = min(int(longer * self._due_in), _RAREST_CHECK)
        self._interval = int(np.clip(longer * self._interval, 1, _RAREST_CHECK))

    def _frame(self, cue: Cue, kind: type[Arrays]) -> Arrays:
        self._frames += 1
        return self._nodes.calibrate(cue, kind)

    def take_frames(self) -> int:
        """The number of frames that calibration has spent since the last call."""
        frames, self._frames = self._frames, 0
        return frames

    def take_warnings(self) -> list[str]:
        passing, self._passing = self._passing, []
        return (
            self._standing
            + passing[:3]
            + ([f"... and {len(passing) - 3} more drifts."] if len(passing) > 3 else [])
        )

    def _tell(
        self, trial: int, round_: int, kind: str, found: dict[str, Floats], decimals: int | None = 3
    ) -> None:
        for listener in self._listeners:
            entry = {"trial": trial, "round": round_, "kind": kind}
            listener.calibrated(
                entry | {key: as_json_lists(values, decimals) for key, values in found.items()}
            )

    def _status(self, text: str) -> None:
        for listener in self._listeners:
            listener.status(text)

    def _warn(self, which: Bools, text: str) -> None:
        if (which := which & self._nodes.present).any():
            self._standing.append(text.format(name_some(self._scenario.names, which)))

    def forget(self) -> None:
        """Make the next trial begin with a full calibration, as after a join or a broken-off trial."""
        self._is_due = True

    def idled(self, seconds: float) -> None:
        self._lately.idle_s += seconds
        self._overall.idle_s += seconds

    def worked(self, seconds: float) -> None:
        """Note a round's time. Only its ratio to the idling counts, so a simulation may give air time."""
        self._lately.busy_s += seconds
        self._overall.busy_s += seconds

    @property
    def _has_idled(self) -> bool:
        """Whether the nodes have idled long enough for their carriers to drift apart at the known rate."""
        idle_s = self._lately.idle_s
        return (
            idle_s > _STALE_S / self._in_use.cfo_sensitivity
            or idle_s * self._drift_hz_per_s > _DRIFT_TO_ALLOW * self._safe_hz
        )

    def before_trial(self, trial: int, survey: bool = False) -> None:
        """Calibrate or align, if either is due.

        With `after_trial` and `ready_for_round`, this decides that at every level.
        """
        present = self._nodes.present
        if self._is_due or (present & ~self._were_calibrated).any():
            self.calibrate(trial, survey)
        elif self._is_stale or self._has_idled or (present & ~self._were_aligned).any():
            self.realign(trial, 0)

    def after_trial(self) -> None:
        """Mark the alignment as stale, unless the protocol ends by itself.

        Such a protocol takes few frames, so the checks between rounds suffice.
        """
        self._is_stale = protocol_of(self._scenario).ending is not Ending.BY_ITSELF

    def calibrate(self, trial: int, survey: bool = False, quiet_frames: int = 2) -> None:
        self.found, self._standing = {}, []
        self._were_calibrated = self._were_aligned = self._nodes.present.copy()
        if self._scenario.calibrate:
            self._status("choosing receive gains")
            self._choose_gains()
            self._status("aligning carriers")
            self._carriers = np.arange(len(self._carriers))
            self._warn(
                ~self._align() & (not self.expects_encounters),
                "{} did not follow the calibration beacon, and may be off frequency.",
            )
            self._first_trim_hz, self._rounds = self.found["trim_hz"], 0
            self._interval = self._due_in = self._first_check
        has_a_waveform = protocol_of(self._scenario).modem_class().is_user_waveform
        if self._scenario.calibrate or survey or has_a_waveform:
            self._status("measuring noise")
            frames = max(quiet_frames, WAVEFORM_QUIET_FRAMES) if has_a_waveform else quiet_frames
            is_for_a_warning = not (survey or has_a_waveform)  # the others go on to use the noise's power
            self.found |= self._listen_to_silence(
                frames, is_short=is_for_a_warning and self._has_short_frames
            )
            self._warn(occupied(self.found), "{} heard an interferer in the band.")
        if survey:
            self._status("surveying links")
            self.survey, self.changed = self._survey(), self._nodes.read_back()
            self.found |= {"link_snr_db": self.survey.snr_db, "link_scatter_db": self.survey.scatter_db}
        if survey and self._scenario.calibrate:
            self._align_after_survey()
        self._is_due, self._is_stale, self._drift_hz_per_s = False, False, 0.0
        self._lately, self._overall = _Times(), _Times()
        silence = {key: self.found.pop(key) for key in SILENCE if key in self.found}
        self._tell(trial, 0, "calibration", self.found)
        if has_a_waveform:
            self._tell(trial, 0, "silence", silence, decimals=None)  # a replay needs every digit

    def _choose_gains(self) -> None:
        turns = turns_in_a_look(self._scenario.radio.duplex, len(self._nodes.present))
        for look in range(_MAX_LOOKS):
            for turn in range(turns):
                cue = Cue("gain", restart=look == 0, turn=turn, turns=turns, is_short=self._has_short_frames)
                telemetry = self._frame(cue, GainTelemetry)
            if (telemetry.settled == 1)[self._nodes.present].all():
                break
        self.found |= {"rx_gain_db": telemetry.rx_gain_db, "headroom_db": telemetry.headroom_db}

    def _align(self) -> Bools:
        """Flood one node's carrier through the network. Returns who follows it, or has a follower."""
        group = self._nodes
        aligned = np.zeros_like(group.present)
        linked, tried = aligned.copy(), aligned.copy()
        for _ in range(_MAX_LEADS):
            if not len(candidates := np.flatnonzero(group.present & ~aligned & ~tried)):
                break
            lead, idle = int(candidates[self._carriers[candidates].argmin()]), 0
            carrier, tried[lead] = int(self._carriers[lead]), True
            restart = not linked.any()  # a lead that nobody heard must be free to follow the next one
            aligned = (aligned & (not restart)) | (np.arange(len(aligned)) == lead)
            while True:
                telemetry = self._frame(Cue("align", lead, restart, carrier=carrier), AlignTelemetry)
                followers = (telemetry.aligned == 1) & ~aligned
                aligned, linked = aligned | followers, linked | followers
                linked[lead] |= followers.any()
                self._carriers[followers] = carrier
                restart, idle = False, 0 if followers.any() else idle + 1
                if idle == _PATIENCE or aligned[group.present].all():
                    break
        self.found |= {"trim_hz": telemetry.trim_hz, "aligned": linked.astype(float)}
        return linked

    def _listen_to_silence(
        self, frames: int, is_diagnostic: bool = False, is_short: bool = False
    ) -> dict[str, Floats]:
        cues = (
            Cue(
                "noise",
                restart=frame == 0 and not is_diagnostic,
                is_diagnostic=is_diagnostic,
                is_short=is_short,
            )
            for frame in range(frames)
        )
        looks = [self._frame(cue, NoiseTelemetry) for cue in cues]
        noise, peak, peak_hz = np.stack([(look.noise_dbfs, look.peak_db, look.peak_hz) for look in looks], 1)
        loudest = np.argmax(np.nan_to_num(peak), axis=0), np.arange(noise.shape[1])
        # A capture in which no count flips does not show how coarse the converter is.
        noise = np.maximum(noise, np.max([look.step_dbfs for look in looks], axis=0))
        return {
            "noise_dbfs": noise.min(axis=0),
            "level_dbfs": decibels(np.mean([10 ** (look.level_dbfs / 10) for look in looks], axis=0)),
            "noise_swing_db": np.ptp(noise, axis=0),
            "peak_db": peak[loudest],
            "peak_hz": peak_hz[loudest],
        } | {key: getattr(looks[-1], key) for key in SILENCE}

    def _survey(self) -> Survey:
        count = len(self._nodes.present)
        looks = np.zeros((_SURVEY_FRAMES, count, count))
        for sender in np.flatnonzero(self._nodes.present):
            for look in looks:
                look[:, sender] = self._frame(Cue("survey", int(sender)), SurveyTelemetry).power
        power = looks.mean(axis=0)
        snr_db = np.where(power > 0, decibels(power) - self.found["noise_dbfs"][:, None], np.nan)
        return Survey(snr_db, np.std(decibels(np.maximum(looks, power / 100)), axis=0))

    def who_hears(self, sender: int) -> Bools:
        """Who hears this node's beacon over a link that counts, in one frame."""
        power = self._frame(Cue("survey", sender), SurveyTelemetry).power
        is_usable = decibels(power) - self.found.get("noise_dbfs", -np.inf) >= USABLE_SNR_DB
        return (power > 0) & is_usable & (np.arange(len(power)) != sender)

    def realign(self, trial: int, round_: int) -> float:
        """Align the carriers again. Returns how far they had drifted apart, in Hz."""
        idled, self._is_stale, self._lately = self._has_idled, False, _Times()
        self._were_aligned = self._nodes.present.copy()
        if not self._scenario.calibrate:
            return 0.0
        before, carriers = self.found["trim_hz"], self._carriers.copy()
        self._align()
        moved_hz = _spread(self._drift_hz(before, carriers))
        elapsed_s = max(self._overall.busy_s + self._overall.idle_s, _STALE_S)
        self._drift_hz_per_s = max(self._overall_drift_hz() - self._safe_hz / 2, 0) / elapsed_s
        self._tell(trial, round_, "realignment", {"trim_hz": self.found["trim_hz"]})
        if moved_hz > self._safe_hz and round_ > 0 and not idled:  # a drift in silence biases nothing
            self._passing.append(
                f"The carriers drifted {moved_hz:.0f} Hz apart in rounds "
                f"{max(1, round_ - self._interval + 1)} "
                f"to {round_}, which may have biased them. They were realigned. Let the radios warm up."
                + (
                    _FEWER_LANES.format(self._safe_hz, self._in_use.cfo_sensitivity // 2)
                    if self._in_use.has_lanes
                    else ""
                )
            )
        return moved_hz

    def _drift_hz(self, trim_hz: Floats, carriers: Ints) -> Floats:
        """Each node's drift since it had this trim and carrier.

        A step to another carrier never counts as drift.
        """
        moved_hz, changed = self.found["trim_hz"] - trim_hz, self._carriers != carriers
        self._first_trim_hz = self._first_trim_hz + np.where(changed, moved_hz, 0)
        return np.where(changed, 0, moved_hz)

    def _meet(self, trial: int, round_: int) -> None:
        """Bring groups that were aligned apart onto one carrier, so that they can read each other."""
        if not (self.expects_encounters and self._crystals_differ and self._scenario.calibrate):
            return
        before, carriers = self.found["trim_hz"], self._carriers.copy()
        offered = np.unique(carriers[self._nodes.present])[:-1]  # nobody would take the last
        for _ in offered[:_MEETINGS_IN_A_ROUND]:
            self._meetings += 1
            self._spread_carrier(int(offered[self._meetings % len(offered)]))
        if (self._carriers != carriers).any():
            self._drift_hz(before, carriers)
            self._tell(trial, round_, "realignment", {"trim_hz": self.found["trim_hz"]})

    def _spread_carrier(self, carrier: int) -> None:
        """Let the nodes on this carrier send the beacon, for as long as that wins them followers."""
        while (self._carriers[self._nodes.present] > carrier).any():
            telemetry = self._frame(Cue("meet", carrier=carrier), AlignTelemetry)
            if not (followers := (telemetry.aligned == 1) & (self._carriers != carrier)).any():
                return
            self._carriers[followers] = carrier
            self.found["trim_hz"] = np.where(followers, telemetry.trim_hz, self.found["trim_hz"])

    def ready_for_round(self, trial: int, rounds_done: int, has_common_rounds: bool) -> None:
        """Realign the carriers before a round, if that is due.

        Nodes that keep no common rounds are only interrupted after a pause.
        """
        if self._has_idled:
            self.realign(trial, rounds_done)
        if has_common_rounds:
            self._meet(trial, rounds_done)
            self._check_drift(trial, rounds_done)

    def _check_drift(self, trial: int, rounds_done: int) -> None:
        """Realign if a check is due, and plan the next: late on a steady bench, soon on a restless one."""
        if self._due_in == 0 and self._scenario.calibrate:
            lately = self._lately.busy_share
            # Weak links make each alignment a little off. Unlike drift, that does not add up.
            lately_hz = (lately * self.realign(trial, rounds_done) - self._safe_hz / 2) / self._interval
            overall_hz = self._overall.busy_share * self._overall_drift_hz() / max(self._rounds, 1)
            self._check_again_in(max(lately_hz, overall_hz), min(2 * self._interval, _RAREST_CHECK))
        self._due_in -= 1
        self._rounds += 1

    def _overall_drift_hz(self) -> float:
        return _spread(self.found["trim_hz"] - self._first_trim_hz)

    def _check_again_in(self, hz_per_round: float, most_rounds: int) -> None:
        lasts = _DRIFT_TO_ALLOW * self._safe_hz / max(hz_per_round, 0.01)
        self._due_in = self._interval = int(np.clip(lasts, 1, most_rounds))

    def _align_after_survey(self) -> None:
        """Align again after a survey, and plan the first check from the drift during it.

        A survey takes six frames for each node, in which cold crystals drift far.
        """
        self._align()
        frames = _SURVEY_FRAMES * self._nodes.present.sum()
        hz_per_sample = (self._overall_drift_hz() - self._safe_hz / 2) / (frames * tones.SAMPLES)
        self._check_again_in(hz_per_sample * self._in_use.samples, self._first_check)
        self._first_trim_hz = self.found["trim_hz"]

    def measure_interference(self) -> tuple[Floats, bool] | None:
        """Listen to the silent band for long enough to meet bursts.

        Gives each node's interference in dB over the noise that the links' SNRs refer to, or −∞, and
        whether it comes in bursts.
        """
        if not self._scenario.calibrate:
            return None
        quiet, gain_db = self._listen_to_silence(QUIET_FRAMES, is_diagnostic=True), self.found["rx_gain_db"]
        noise_dbfs = self.found["noise_dbfs"] if self.survey else decibels(NOISE_AT_0_DB**2) + gain_db
        level_db = np.where(occupied(quiet) & self._nodes.present, quiet["level_dbfs"] - noise_dbfs, -np.inf)
        return level_db, bool((quiet["noise_swing_db"] > UNSTEADY_DB).any())
