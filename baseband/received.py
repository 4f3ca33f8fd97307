"""What the receivers return."""

from dataclasses import dataclass

from baseband.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Reception:
    """What each node learned from one analog frame. Arrays have shape (nodes,), unless noted."""

    average: Floats  # u: the neighbours' states, weighted by the channel; NaN where not `heard`
    std_error: Floats  # σ of `average`; 0 on the ideal channel
    heard: Bools  # False where the pilot stayed under the noise floor
    data: Floats  # r = Σ ξ Φ(x)
    pilot: Floats  # r′ = Σ ξ Φ(1)
    snr_db: Floats  # all senders together, as if at the top of the range, over the sampled band's noise
    residuals: Floats | None = None  # (nodes, parts): each part's departure from u, if the pool needs it
    dropped: Ints | None = None  # a bit for each group that was left out as interference


@dataclass(frozen=True)
class Detection:
    """What each node read from one tone frame or packet. Every array has shape (nodes,)."""

    word: Ints  # a bit for each slot that was lit, or the packet's payload; 0 where not `heard`
    heard: Bools
    snr_db: Floats  # over the sampled band's noise; for tones, the node's own leak is part of it
    # Of all that the node did not send itself; NaN where that is nothing. None if `snr_db` holds no leak.
    others_snr_db: Floats | None = None
