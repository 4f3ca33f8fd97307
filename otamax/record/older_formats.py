"""What records of earlier formats leave unsaid."""

import numpy as np

from baseband.arrays import Floats
from baseband.legacy.fixed_frame.frame import IS_DATA, Layout
from otamax.formats.text.tree import Item
from otamax.scenario.loader import Scenario
from otamax.scenario.loading.changes import Change


def absent_columns(format_: int) -> list[str]:
    """Those that a record of this format may lack."""
    always_from = {"dropped": 2, "winner": 3, "sure": 5, "rx_gain_db": 5}
    return [column for column, since in always_from.items() if format_ < since]


def implied_settings(format_: int, where: str) -> list[Change]:
    return [("frame.layout", Item("fixed", where))] if format_ == 1 else []


def fixed_bands(scenario: Scenario) -> dict[str, Floats] | None:
    """The edges of each role's subbands, as shares of the sample rate; None for another frame."""
    if scenario.frame.layout != "fixed":
        return None
    layout = Layout(scenario.frame.samples)
    edges = np.add.outer(layout.starts, [0, layout.width]) / layout.samples
    return {"data": edges[IS_DATA], "pilot": edges[~IS_DATA]}
