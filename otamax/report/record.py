"""A stored run as Python programs and notebooks get it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from baseband.arrays import Floats
from otamax.errors import InputError
from otamax.notebook import html_table
from otamax.record.reader import (
    StoredRun,
    change_at,
    links_are_unknown,
    links_of,
    positions_at,
    radios_of,
    read_run,
    scenario_of,
)
from otamax.scenario.derive import topology_of
from otamax.words import provenance, radio_kinds

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Record(StoredRun):
    def figures(self, trial: int = 0) -> dict[str, "Figure"]:
        """The report's figures by name: states, authorisation, error, network, paths, splits, spectrum."""
        from otamax.report.page import draw

        return draw(self, trial)

    def positions(self, trial: int = 0) -> Floats:
        """x, y and z in metres, as (rounds + 1, nodes, 3). Row k holds in round k, and row 0 at the start."""
        scenario, rows = scenario_of(self), len(self.array("x", trial))
        return np.array([positions_at(self, scenario, trial, round_) for round_ in range(rows)])

    def links(self, trial: int = 0, round: int = 0) -> dict[tuple[str, str], float]:
        """The mean gains in dB, by sender and receiver. Those that a bench surveyed are SNRs."""
        if not 0 <= round < (rows := len(self.array("x", trial))):
            raise InputError(f"{self.path}: trial {trial} has the rounds 0 to {rows - 1}, and not {round}.")
        if links_are_unknown(self, trial, round):
            raise InputError(f"{self.path}: the links are not known, since the run did not simulate the air.")
        moment = change_at(self, trial, round)
        if moment is not None and moment.has_links:
            links = replace(moment.scene).links  # of a copy, lest the record keep every round's gains
        else:
            links = stored[0] if (stored := links_of(self, trial)) else topology_of(scenario_of(self), trial)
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
