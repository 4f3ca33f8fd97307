"""What the receivers return."""

from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from baseband.arrays import Bools, Floats, Ints

Received = TypeVar("Received", bound=Any)

NOT_MEASURED = {"empty": np.nan}
"""Marks a field that is NaN in an empty reception. Unmarked ones are 0 or False there."""


@dataclass(frozen=True)
class Reception:
    """What each node learned from one analog frame. Arrays have shape (nodes,), unless noted."""

    # u: the neighbours' states, weighted by the channel; NaN where not `heard`
    average: Floats = field(metadata=NOT_MEASURED)
    std_error: Floats = field(metadata=NOT_MEASURED)  # σ of `average`; 0 on the ideal channel
    heard: Bools  # False where the pilot stayed under the noise floor
    data: Floats  # r = Σ ξ Φ(x)
    pilot: Floats  # r′ = Σ ξ Φ(1)
    # Of all senders together, as if at the top of the range, over the sampled band's noise
    snr_db: Floats = field(metadata=NOT_MEASURED)
    residuals: Floats | None = None  # (nodes, parts): each part's departure from u, if the pool needs it
    dropped: Ints | None = None  # a bit for each group that was left out as interference
    is_marginal: Bools | None = None  # only just heard, so that u is biased


@dataclass(frozen=True)
class Detection:
    """What each node read from one tone frame or packet. Every array has shape (nodes,)."""

    word: Ints  # a bit for each slot that was active, or the packet's payload; 0 where not `heard`
    heard: Bools
    # Over the sampled band's noise; for tones, the node's self-interference is part of it
    snr_db: Floats = field(metadata=NOT_MEASURED)
    # Of all that the node did not send itself; NaN where that is nothing. None if `snr_db` is that already.
    others_snr_db: Floats | None = field(default=None, metadata=NOT_MEASURED)


def emptied(received: Received, deaf: Bools) -> Received:
    """A copy of any modem's reception, in which the `deaf` nodes have received nothing.

    >>> both = Detection(np.array([5, 7]), np.array([True, True]), np.array([20.0, 20.0]))
    >>> emptied(both, deaf=np.array([True, False]))
    Detection(word=array([0, 7]), heard=array([False,  True]), snr_db=array([nan, 20.]), others_snr_db=None)
    """

    def empty(part: Field[Any]) -> Any:
        column = np.array(getattr(received, part.name))
        column[deaf] = part.metadata.get("empty", 0)
        return column

    measured = [part for part in fields(received) if getattr(received, part.name) is not None]
    return replace(received, **{part.name: empty(part) for part in measured})
