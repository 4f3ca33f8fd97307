"""Random waypoints: a node goes straight to a random point of the area, pauses there, and picks the next."""

import math

import numpy as np

from baseband.arrays import Floats
from channel_sim.models.keyed_random import KeyedDraws
from otamax.formats.limits import MAX_LEGS
from otamax.scenario.model import RandomWaypoint

_WITH_EASE = 1.05  # the mean of so many legs is known to a fraction of a percent


class Wanderers:
    """The positions of nodes that follow random waypoints.

    A node's points depend on the key and its place alone, so at another speed it takes the same way.

    Time must not go back. Arrays are replaced and never changed in place, so a shallow copy can look ahead.
    """

    def __init__(self, motion: RandomWaypoint, given: Floats, key: int) -> None:
        """A node starts at its `given` x and y, or else at a random point. It keeps its z."""
        self._motion, self._key, self._heights = motion, key, given[:, 2]
        self._legs = np.zeros(len(given), dtype=int)  # that each has begun
        self._from = self._to = np.where(np.isnan(given), self._points(), given)
        self._left_s = self._travel_s = self._next_s = np.zeros(len(given))

    def _points(self) -> Floats:
        nodes = len(self._legs)
        draws = KeyedDraws(self._key, self._legs * nodes + np.arange(nodes)).random((nodes, 2))
        return np.column_stack([draws * self._motion.area_m, self._heights])

    def _is_far_ahead(self, time_s: float) -> bool:
        """Whether legs of the mean length would pass the limit with ease, so that none need be walked."""
        rms_leg_m = math.hypot(*self._motion.area_m) / math.sqrt(6)  # which is no less than the mean
        leg_s = rms_leg_m / self._motion.speed_m_s + self._motion.pause_s
        return bool(time_s - self._next_s.min() > _WITH_EASE * MAX_LEGS * leg_s)

    def at(self, time_s: float) -> Floats:
        """The positions at this time, of shape (nodes, 3).

        Raises ValueError if that is too many legs ahead.
        """
        if self._motion.speed_m_s == 0:
            return self._from
        for _ in range(0 if self._is_far_ahead(time_s) else MAX_LEGS):
            if not (due := self._next_s <= time_s).any():
                share = np.minimum((time_s - self._left_s) / self._travel_s, 1)
                return self._from + share[:, None] * (self._to - self._from)
            self._legs = self._legs + due
            self._from, self._to = np.where(due[:, None], self._to, self._from), self._points()
            self._left_s = np.where(due, self._next_s, self._left_s)
            self._travel_s = np.linalg.norm(self._to - self._from, axis=1) / self._motion.speed_m_s
            self._next_s = self._left_s + self._travel_s + self._motion.pause_s
        raise ValueError(
            f"by {time_s:g} s, a node passes more than the limit of {MAX_LEGS:,} waypoints at a stretch. "
            "Lower `speed_m_s` or `round_s`, or widen `area_m`."
        )
