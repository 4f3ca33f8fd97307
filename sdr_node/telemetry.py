"""What nodes report to the observer after a step. None of it goes on to another node.

Every field is an array of shape (nodes,), or those in OF_EACH_ELEMENT (nodes, elements) for vectors.
On a bench it holds floats, with NaN for an absent node.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any]
Arrays = TypeVar("Arrays")

OF_EACH_ELEMENT = ("x", "winner", "holds_result", "value")


@dataclass(kw_only=True)
class RoundTelemetry:
    """A round of a protocol. docs/records.md describes the fields, most of them a record's columns."""

    x: Column
    y: Column
    r: Column | None = None
    r_pilot: Column | None = None
    u: Column | None = None
    sigma: Column | None = None
    heard: Column
    snr_db: Column | None = None
    clipped: Column | None = None
    sent_word: Column | None = None
    heard_word: Column | None = None
    outcome: Column
    dropped: Column | None = None
    work_s: Column | None = None
    winner: Column | None = None
    sure: Column | None = None
    rx_gain_db: Column | None = None
    energy: Column | None = None
    holds_result: Column
    relaying: Column | None = None


@dataclass
class GainTelemetry:
    """A step in which the nodes choose their receive gains."""

    settled: Column
    rx_gain_db: Column
    headroom_db: Column


@dataclass
class AlignTelemetry:
    """A step in which the nodes tune to a beacon."""

    aligned: Column
    trim_hz: Column


@dataclass
class NoiseTelemetry:
    """A step in which all nodes are silent, and measure what they hear."""

    noise_dbfs: Column
    level_dbfs: Column
    step_dbfs: Column
    peak_db: Column
    peak_hz: Column
    # Over all such steps of this calibration so far:
    noise_power: Column
    dc_offset_i: Column
    dc_offset_q: Column


@dataclass
class SurveyTelemetry:
    """A step in which one node sends the beacon, and all measure its power."""

    power: Column


def filled(arrays: object) -> dict[str, Column]:
    return {name: column for name, column in vars(arrays).items() if column is not None}


def join(batches: Sequence[Arrays]) -> Arrays:
    """Dataclasses of arrays, one after the other."""
    if len(batches) == 1:
        return batches[0]
    return type(batches[0])(
        **{k: np.concatenate([getattr(b, k) for b in batches]) for k in filled(batches[0])}
    )
