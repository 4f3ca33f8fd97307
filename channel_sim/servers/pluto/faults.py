"""Ways in which a test can make a virtual Pluto misbehave."""

import random
import time
from collections import Counter
from dataclasses import dataclass, field

from channel_sim.servers.pluto.errors import Linux

SILENCE = 0
"""In place of an errno: the request gets no answer at all, so that the client's own timeout runs out."""


@dataclass
class Faults:
    """The faults of one virtual Pluto, none by default, and a count of its requests."""

    delay_s: float = 0.0  # before every answer
    timeout_share: float = 0.0  # of all requests, drawn from `rng`
    timeout_answer: int = Linux.ETIMEDOUT
    has_transceiver: bool = True  # False is what a bad firmware update leaves
    # The third-party firmware tezuka checks once a second whether to power the transmitter down
    # (`tx_power_save`). This is the number of frames between two checks, or None for no checks.
    power_save_frames: int | None = None
    refused: dict[str, int] = field(default_factory=dict)  # attributes that cannot be written, and the errno
    unreadable: dict[str, int] = field(default_factory=dict)  # likewise, those that cannot be read
    freeing_s: float = 0.0  # for so long after its CLOSE has been answered, a buffer is still taken
    rng: random.Random = field(default_factory=lambda: random.Random(1))
    requests: Counter[str] = field(default_factory=Counter)  # by verb
    failed: int = 0
    _planned: list[tuple[str, int]] = field(default_factory=list)
    _thaws_at_s: float = 0.0

    def freeze(self, seconds: float) -> None:
        """Take up no request for this long, and then go on as if nothing had happened."""
        self._thaws_at_s = time.monotonic() + seconds

    def hold_up(self) -> None:
        """Wait out the delay and any freeze, before a request is taken up."""
        if wait_s := self.delay_s + max(self._thaws_at_s - time.monotonic(), 0):
            time.sleep(wait_s)

    def fail_next(self, verb: str, answer: int = Linux.ETIMEDOUT, times: int = 1) -> None:
        """Let the next requests with this verb fail with `answer`: an errno, or SILENCE."""
        self._planned += [(verb, answer)] * times

    def meet(self, verb: str) -> int | None:
        """Count a request, and return the errno or SILENCE that it is to fail with; None if it is to succeed.

        A fault from `fail_next` comes first. Otherwise the request times out with the chance `timeout_share`.
        """
        self.requests[verb] += 1
        planned = next((fault for fault in self._planned if fault[0] == verb), None)
        if planned is not None:
            self._planned.remove(planned)
        elif self.rng.random() >= self.timeout_share:
            return None
        self.failed += 1
        return self.timeout_answer if planned is None else planned[1]
