"""What a robot's program holds: its node."""

import os
import weakref
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Self

from otamax.client.answer import Answer
from otamax.client.arguments import checked_offer, checked_seconds
from otamax.client.asker import Asker
from otamax.client.link import NodeLink
from otamax.errors import InputError
from otamax.scenario.live_changes import checked_point
from otamax.scenario.loader import Scenario


class Node:
    """One robot's node, from `otamax.join` or `otamax.simulate_team`. `name` is the robot's.

    Leaving its `with` block, or `close`, powers it down. Bad input raises InputError, and uses up no number.
    """

    def __init__(self, scenario: Scenario, index: int, asker: Asker, link: NodeLink) -> None:
        self.name = scenario.names[index]
        self._scenario, self._index, self._asker, self._link = scenario, index, asker, link
        self._program = os.getpid()
        self._closer = weakref.finalize(self, _close, asker, self._program)  # also at exit

    def ask(
        self,
        value: Any,
        *,
        objective: str | Sequence[str] | None = None,
        number: int | None = None,
        without: Sequence[str] = (),
        timeout_s: float | None = None,
    ) -> Answer:
        """Put this robot's value, or vector, into the next question, and wait for the other robots.

        With None it has no value, and only relays. It returns by `timeout_s`, which is by default the
        scenario's. `number` moves the count of questions forward. All robots pass the same `objective`.
        """
        return _awaited(
            self.submit(value, objective=objective, number=number, without=without, timeout_s=timeout_s)
        )

    def submit(
        self,
        value: Any,
        *,
        objective: str | Sequence[str] | None = None,
        number: int | None = None,
        without: Sequence[str] = (),
        timeout_s: float | None = None,
    ) -> Future[Answer]:
        """Like `ask`, but returns at once, with a future of the answer. Its `cancel` ends the question."""
        return self._submit(value, objective, number, without, timeout_s, gathers=False)

    def gather(
        self,
        value: Any,
        *,
        number: int | None = None,
        without: Sequence[str] = (),
        timeout_s: float | None = None,
    ) -> Answer:
        """Like `ask`, but the answer's value has every robot's value, by name."""
        return _awaited(self.submit_gather(value, number=number, without=without, timeout_s=timeout_s))

    def submit_gather(
        self,
        value: Any,
        *,
        number: int | None = None,
        without: Sequence[str] = (),
        timeout_s: float | None = None,
    ) -> Future[Answer]:
        """Like `gather`, but returns at once, as `submit` does."""
        return self._submit(value, None, number, without, timeout_s, gathers=True)

    def _submit(
        self, value: Any, objective: Any, number: Any, without: Any, timeout_s: Any, gathers: bool
    ) -> Future[Answer]:
        self._check_usable()
        offer = checked_offer(self._scenario, self._index, value, objective, without, gathers)
        seconds = self._scenario.timeout_s if timeout_s is None else checked_seconds("timeout_s", timeout_s)
        future = self._asker.submit(offer, number, seconds)
        future.add_done_callback(lambda _: self)  # a node that nobody else holds would close
        return future

    def move(self, x: float, y: float, z: float | None = None) -> None:
        """Say where the robot is, in metres. Simulated links follow. On a real radio it is only recorded."""
        self._check_usable()
        self._asker.move(tuple(checked_point(self.name, (x, y) if z is None else (x, y, z)).tolist()))

    def sleep(self, seconds: float) -> None:
        """Wait, as `time.sleep` does. In `simulate_team`, the simulated time passes."""
        self._link.sleep(checked_seconds("seconds", seconds, may_be_zero=True))

    def now_s(self) -> float:
        """The time in seconds, as `time.monotonic` has it. In `simulate_team`, the simulated time."""
        return self._link.now_s()

    def _check_usable(self) -> None:
        if os.getpid() != self._program:
            raise InputError(
                "this node belongs to the process that joined, and this is a fork of it. Ask there."
            )
        if not self._closer.alive:
            raise InputError("this node is closed. Ask inside the `with` block, or join again.")

    def close(self) -> None:
        """Power the node down. Neighbours may still need its last proof, so this can take a few seconds."""
        self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _awaited(future: Future[Answer]) -> Answer:
    """The answer. A question that is interrupted, as by Ctrl-C, is over."""
    try:
        return future.result()
    finally:
        future.cancel()


def _close(asker: Asker, program: int) -> None:
    if os.getpid() == program:  # and not a fork of it
        asker.close()
