"""What records of earlier formats leave unsaid, and which of them today's receivers cannot replay."""

import numpy as np

from baseband.arrays import Floats
from otamax.formats.text.tree import Item
from otamax.scenario.derive import has_fixed_frame, protocol_of
from otamax.scenario.loader import Scenario
from otamax.scenario.loading.changes import Change
from sdr_node.modems import PacketModem, ValueModem
from sdr_node.protocols import Asymptotic, StateKind

REPLAYS_ALL_OLDER = "otamax 0.5 (commit da7af85)"
"""The release that replays every record up to format 5."""

_FIXED_SUBBANDS = 32
_FIXED_WIDTH, _FIXED_GAP = 3 / 128, 1 / 256  # of the sample rate


def absent_columns(format_: int) -> list[str]:
    """The columns that a record of this format may lack."""
    always_from = {"dropped": 2, "winner": 3, "sure": 5, "rx_gain_db": 5, "energy": 6}
    return [column for column, since in always_from.items() if format_ < since]


def implied_settings(format_: int, where: str) -> list[Change]:
    """The keys that a record's scenario lacks, since its release had no other choice."""
    until_format = {("frame.layout", "fixed"): 1, ("frame.tone_samples", "4096"): 5}
    return [(key, Item(text, where)) for (key, text), last in until_format.items() if format_ <= last]


def fixed_bands(scenario: Scenario) -> dict[str, Floats] | None:
    """The edges of the subbands of `frame.layout: fixed`, as shares of the sample rate; else None.

    Data and pilot alternate in Thue–Morse order, from the lowest frequency.
    """
    if scenario.frame.layout != "fixed":
        return None
    upper = _FIXED_GAP + (_FIXED_WIDTH + _FIXED_GAP) * np.arange(_FIXED_SUBBANDS // 2)
    lower = -upper[::-1] - _FIXED_WIDTH + 1 / scenario.frame.samples
    edges = np.add.outer(np.concatenate([lower, upper]), [0, _FIXED_WIDTH])
    is_data = np.array([band.bit_count() % 2 == 0 for band in range(_FIXED_SUBBANDS)])
    return {"data": edges[is_data], "pilot": edges[~is_data]}


def had_other_senders(format_: int, scenario: Scenario) -> bool:
    """Whether the record's release chose who sends by another rule, while states rose by today's.

    Up to format 5, no node of the paper's protocols sent for being tied. Half duplex still has no ties.
    """
    return format_ <= 5 and scenario.radio.duplex == "full" and issubclass(protocol_of(scenario), Asymptotic)


def why_not_replayable(format_: int, scenario: Scenario) -> str | None:
    """What today's code no longer sends of a recorded trial, which had this scenario. None if it does."""
    kind = protocol_of(scenario)
    if has_fixed_frame(scenario, kind):
        return "it has `frame.layout: fixed`"
    if format_ <= 5 and issubclass(kind.modem_class(), ValueModem):
        return f"the tones of `{scenario.protocol}` did not hop then"
    if format_ <= 4 and issubclass(kind.modem_class(), PacketModem):
        return "its packets have a CRC in place of a signature"
    if (
        format_ <= 5
        and scenario.elements == 1
        and kind.takes_vectors
        and kind.state_kind is not StateKind.ESTIMATE
    ):
        return "a vector of one element had other frames than a single value then"
    return None
