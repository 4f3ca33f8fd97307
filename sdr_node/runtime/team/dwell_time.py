"""How long a team's node keeps a frame on the air, and how often it listens."""

import time
from collections.abc import Sequence

from baseband.arrays import Samples
from sdr_node.runtime.autonomous.standalone import StandaloneNode

LISTEN_PAUSE_S = 0.008  # before a silent node captures. It leaves the host some time for the robot's program
STAY_LISTENINGS = (1.2, 1.8)  # at random, or nodes would keep step. Over 1, so that a neighbour captures it
FIRST_LISTENING_S, MOST_LISTENING_S = 0.03, 0.2  # until one is measured; and at most, as a radio may freeze
_NEWEST_SHARE = 0.1  # in the mean of the listenings


class BriskNode(StandaloneNode):
    """A silent node listens again and again. A frame stays on for longer than one such step takes.

    That time is the node's own measurement, so it holds for any frame's length and any cable. A team's
    radios and hosts are taken to be about alike.
    """

    _listening_s = FIRST_LISTENING_S

    def _stay(self, is_sending: bool) -> None:
        self._stopping.wait(
            self._listening_s * self.rng.uniform(*STAY_LISTENINGS) if is_sending else LISTEN_PAUSE_S
        )

    def take_step(self, absent: Sequence[int] = (), only_listens: bool = False) -> Samples | None:
        began_s = time.monotonic()
        capture = super().take_step(absent, only_listens)
        if not self.transceiver.sending[0]:
            took_s = min(time.monotonic() - began_s, MOST_LISTENING_S)
            self._listening_s += _NEWEST_SHARE * (took_s - self._listening_s)
        return capture
