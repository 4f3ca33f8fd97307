"""One life of a simulated robot: its program, and the node that its own process would run."""

import asyncio
import inspect
import random
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from otamax.client.link import OnReport
from otamax.client.node import Node
from otamax.client.simulation.clock import ProgramThread, SimulatedFuture, SimulatedTime, Work
from otamax.client.simulation.event_loop import SimulatedLoop
from otamax.errors import InputError
from sdr_node.runtime import AFTER_A_STEP, robot_loop
from sdr_node.values import ValueSource, program_messages

# What a radio's requests and the node's own work take, at random. Virtual Plutos take about this.
REQUEST_S = (0.002, 0.004)  # until a capture begins, or a frame is replaced
WORK_S = (0.006, 0.008)  # from there to the next frame


class SimulatedLink:
    """A `NodeLink` to a node in the simulation. It is also that node's clock."""

    def __init__(
        self,
        time: SimulatedTime,
        program: ProgramThread,
        config: program_messages.RobotConfig,
        open_radio: Callable[[], Any],
        rng: random.Random,
        is_ideal: bool,
    ) -> None:
        self._time, self._program, self._rng = time, program, rng
        self.on_report: OnReport = lambda report: None
        self.stopping = threading.Event()
        self._source = ValueSource()
        loop = robot_loop(
            config, open_radio, self._source, lambda report: self.on_report(report), self, rng, is_ideal
        )
        loop.open_radio()
        self._pauses, self._is_idle, self._has_ended = loop.pauses(), True, False

    def _run_node(self) -> None:
        """Let the node work until it has to wait."""
        try:
            seconds = next(self._pauses)
        except StopIteration:
            self._has_ended = True
            return self._program.wake()
        if seconds is None:
            self._is_idle = True
        elif seconds == AFTER_A_STEP:
            self._time.call_later(self._rng.uniform(*WORK_S), self._run_node)
        else:
            self._time.call_later(seconds + self._rng.uniform(*REQUEST_S), self._run_node)

    def revive(self) -> None:
        """A simulated node ends only with its program."""

    def send(self, message: program_messages.Request | program_messages.Move) -> None:
        if isinstance(message, program_messages.Move):
            self._source.move = message
        else:
            self._source.request = message
        if self._is_idle:
            self._is_idle = False
            self._time.call_later(0, self._run_node)

    def now_s(self) -> float:
        return self._time.now_s

    def sleep(self, seconds: float) -> None:
        self._program.wait(0)
        self._program.wait_for(lambda: False, seconds)

    def call_later(self, seconds: float, work: Work) -> Work:
        return self._time.call_later(seconds, work)

    def new_future(self) -> Future[Any]:
        if self._program.is_running and _is_in_a_real_loop():
            raise InputError(
                "the program has started an event loop of its own, in which no simulated time passes. "
                "Pass the `async` function itself to `simulate_team`."
            )
        return SimulatedFuture(self._program)

    def close(self) -> None:
        self.send(program_messages.Leave())
        if self._program.is_running:
            self._program.wait_for(lambda: self._has_ended)

    def cut_power(self) -> None:
        """End the node at once. Its radio falls silent, and nothing that it had begun goes on."""
        self.on_report(program_messages.TransmitterOff(self.now_s()))
        self.on_report, self._has_ended = lambda report: None, True
        self._pauses.close()


def _is_in_a_real_loop() -> bool:
    try:
        return not isinstance(asyncio.get_running_loop(), SimulatedLoop)
    except RuntimeError:
        return False


def call_program(
    program: Callable[[Node], Any], node: Node, time: SimulatedTime, thread: ProgramThread
) -> Any:
    """What a robot's function returns. An `async` one runs in a loop of its own."""
    returned = program(node)
    if not inspect.iscoroutine(returned):
        return returned
    with asyncio.Runner(loop_factory=lambda: SimulatedLoop(time, thread)) as runner:
        return runner.run(returned)
