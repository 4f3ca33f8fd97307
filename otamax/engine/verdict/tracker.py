"""How often and how late nodes were right while readings changed. It does not grow with the rounds."""

import numpy as np

from baseband.arrays import Bools


class Tracker:
    """Counts the rounds in which each node was right, sure or late, while the readings change."""

    def __init__(self, nodes: int) -> None:
        self._results = self._right = self._unsure = 0  # counted over nodes and rounds
        self._spells = 0  # unbroken runs of wrong results, at any node
        self._wrong_for = np.zeros(nodes, dtype=int)  # rounds in a row
        self._misled_for = np.zeros(nodes, dtype=int)  # likewise, while the node was sure
        self._latest = self._longest_misled = 0

    def see(self, right: Bools, sure: Bools, present: Bools) -> None:
        """Each node's result after one round."""
        wrong = present & ~right
        self._results += int(present.sum())
        self._right += int((present & right).sum())
        self._unsure += int((present & ~sure).sum())
        self._spells += int((wrong & (self._wrong_for == 0)).sum())
        self._wrong_for = np.where(wrong, self._wrong_for + 1, 0)
        self._misled_for = np.where(wrong & sure, self._misled_for + 1, 0)
        self._latest = max(self._latest, int(self._wrong_for.max()))
        self._longest_misled = max(self._longest_misled, int(self._misled_for.max()))

    def summary(self) -> dict[str, float] | None:
        """A result's `following`, which docs/following.md describes. None before any round."""
        if not self._results:
            return None
        return {
            "right": self._right / self._results,
            "unsure": self._unsure / self._results,
            "late_mean": (self._results - self._right) / max(self._spells, 1),
            "late_most": self._latest,
            "late_most_while_sure": self._longest_misled,
        }
