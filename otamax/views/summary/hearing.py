"""Whether the nodes hear each other, and what a capture therefore shows."""

import numpy as np

from baseband.arrays import Bools, Floats

RECENT_ROUNDS = 40  # over which an SNR is taken
FRESH_ROUNDS = 10  # an SNR is old if the node has heard nobody in so many
MOST_MISSES = 5  # rounds in which it was silent and another sent. A sender may not hear its own value echoed
WEAK_DB = 6.0
MOST_CLIPPED = 0.001  # of a capture's samples


def _health(
    last_heard: int, heard: Bools, snr_db: Floats, clipped: Floats, missed: Bools
) -> tuple[str, bool]:
    """`link_health` for one node."""
    if (clipped > MOST_CLIPPED).any():
        return "clipping", True
    if not len(heard):
        return "", False
    when = f"last heard someone in round {last_heard}" if last_heard else "has heard nobody yet"
    if not heard[-FRESH_ROUNDS:].any():
        misses = missed[np.flatnonzero(heard).max(initial=0) :].sum()
        return when, bool(misses >= MOST_MISSES)
    if not len(known_db := snr_db[heard & np.isfinite(snr_db)]):
        return when, False
    return f"SNR {np.median(known_db):.0f} dB, {when}", bool(np.median(known_db) < WEAK_DB)


def link_health(
    last_heard: Floats, heard: Bools, snr_db: Floats, clipped: Floats, sent: Bools
) -> list[tuple[str, bool]]:
    """How well each node hears the others, in words, and whether that is bad.

    `last_heard` is a round for each node, or 0 for never. The other arrays are (recent rounds, nodes).
    """
    missed = sent.any(axis=1, keepdims=True) & ~sent & ~heard
    columns = zip(last_heard.astype(int).tolist(), heard.T, snr_db.T, clipped.T, missed.T, strict=True)
    return [_health(*of_node) for of_node in columns]


def capture_note(name: str, label: str, round_: int, has_heard: bool, has_sent: bool) -> str:
    """The caption of a spectrum. `label` is its trial's."""
    note = f"What {name} captured in round {round_} of {label}"
    note += ", its self-interference included." if has_sent else "."
    return note if has_heard else f"{note} It heard nobody in that round."
