"""A node with no controller whose result follows the network's maximum up and down."""

import time
from collections.abc import Callable

import numpy as np
from msgspec import structs

from sdr_node.config.settings import Rules
from sdr_node.protocols.follow import Follow
from sdr_node.runtime.autonomous.standalone import StandaloneNode
from sdr_node.runtime.free_step import STEP_S

READINGS_IN_A_WINDOW = 8
_LONELY_WINDOWS, _LEAST_LONELY_STEPS = 2, 40  # with nothing decoded, after which the neighbours count as gone
_LEAST_STALL_S = 2.0  # a step on a busy host, or with one retry of the radio, takes less


class FollowingNode:
    def __init__(
        self, node: StandaloneNode, rules: Rules, window: int, read: Callable[[], float | None]
    ) -> None:
        self._node, self._read, self._range = node, read, rules.range
        self._stall_s = max(window * STEP_S, _LEAST_STALL_S)
        self._lonely_steps = max(_LONELY_WINDOWS * window, _LEAST_LONELY_STEPS)
        node.begin(Follow, structs.replace(rules, options={"window": window}), rules.range[0])
        self._runner = node.transceiver.runner
        assert isinstance(self._runner.protocol, Follow)
        self._protocol = self._runner.protocol
        self._offer()
        self._protocol.restart(np.array([True]))  # others may be under way
        self._stepped_at_s = time.monotonic()

    @property
    def sure(self) -> bool:
        return self._protocol.sure is not None and bool(self._protocol.sure[0])

    @property
    def hears_others(self) -> bool:
        return self._node.heard and self._node.steps - self._node.heard_at_step <= self._lonely_steps

    @property
    def has_result(self) -> bool:
        return bool(self._protocol.has_result[0])

    @property
    def out_of_range(self) -> bool:
        return self.value is not None and not self._range[0] <= self.value <= self._range[1]

    def _offer(self) -> None:
        self.value = self._read()  # as the sensor gave it
        self._runner.offer(np.array([self.value], dtype=float))

    def step(self) -> None:
        if time.monotonic() - self._stepped_at_s > self._stall_s:
            # The others have moved on, and its old window might pass for a later one.
            self._protocol.restart(np.array([True]))
        self._stepped_at_s = time.monotonic()
        self._node.step()
        self._offer()
