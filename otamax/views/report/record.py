"""`Record`, a stored run as programs and notebooks get it, with the report's figures."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from baseband.arrays import Floats
from channel_sim.models.topology import Topology
from otamax.errors import InputError
from otamax.notebook import html_table
from otamax.record.reader import (
    StoredRun,
    change_at,
    links_are_unknown,
    links_of,
    positions_at,
    presence,
    radios_of,
    read_run,
    scenario_of,
)
from otamax.scenario.derive import topology_of
from otamax.scenario.reach import with_snr
from otamax.words import provenance, radio_kinds

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Record(StoredRun):
    """A stored run. Open one with `load_record`.

    It has the nodes' `names`, the numbers of its `trials`, and their `results`. `array("x")` gives the states
    of every round, and `to_pandas()` all that the nodes measured.
    """

    def figures(self, trial: int = 0) -> dict[str, "Figure"]:
        """The report's figures by name: states, authorisation, error, network, paths, splits, spectrum."""
        from otamax.views.report.page import draw

        return draw(self, trial)

    def positions(self, trial: int = 0) -> Floats:
        """x, y and z in metres, as (rounds + 1, nodes, 3). Row k holds in round k, and row 0 at the start."""
        scenario, rows = scenario_of(self), len(presence(self, trial))
        return np.array([positions_at(self, scenario, trial, round_) for round_ in range(rows)])

    def links(self, trial: int = 0, round: int = 0) -> dict[tuple[str, str], float]:
        """Each link's level in dB, by sender and receiver. `link_measure` says what kind of level."""
        return self._by_names(self._links_in(trial, round)[0])

    def link_measure(self, trial: int = 0, round: int = 0) -> Literal["gain", "snr"]:
        """Whether the links' levels are gains or SNRs.

        A simulation stores gains over `channel.snr_db`, and a survey on radios measures SNRs.
        """
        return "snr" if self._links_in(trial, round)[1] else "gain"

    def link_snr_db(self, trial: int = 0, round: int = 0) -> dict[tuple[str, str], float]:
        """Each link's mean SNR, whichever the record stores."""
        links, is_surveyed = self._links_in(trial, round)
        return self._by_names(links if is_surveyed else with_snr(scenario_of(self), links))

    def _links_in(self, trial: int, round: int) -> tuple[Topology, bool]:
        """The links in this round, and whether they were surveyed."""
        if not 0 <= round < (rows := len(presence(self, trial))):
            raise InputError(f"{self.path}: trial {trial} has the rounds 0 to {rows - 1}, and not {round}.")
        if links_are_unknown(self, trial, round):
            raise InputError(f"{self.path}: the links are not known, since the run did not simulate the air.")
        moment = change_at(self, trial, round)
        if moment is not None and moment.has_links:
            return replace(moment.scene).links, False  # of a copy, lest the record keep every round's gains
        return links_of(self, trial) or (topology_of(scenario_of(self), trial), False)

    def _by_names(self, links: Topology) -> dict[tuple[str, str], float]:
        ends = zip(links.senders.tolist(), links.receivers.tolist(), links.gains_db.tolist(), strict=True)
        return {(self.names[sender], self.names[receiver]): gain_db for sender, receiver, gain_db in ends}

    def _repr_html_(self) -> str:
        origin = provenance(self.info["level"], radio_kinds(radios_of(self)))
        rows = [(r.trial, r.protocol, r.status, r.true_max, r.error, r.agreed_at) for r in self.results]
        header = ("trial", "protocol", "status", "target", "error", "agreed at")
        return html_table(f"{self.path}: {len(self.names)} nodes, {origin}", header, rows)


def load_record(path: str | Path) -> Record:
    """Open the folder that a run wrote. Raises InputError."""
    return Record(**vars(read_run(path)))
