"""Names the one cause that kept a trial from the maximum, by the evidence, and what would help."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baseband.arrays import Bools, Floats
from channel_sim.models.topology import Topology
from otamax.engine.advice import remedies
from otamax.engine.advice.bottleneck import Bottleneck, find_bottleneck
from otamax.engine.verdict.evidence import Evidence
from otamax.scenario.derive import crystals_err, protocol_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import dependable, usable
from otamax.words import TRY_HALF_DUPLEX, describe_parts, name_some
from sdr_node.protocols import Ending

_MISSING_DB = -40.0  # advice calls a link below this SNR missing, and not weak: no setting makes up for it
_ANALOG_MARGIN_DB = 10.0  # below this, one hop alone costs the analog protocols about 1% of the range
_DIGITAL_MARGIN_DB = 3.0
_SPARE_DB = 10.0  # advice asks for this much more, for fading
_FADED_DB = 8.0  # both below this SNR, and this far below the best that the node has measured
_ROUNDS_PER_HOP = 8  # that the analog protocols need, and 3 that the others do
_STEPS_PER_HOP = 3
_HALF_DUPLEX_COST = 2  # times as many
_STILL_FALLING = 1.3  # the error halfway over that at the end
_STARVED_DB = 30.0  # of headroom, where calibration leaves 12 to 18


@dataclass(frozen=True)
class Shortfall:
    """A trial that did not agree. Values and distances are signed as for a maximum."""

    scenario: Scenario
    evidence: Evidence
    values: Floats
    short: Floats  # each node's distance below the target; NaN for a lost one
    tolerance: float

    def explain(self) -> list[str]:
        """The first cause that fits. The order is from the plainest evidence to the vaguest."""
        unproved = self._needs_everyone and not (self.short < -self.tolerance).any()
        if not len(self._holders) or not (self._behind.any() or unproved):
            return []  # the best value was lost, or a node is over it, and other warnings say so
        for cause in (
            self._blinded_by_itself,
            self._missing_links,
            self._no_calibration,
            self._no_time,
            self._receive_gain,
            self._poor_link,
            self._fade,
            self._still_rising,
            self._hops,
        ):
            if found := cause():
                return [found.strip()]
        return [f"No single cause stands out: the links that matter look good. {self._effort}".strip()]

    @cached_property
    def _present(self) -> Bools:
        return ~np.isnan(self.short)

    @cached_property
    def _behind(self) -> Bools:
        return self.short > self.tolerance

    @cached_property
    def _holders(self) -> np.ndarray:
        return np.flatnonzero((self.values == np.nanmax(self.values)) & self._present)

    @cached_property
    def _needs_everyone(self) -> bool:
        """Whether the protocol checks its result, which passes only if every node reaches every other."""
        return protocol_of(self.scenario).checks_result()

    @property
    def _ends_by_itself(self) -> bool:
        """Whether the protocol ends by itself, so that more rounds are of no use."""
        return protocol_of(self.scenario).ending is Ending.BY_ITSELF

    @cached_property
    def _links(self) -> Topology:
        return self.evidence.links.among(self._present).above(_MISSING_DB)

    @cached_property
    def _farthest(self) -> int:
        """The hops from the holders to the farthest node that is behind.

        They are counted over the best links that reach all such nodes.
        """
        choices = (dependable(self.scenario, self._links), usable(self.scenario, self._links), self._links)
        hops = (links.distances(self._holders)[self._behind].max(initial=0) for links in choices)
        return int(next(filter(np.isfinite, hops)))

    @property
    def _effort(self) -> str:
        if self.evidence.bursts and not self._ends_by_itself:
            return remedies.more_rounds(self.scenario)  # a longer frame would meet more bursts
        return remedies.more_effort(self.scenario)

    def _name(self, which: Bools) -> str:
        return name_some(self.scenario.names, which)

    def _parts(self, links: Topology) -> list[list[int]]:
        return [part for part in links.parts if self._present[part].any()]

    def _suffices(self, links: Topology) -> bool:
        if self._needs_everyone:
            return len(self._parts(links)) == 1
        return bool(np.isfinite(links.distances(self._holders)[self._behind]).all())

    def _blinded_by_itself(self) -> str | None:
        """A warning if a node's self-interference clips its converter at the least gain.

        This cause comes before missing links, since a survey finds no links at such a node.
        """
        evidence = self.evidence
        blinded = evidence.blinded & evidence.at_least_gain & evidence.loudest_to_itself
        if not blinded.any():
            return None
        return (
            f"Self-interference limited this run: at {self._name(blinded)}, it clips the converter at the "
            f"least receive gain. {TRY_HALF_DUPLEX}"
        )

    def _missing_links(self) -> str | None:
        links = self._links
        if self._suffices(links):
            return None
        hears, is_heard = (
            np.bincount(ends, minlength=links.nodes) > 0 for ends in (links.receivers, links.senders)
        )
        cut_off = self._behind & np.isinf(links.distances(self._holders))
        deaf = ~hears & (self._present if self._needs_everyone else cut_off)
        unheard = ~is_heard & (self._present if self._needs_everyone else self.short == np.nanmin(self.short))
        if deaf.any():
            gap = f"{self._name(deaf)} {'hears' if deaf.sum() == 1 else 'hear'} nobody"
        elif unheard.any():
            gap = f"nobody hears {self._name(unheard)}"
        else:
            gap = f"no path leads both ways between {describe_parts(self._parts(links), self.scenario.names)}"
        return f"Missing links limited this run: {gap}, so the network is not strongly connected. Add links."

    def _no_calibration(self) -> str | None:
        scenario = self.scenario
        if (
            scenario.calibrate
            or not self.evidence.noisy
            or not (crystals_err(scenario) or self.evidence.real)
        ):
            return None
        return "Carriers that were never aligned limited this run. Try `calibrate: true`."

    def _no_time(self) -> str | None:
        needed = self._farthest * (_ROUNDS_PER_HOP if remedies.is_analog(self.scenario) else _STEPS_PER_HOP)
        needed *= _HALF_DUPLEX_COST if self.scenario.radio.duplex == "half" else 1
        if self._ends_by_itself or (self.scenario.rounds >= needed and self.evidence.noisy):
            return None
        more = (
            f"Try `rounds: {2 * needed}`."
            if needed > self.scenario.rounds
            else remedies.more_rounds(self.scenario)
        )
        return (
            "Too few rounds limited this run: "
            f"nodes are up to {self._farthest} hops from the best value. {more}"
        )

    def _receive_gain(self) -> str | None:
        evidence, fixed_db = self.evidence, self.scenario.radio.rx_gain_db
        if fixed_db is None and (saturated := evidence.blinded & evidence.at_least_gain).any():
            return (
                "Clipping limited this run: "
                f"{self._name(saturated)} cannot lower the receive gain any further."
            )
        if fixed_db is None or not (evidence.blinded | (evidence.headroom_db > _STARVED_DB)).any():
            return None
        flaw = "too high" if evidence.blinded.any() else "too low"
        return f"The receive gain limited this run: {fixed_db:g} dB is {flaw}. Try `radio.rx_gain_db: null`."

    def _poor_link(self) -> str | None:
        evidence = self.evidence
        if not evidence.noisy:
            return None
        link = find_bottleneck(
            self._links, evidence.interference_db, evidence.self_interference_db, self._suffices
        )
        needed_db = _ANALOG_MARGIN_DB if remedies.is_analog(self.scenario) else _DIGITAL_MARGIN_DB
        return self._describe(link, needed_db - link.margin_db) if link.margin_db < needed_db else None

    def _describe(self, link: Bottleneck, lacking_db: float) -> str:
        sender, receiver, loudest = (
            self.scenario.names[n] for n in (link.sender, link.receiver, link.loudest)
        )
        against = f"{_relative(link.level_db - link.snr_db)} its link from {sender}"
        if link.disturbance == "interference":
            move = "Move to a quieter frequency, or use cables. " if self.evidence.real else ""
            return (
                f"Interference limited this run: in silence, {receiver} heard a signal {against}. "
                f"{move}{self._effort}"
            )
        if link.disturbance == "neighbour":
            return (
                f"Radios close together limited this run: {receiver} hears {loudest} {against}. "
                f"Move them apart. {self._effort}"
            )
        if link.disturbance == "self-interference":
            return (
                f"Self-interference limited this run: {receiver} hears itself {against}. "
                f"{TRY_HALF_DUPLEX} Or part its antennas."
            )
        from_rssi = self.scenario.link_origin.counts_from == "dBm" and not self.evidence.real
        floor = "`topology.noise_dbm`" if from_rssi else "the noise"
        strongest_db = self._links.gains_db.max()
        remedy = (
            remedies.more_power(self.scenario, lacking_db + _SPARE_DB, strongest_db, self.evidence.real)
            or self._effort
        )
        return (
            "Weak links limited this run: "
            f"that from {sender} to {receiver} is {_relative(link.snr_db)} {floor}. {remedy}"
        )

    def _fade(self) -> str | None:
        """A warning if nodes that are behind were in a lasting fade, which mean gains do not show."""
        late_db, best_db = self.evidence.late_snr_db, self.evidence.best_snr_db
        faded = self._behind & (late_db < np.minimum(_FADED_DB, best_db - _FADED_DB))
        if not faded.any() or not (self.evidence.real or self.scenario.channel.fading == "static"):
            return None
        return (
            f"Weak links limited this run: {self._name(faded)} heard the last senders at as little as "
            f"{late_db[faded].min():.0f} dB SNR, as in a fade. Move the antennas. {self._effort}"
        )

    def _still_rising(self) -> str | None:
        halfway, worst = self.evidence.halfway_error(), float(np.nanmax(self.short))
        if self._ends_by_itself or halfway <= _STILL_FALLING * worst:
            return None
        return (
            f"Too few rounds limited this run: the worst node was {halfway:.3g} short halfway, "
            f"and {worst:.3g} at the end. {remedies.more_rounds(self.scenario)}"
        )

    def _hops(self) -> str | None:
        if self._farthest < 2 or not remedies.is_analog(self.scenario):
            return None
        return (
            "Hops limited this run: "
            f"nodes are up to {self._farthest} hops from the best value, and the noise "
            f"guard leaves each a little short of the one before. {self._effort}"
        )


def _relative(level_db: float) -> str:
    return f"{abs(level_db):.0f} dB {'over' if level_db >= 0 else 'under'}"
