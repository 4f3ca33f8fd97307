"""A stored run as Python programs and notebooks get it."""

from pathlib import Path
from typing import TYPE_CHECKING

from otamax.notebook import html_table
from otamax.record.reader import StoredRun, radios_of, read_run
from otamax.words import provenance, radio_kinds

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Record(StoredRun):
    def figures(self, trial: int = 0) -> dict[str, "Figure"]:
        """The report's figures by name: states, authorisation, error, network and spectrum."""
        from otamax.report.page import draw

        return draw(self, trial)

    def _repr_html_(self) -> str:
        origin = provenance(self.info["level"], radio_kinds(radios_of(self)))
        rows = [(r.trial, r.protocol, r.status, r.true_max, r.error, r.agreed_at) for r in self.results]
        header = ("trial", "protocol", "status", "target", "error", "agreed at")
        return html_table(f"{self.path}: {len(self.names)} nodes, {origin}", header, rows)


def load_record(path: str | Path) -> Record:
    """Open the folder that a run wrote. Raises InputError."""
    return Record(**vars(read_run(path)))
