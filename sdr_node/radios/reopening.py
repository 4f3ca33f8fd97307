"""Opens a node's radio, and opens it again after it has dropped out."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress

from sdr_node.errors import NodeError, RadioError
from sdr_node.radios.base import Device

log = logging.getLogger(__name__)

RETRY_S = 1.0  # between two attempts


class RadioKeeper:
    """Holds a node's `radio` or, while that is None, the `problem` that it has."""

    def __init__(self, open_radio: Callable[[], Device]) -> None:
        self._open_radio = open_radio
        self.radio: Device | None = None
        self.problem = "has no radio"
        self._tried_at_s = -math.inf

    def open(self) -> Device:
        """Open the radio now, which also silences it. Raises NodeError."""
        self.radio = self._open_radio()
        return self.radio

    def reopen_if_due(self, now_s: float) -> Device | None:
        """Try again for a missing radio, at most once a second, and return it if that worked.

        Each new problem is logged once. Raises RefusedError, which no further attempt would change.
        """
        if self.radio is not None or now_s - self._tried_at_s <= RETRY_S:
            return None
        self._tried_at_s = now_s
        try:
            return self.open()
        except RadioError as error:
            if str(error) != self.problem:
                log.warning("%s Trying again every second.", error)
            self.problem = str(error)
            return None

    def drop(self, problem: str) -> None:
        """Let go of a radio that has failed. Opening it again powers it down, if this cannot."""
        self.problem = problem
        with suppress(NodeError):
            self.close()

    def close(self) -> None:
        """Release the radio. Raises RadioError if it could not be silenced first."""
        radio, self.radio = self.radio, None
        if radio is not None:
            radio.close()
