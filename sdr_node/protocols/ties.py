"""Lets a node of the paper's protocols pass on a new state, although the guard keeps it below u."""

import numpy as np

from baseband.arrays import Bools, Floats
from baseband.received import Reception

NOISE_SIGMAS = 3.0  # noise alone puts u this far above a state that it should equal
STEADY_PILOT = 0.05  # r′ changes by a smaller share if the same senders are heard over the same gains
NEWS_SIGMAS = 12.0  # a larger rise is news; the small ones that noise and pooling bring are not
SILENT_ROUNDS = (1, 2, 4)  # before each send of the same news, so that relays leave the air to the leader


class Ties:
    """The nodes that only noise or the guard puts below u, and when they send all the same.

    Without noise, a node that has risen to u and hears the same again is authorised. Behind the guard it has
    risen only to u − κσ, and would stay silent until noise frees it. With σ = 0 or κ = 0, no node is tied.
    """

    def __init__(self, nodes: int, guard: float) -> None:
        """`guard` is κ. With 0, y is the paper's."""
        self._noise_sigmas = min(NOISE_SIGMAS, guard)
        self._tie_sigmas = guard + self._noise_sigmas
        self._last_pilot: Floats = np.zeros(nodes)  # r′
        self._sends = np.full(nodes, len(SILENT_ROUNDS))  # since its last news; at first it has none to send
        self._silent = np.zeros(nodes, dtype=int)  # rounds since its last send or news
        self.excused: Bools = np.zeros(nodes, dtype=bool)  # was below u, by no more than noise explains
        self.due: Bools = np.zeros(nodes, dtype=bool)  # is tied, and sends in the next round

    def update(self, before: Floats, after: Floats, sent: Bools, received: Reception) -> None:
        """Take in a round, in which the states went from `before` to `after`."""
        lag, sigma = received.average - before, received.std_error
        has_news = after - before > NEWS_SIGMAS * sigma
        self._sends = np.where(has_news, 0, self._sends + sent)
        self._silent = np.where(has_news | sent, 0, self._silent + 1)
        if sigma.any():
            is_below = received.heard & (lag > 0)
            is_tied = is_below & (lag <= self._tie_sigmas * sigma) & self._is_steady(received.pilot)
            self.excused = is_below & (lag <= self._noise_sigmas * sigma)
            self.due = is_tied & self._has_waited()
        else:  # with no noise, no node is tied
            self.excused = self.due = np.zeros(len(lag), dtype=bool)
        self._last_pilot = received.pilot

    def _is_steady(self, pilot: Floats) -> Bools:
        """Where senders or gains change, u is near a state by chance, and sending would crowd the air."""
        return np.abs(pilot - self._last_pilot) < STEADY_PILOT * pilot

    def _has_waited(self) -> Bools:
        """Whether each node has a send of its news left, and has been silent for long enough."""
        has_a_send_left = self._sends < len(SILENT_ROUNDS)
        return has_a_send_left & (self._silent >= np.take(SILENT_ROUNDS, self._sends, mode="clip"))
