"""What the observer gathers during a trial to explain it afterwards. It does not grow with the rounds."""

import math
from collections.abc import Mapping

import numpy as np

from baseband.arrays import Bools, Floats
from channel_sim.models.topology import Topology
from otamax.engine.verdict.partitions import Partitions, parts_among
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import usable
from otamax.words import TRY_HALF_DUPLEX, name_some
from sdr_node.radios import SelfTest
from sdr_node.telemetry import RoundTelemetry

_CLIPPED = 1e-3  # of a capture's samples: worth a warning
_BLINDED = 0.05  # and enough to hide a weak neighbour
_LEAST_GAIN_DB = 0.0  # no band lets a Pluto's gain go far below this
_WANTED_HEADROOM_DB = 18.0
_LATELY = 4  # rounds over which the SNR is averaged
_ERRORS_KEPT = 64
_SIGMA_EDGES = np.geomspace(1e-5, 1, 101)  # shares of the range
_BEST_ROUNDS = 0.05


class Evidence:
    """What the nodes measured in a trial, and what is known of their links. Arrays have shape (nodes,)."""

    def __init__(
        self, scenario: Scenario, links: Topology, calibration: Mapping[str, Floats], real: bool, noisy: bool
    ) -> None:
        """The links' gains are SNRs, infinite without noise. `real` says whether the radios are."""
        self._scenario, self.links, self.real = scenario, links, real
        unknown = np.full(links.nodes, np.nan)
        self.noisy = noisy
        self.partitions = Partitions()  # only while links may change
        self.links_change = False
        self.links_unknown = False  # they may have changed, on an air that the observer cannot see
        self.motion_is_idle = False  # nodes were moved, and the links do not depend on that
        self._usable, self._parts_of = links, np.zeros(0, dtype=bool)  # the nodes that `_parts` is of
        self._parts: list[list[int]] = []
        self.at_least_gain: Bools = calibration.get("rx_gain_db", unknown) <= _LEAST_GAIN_DB
        self.headroom_db = calibration.get("headroom_db", unknown)
        self.self_interference_db = np.nan_to_num(
            _self_interference_db(scenario, calibration), nan=-np.inf
        )  # over the noise
        self.interference_db = np.full(links.nodes, -np.inf)  # likewise, once someone has listened for it
        self.bursts = False  # whether that comes and goes
        self.changed: dict[int, str] = {}  # what each radio has done by itself
        self.unheard: Bools = np.zeros(links.nodes, dtype=bool)  # by every other node, in the survey
        self.self_tests: dict[int, SelfTest] = {}  # of the radios that nobody seems to have heard
        self.heard: Bools = np.zeros(links.nodes, dtype=bool)  # another node, at any time
        self.listened: Bools = np.full(links.nodes, scenario.radio.duplex == "full")  # in any round
        self.best_snr_db, self.late_snr_db = unknown, unknown  # as each node measured them
        self._clipped = np.zeros(links.nodes)  # the largest share of a capture
        self._error_at: dict[int, float] = {}  # the worst node's, at rounds spread over the run
        self._round, self._stride = 0, 1
        self._sigmas = np.zeros(len(_SIGMA_EDGES) - 1, dtype=int)  # a histogram

    def see_links(self, round_: int, times_s: tuple[float, float], links: Topology, present: Bools) -> None:
        """Note the links of a round, which began and ended at `times_s`."""
        kept = self._usable if links is self.links and self._parts else usable(self._scenario, links)
        if not (kept.has_the_links_of(self._usable) and np.array_equal(present, self._parts_of)):
            self._parts, self._parts_of = parts_among(kept, present), present.copy()
        self.links, self._usable, self.links_change = links, kept, True
        self.partitions.see(round_, *times_s, self._parts)

    def see(self, round_: int, telemetry: RoundTelemetry, error: float, with_sigmas: bool) -> None:
        heard, self._round = telemetry.heard == 1, round_
        self.heard, self.listened = self.heard | heard, self.listened | (telemetry.y == 0)
        if telemetry.snr_db is not None:
            snr_db = np.where(heard & np.isfinite(telemetry.snr_db), telemetry.snr_db, np.nan)
            before = np.where(np.isnan(self.late_snr_db), snr_db, self.late_snr_db)
            self.best_snr_db = np.fmax(self.best_snr_db, snr_db)
            self.late_snr_db = before + np.nan_to_num(snr_db - before) / _LATELY
        if round_ % self._stride == 0:
            self._error_at[round_] = error
        if len(self._error_at) > _ERRORS_KEPT:
            self._stride *= 2
            self._error_at = {k: error for k, error in self._error_at.items() if k % self._stride == 0}
        if telemetry.clipped is not None:
            self._clipped = np.fmax(self._clipped, telemetry.clipped)
        if telemetry.rx_gain_db is not None:
            self.at_least_gain = self.at_least_gain | (telemetry.rx_gain_db <= _LEAST_GAIN_DB)
        if telemetry.sigma is not None and with_sigmas:
            shares = telemetry.sigma[heard & np.isfinite(telemetry.sigma)] / np.ptp(self._scenario.range)
            self._sigmas += np.histogram(np.clip(shares, *_SIGMA_EDGES[[0, -1]]), _SIGMA_EDGES)[0]

    @property
    def blinded(self) -> Bools:
        return self._clipped > _BLINDED

    @property
    def loudest_to_itself(self) -> Bools:
        """The nodes whose self-interference is stronger than any link that reaches them."""
        strongest_db = np.full(self.links.nodes, -np.inf)
        np.maximum.at(strongest_db, self.links.receivers, self.links.gains_db)
        return self.self_interference_db > strongest_db

    def halfway_error(self) -> float:
        return self._error_at[min(self._error_at, key=lambda known: abs(known - self._round // 2))]

    def best_sigma(self) -> float | None:
        """The σ that the best twentieth of the rounds had, if there was noise."""
        best = np.searchsorted(np.cumsum(self._sigmas), _BEST_ROUNDS * self._sigmas.sum())
        return float(np.ptp(self._scenario.range) * _SIGMA_EDGES[best]) if best else None

    def clipping(self) -> list[str]:
        """A warning with its cause, if any converter clipped."""
        clipped, scenario = self._clipped > _CLIPPED, self._scenario
        if not clipped.any():
            return []
        if not scenario.calibrate:
            cause = "Nothing chose the receive gain. Try `calibrate: true`."
        elif scenario.radio.rx_gain_db is not None:
            cause = "The receive gain is set too high. Try `radio.rx_gain_db: null`."
        elif (clipped & self.at_least_gain).any():
            cause = self._too_strong(int(np.argmax(self._clipped * self.at_least_gain)))
        elif self.links_change or self.links_unknown:
            cause = "A neighbour came closer, most likely. A node lowers its gain after such a frame."
        else:
            cause = "The level rose after calibration, as in fading or a burst."
        return [f"The converter clipped at {name_some(scenario.names, clipped)}. {cause}"]

    def _too_strong(self, node: int) -> str:
        links, names = self.links, self._scenario.names
        arriving_db = np.where(links.receivers == node, links.gains_db, -np.inf)
        if self.loudest_to_itself[node]:
            return (
                f"The self-interference of {names[node]} is too strong for the least receive gain. "
                f"{TRY_HALF_DUPLEX}"
            )
        what = f"What reaches {names[node]}"
        if np.isfinite(arriving_db).any():
            what = f"The link from {names[links.senders[arriving_db.argmax()]]} to {names[node]}"
        excess_db = math.ceil(max(_WANTED_HEADROOM_DB - np.nan_to_num(self.headroom_db[node]), 1))
        softer = f" Or try `radio.tx_gain_db: {max(self._scenario.radio.tx_gain_db - excess_db, -89):g}`."
        fix = f"Weaken it by {excess_db} dB or more, with distance or an attenuator."
        if self.real:
            fix += softer
        return f"{what} is too strong for the least receive gain. {fix}"


def _self_interference_db(scenario: Scenario, calibration: Mapping[str, Floats]) -> Floats:
    if scenario.radio.duplex == "half":
        return np.full(len(scenario.nodes), -np.inf)
    if "link_snr_db" in calibration:
        return np.diag(calibration["link_snr_db"])
    by_node = np.array([node.self_interference_db for node in scenario.nodes], dtype=float)
    common = np.array(scenario.channel.self_interference_db, dtype=float)
    return scenario.channel.snr_db + np.where(np.isnan(by_node), common, by_node)
