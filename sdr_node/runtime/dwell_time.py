"""The dwell-time rule: how long a node that keeps no common rounds waits between sending and listening."""

import math
import random
from dataclasses import dataclass

LISTEN_PAUSE_S = 0.008  # before a silent node captures. It leaves the host some time for other programs
FRAME_LISTENINGS = (1.2, 1.8)  # at random, or nodes would keep step. Over 1, so that a neighbour captures it
FIRST_LISTENING_S, MOST_LISTENING_S = 0.03, 0.2  # until one is measured; and at most, as a radio may freeze
_NEWEST_SHARE = 0.1  # in the mean of the listenings


@dataclass(frozen=True)
class Dwell:
    """The wait within one step, whichever way the protocol decides."""

    sending_s: float
    silent_s: float

    def seconds(self, is_sending: bool) -> float:
        return self.sending_s if is_sending else self.silent_s


class DwellTimer:
    """Keeps a frame on the air for longer than a silent neighbour takes for one step, a "listening".

    That time is the node's own measurement, so it holds for any frame's length and any cable. The nodes'
    radios and hosts are taken to be about alike. Where steps stand for time, as in a window of `follow`,
    `least_step_s` keeps a fast host from running through them.
    """

    def __init__(self, rng: random.Random, least_step_s: float = 0.0) -> None:
        self._rng, self._least_step_s = rng, least_step_s
        self._listening_s = least_step_s or FIRST_LISTENING_S  # until one is measured
        self._began_s, self._dwell = 0.0, Dwell(0.0, 0.0)  # of the latest step
        self._next_capture_s = -math.inf  # at the earliest
        self._has_just_sent = False

    def frame_s(self) -> float:
        """How long the next frame stays on the air."""
        return self._listening_s * self._rng.uniform(*FRAME_LISTENINGS)

    def begin_step(self, now_s: float) -> Dwell:
        """A node that has just sent listens at once, since an answer may have begun during its frame."""
        least_s, pause_s = self._next_capture_s - now_s, 0 if self._has_just_sent else LISTEN_PAUSE_S
        self._began_s, self._dwell = now_s, Dwell(max(self.frame_s(), least_s), max(pause_s, least_s))
        return self._dwell

    def end_step(self, was_sending: bool, now_s: float) -> None:
        self._next_capture_s = self._began_s + self._dwell.seconds(was_sending) + self._least_step_s
        if not was_sending and not self._has_just_sent:
            took_s = min(now_s - self._began_s, MOST_LISTENING_S)
            self._listening_s += _NEWEST_SHARE * (took_s - self._listening_s)
        self._has_just_sent = was_sending
