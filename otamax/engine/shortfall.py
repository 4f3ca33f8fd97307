"""Says what kept a trial from the maximum, and what would help."""

from dataclasses import dataclass, replace

import numpy as np

from baseband.arrays import Bools, Floats
from channel_sim.topology import Topology
from otamax.scenario.loader import Scenario
from otamax.words import name_some

_ANALOG_SNR_DB = 15.0  # below this, one hop alone costs the analog protocols about 1% of the range
_DIGITAL_SNR_DB = 3.0
_MASKED_DB = 35.0  # below a receiver's strongest link, its converter and that sender's distortion hide a link
_FADED_DB = 8.0  # both below this SNR, and this far below the best that the node has measured
_ROUNDS_PER_HOP = 8
_CROWD = 12  # neighbours, whose own symbols are noise to each other


@dataclass(frozen=True)
class Shortfall:
    """A trial that did not agree. Values and distances are signed as for a maximum."""

    scenario: Scenario
    links: Topology  # gains are SNRs; infinite without noise
    values: Floats
    short: Floats  # each node's distance below the target; NaN for a lost one
    tolerance: float
    rounds: int
    halfway_short: float  # the worst node's, when half the rounds were done
    jammed: Bools | None  # who hears an interferer while all are silent; None if nobody listened
    best_snr_db: Floats  # as each node measured it; NaN if it never did
    late_snr_db: Floats  # in its last few rounds, when mostly the leaders send

    def _name(self, which: Bools) -> str:
        return name_some(self.scenario.names, which)

    def _hops(self, links: Topology) -> Floats:
        return links.distances(np.flatnonzero(self.values == np.nanmax(self.values)))

    def _channel_causes(self, least_db: float, behind: Bools, weak_advice: str) -> list[str]:
        links, causes = self.links, []
        reached = np.isfinite(self._hops(links))
        if (cut_off := behind & ~reached).any():
            causes.append(f"No path leads from the best value to {self._name(cut_off)}. Add links.")
        if self.jammed is not None and self.jammed.any():
            causes.append(
                f"Interference limited this run: {self._name(self.jammed)} heard it while all were silent. "
                "Try another radio.frequency_hz, cables, or a higher radio.tx_gain_db."
            )
        if (weak := behind & reached & np.isinf(self._hops(links.above(least_db)))).any():
            causes.append(
                f"Weak links limited this run: every path to {self._name(weak)} has one below "
                f"{least_db:g} dB SNR. Raise radio.tx_gain_db (channel.snr_db in a simulation), "
                f"{weak_advice}."
            )
        if np.isfinite(links.gains_db).all():
            strongest = np.full(links.nodes, -np.inf)
            np.maximum.at(strongest, links.receivers, links.gains_db)
            below = replace(links, gains_db=links.gains_db - strongest[links.receivers])
            clear = below.above(-_MASKED_DB)
            if (behind & reached & np.isinf(self._hops(clear))).any() or len(clear.parts) > len(links.parts):
                masked = np.bincount(links.receivers, below.gains_db < -_MASKED_DB, links.nodes) > 0
                causes.append(
                    f"Radios close together limited this run: at {self._name(masked)}, "
                    "a near neighbour is over "
                    f"{_MASKED_DB:g} dB stronger than a far one, and masks it. Move them apart."
                )
        return causes

    def _holder_lost(self) -> bool:
        return bool(np.isnan(self.short[self.values == np.nanmax(self.values)]).all())

    def of_floods(self) -> list[str]:
        """For a protocol that ends by itself."""
        if self._holder_lost():
            return []
        causes = self._channel_causes(_DIGITAL_SNR_DB, ~np.isnan(self.short), "or bring the radios closer")
        return causes or [
            "Too many frames were lost to fading, clipping or the nodes' own leak. "
            "Raise `attempts` or `hops`."
        ]

    def of_steps(self) -> list[str]:
        """For a free-running protocol."""
        if self._holder_lost():
            return []
        causes = self._channel_causes(
            _DIGITAL_SNR_DB, self.short > self.tolerance, "or bring the radios closer"
        )
        return [*causes, "Too few rounds limited this run: the nodes used up their steps. Raise `rounds`."]

    def of_rounds(self) -> list[str]:
        """For a protocol that runs for a given number of rounds."""
        behind = self.short > self.tolerance
        if not behind.any() or self._holder_lost():
            return []
        causes = self._channel_causes(_ANALOG_SNR_DB, behind, "raise frame.samples, or use `exact`")
        faded = behind & (self.late_snr_db < np.minimum(_FADED_DB, self.best_snr_db - _FADED_DB))
        if faded.any() and not causes:  # the links' mean gains do not show a lasting fade
            causes.append(
                f"Weak links limited this run: {self._name(faded)} heard the last senders at as little as "
                f"{self.late_snr_db[faded].min():.0f} dB SNR, as in a fade. Move the antennas, "
                "raise frame.samples, or use `exact`."
            )
        worst, hops = float(np.nanmax(self.short)), self._hops(self.links)[behind]
        farthest = int(hops[np.isfinite(hops)].max(initial=0))
        noisy = bool(np.isfinite(self.links.gains_db).all())
        if farthest and (
            self.halfway_short > 1.3 * worst or self.rounds < _ROUNDS_PER_HOP * farthest or not noisy
        ):
            causes.append(
                f"Too few rounds limited this run: the worst node was {self.halfway_short:.3g} short halfway "
                f"and {worst:.3g} at the end, after {self.rounds}. Raise `rounds`."
            )
        if farthest > 1 and noisy and self.rounds >= _ROUNDS_PER_HOP * farthest:
            causes.append(
                f"Hops limited this run: nodes are up to {farthest} hops from the best value, and the noise "
                "guard leaves each a little short of the one before. Raise frame.samples, or use `exact`."
            )
        if causes:
            return causes
        crowded = np.bincount(self.links.receivers).max() >= _CROWD
        cause = "Many simultaneous senders" if crowded else "Echoes, distortion or the nodes' own leak"
        cause = cause if self.jammed is not None else f"Interference, {cause.lower()}"
        return [
            f"{cause} probably limited this run: the links are good, but σ stayed high. "
            "Raise `rounds` or frame.samples, or use `exact`."
        ]
