"""An event loop for a robot's `async` function, whose time is the simulated one."""

import asyncio
import selectors
from collections.abc import Callable
from typing import Any, TypeVarTuple

from otamax.client.simulation.clock import ProgramThread, SimulatedTime

Arguments = TypeVarTuple("Arguments")


class _SimulatedSelector(selectors.SelectSelector):
    """Where a loop would wait for its sockets, this lets the simulated time pass."""

    def __init__(self, program: ProgramThread) -> None:
        super().__init__()
        self._program = program

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None or timeout > 0:
            self._program.wait(timeout)
        return super().select(0)


class SimulatedLoop(asyncio.SelectorEventLoop):
    """`asyncio.sleep`, timeouts and `asyncio.wrap_future` work in it as they do in real time."""

    def __init__(self, time: SimulatedTime, program: ProgramThread) -> None:
        self._simulated_time, self._program = time, program
        super().__init__(_SimulatedSelector(program))

    def time(self) -> float:
        return self._simulated_time.now_s

    def call_soon_threadsafe(
        self, callback: Callable[[*Arguments], object], *args: *Arguments, context: Any = None
    ) -> asyncio.Handle:
        self._program.wake()
        return super().call_soon_threadsafe(callback, *args, context=context)
