"""Trial after trial on one bench, which is silent whenever its caller takes its time."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar

from otamax.bench.controller import Controller
from otamax.engine.calibration.calibrator import Calibrator
from otamax.engine.interfaces import RunListener
from otamax.engine.run.session import Session
from otamax.errors import BenchError, InputError
from otamax.scenario.loader import Scenario
from otamax.scenario.world import World
from otamax.words import radio_kinds
from sdr_node.runtime import messages

T = TypeVar("T")

_PAUSE_S = 0.2  # a shorter gap between two steps is no idling
_real_time_s = time.monotonic


class BenchSession(Session):
    """A session whose nodes are processes behind a controller.

    While the caller has the time, a thread keeps the nodes from taking the controller for lost.
    """

    nodes: Controller
    calibrator: Calibrator

    def __init__(
        self,
        scenario: Scenario,
        controller: Controller,
        listeners: Sequence[RunListener],
        first_wait_s: float,
        trace: bool,
    ) -> None:
        world, channel = World(scenario), controller.channel
        calibrator = Calibrator(controller, scenario, listeners, simulated=channel is not None)
        super().__init__(
            scenario,
            "bench",
            controller,
            world.scene.links,
            listeners=listeners,
            calibrator=calibrator,
            trace=trace,
            world=world,
            channel=channel,
        )
        self._zero_s: float | None = None  # the host's time at the scenario's 0 s, on an air of its own
        self._next_round_s = -math.inf  # by the host's clock, on a steered air
        self._first_wait_s = first_wait_s
        self._has_announced_radios = False
        self.gathered = False  # whether the last trial had its nodes
        self._idle_since_s = self._used_since_s = time.monotonic()
        self._turn = threading.Lock()  # the controller has one user at a time
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep_alive, daemon=True)
        self._keeper.start()

    def _keep_alive(self) -> None:
        """The thread that sends heartbeats, and silences the radios, while the caller is busy elsewhere."""
        while not self._closing.wait(messages.HEARTBEAT_S / 4):
            with self._turn, suppress(BenchError, InputError):  # the next step meets it again
                if time.monotonic() - self._idle_since_s > _PAUSE_S:
                    self.nodes.pause()
                self.nodes.catch_up()

    def use(self, work: Callable[[], T]) -> T:
        """Run `work` as the controller's only user, and count the time before it as a pause."""
        with self._turn:
            self._note_pause(time.monotonic() - self._idle_since_s)
            self._used_since_s = time.monotonic()
            try:
                return work()
            finally:
                self._idle_since_s = time.monotonic()

    def while_idle(self, work: Callable[[], T]) -> T:
        """Like `use`, for work during which the radios stay silent."""
        with self._turn:
            return work()

    @contextmanager
    def handing_out(self) -> Iterator[None]:
        began_s = time.monotonic()
        yield
        self._note_pause(time.monotonic() - began_s)

    def _note_pause(self, seconds: float) -> None:
        """Tell the calibrator of a pause, in which crystals drift. A steered air has a time of its own."""
        if seconds > _PAUSE_S and not self.steers_links:
            self.calibrator.idled(seconds)

    def _round_took_s(self) -> float:
        return super()._round_took_s() if self.steers_links else time.monotonic() - self._used_since_s

    def break_off(self) -> None:
        super().break_off()
        self._has_announced_radios = False  # the record may have taken that back
        with self._turn:
            self.nodes.interrupt()

    def let_run_free(self) -> None:
        if not self.is_timed:  # or they would not wait for their round's links and readings
            with self._turn:
                self.nodes.let_run_free()

    def keep_time(self) -> None:
        """Wait for the round's time. On an air that is not steered, time is real, so it may be late."""
        if self.steers_links:
            return self._keep_pace()
        if not self.is_timed:
            return
        if self._zero_s is None:
            self._zero_s = _real_time_s() - self.clock.time_s
        elif (early_s := self._zero_s + self.clock.time_s - _real_time_s()) > 0:
            self._sleep(early_s)
        else:
            self.clock.set(_real_time_s() - self._zero_s)

    def _keep_pace(self) -> None:
        """Slow a simulated air down for a person who watches. Its time and results stay as they are."""
        if any(listener.wants_real_time for listener in self.listeners):
            due_s = max(self._next_round_s, now_s := _real_time_s())
            self._sleep(due_s - now_s)
            self._next_round_s = due_s + self.clock.round_s

    def _sleep(self, seconds: float) -> None:
        self._closing.wait(seconds)

    def stay_silent(self, seconds: float) -> None:
        self.use(self.nodes.pause)
        super().stay_silent(seconds)
        if not self.steers_links:
            self._sleep(seconds)

    def check_nodes(self) -> None:
        self.nodes.require_enough()

    def rewind(self, trial: int) -> None:
        """Reset a steered air, so that this trial meets what the simulator's does."""
        if self.steers_links and self.is_timed:
            self.clock.set(0.0)
        if self.steers_links and self.scenario.changes_over_time:
            self.world = World(self.scenario, trial)
            self.calibrator.forget()

    def get_ready(self) -> None:
        """Gather and calibrate ahead of the first trial. Raises BenchError."""

        def work() -> None:
            self.set_scene(0, 0)
            self.prepare(0)
            self.nodes.rest(complete=False)

        self.use(work)

    def prepare(self, trial: int) -> None:
        """Gather the nodes and calibrate as needed. A new survey gives the links."""
        self._gather()
        known = self.calibrator.survey
        self.calibrator.before_trial(trial, survey=self.radios != "sim")
        survey, knows_better = self.calibrator.survey, self.changes and self.steers_links
        if survey is not None and survey is not known and not knows_better:
            self.links, self.measured = survey.dependable_links(), True

    def rest(self, complete: bool) -> None:
        super().rest(complete)
        self.nodes.rest(complete)

    def _gather(self) -> None:
        """Wait for all nodes before the first trial, and briefly for lost ones before any other."""
        first, self.gathered = self.radios is None, False
        for listener in self.listeners:
            listener.status(f"waiting for {len(self.scenario.nodes)} nodes")
        any_came = self.nodes.gather(self._first_wait_s if first else self.scenario.timeout_s, everyone=first)
        if any_came or not self._has_announced_radios:
            radios = self.nodes.radios()
            self.radios = radio_kinds(radios)
            self.calibrator.forget()
            for listener in self.listeners:
                listener.joined(radios)
            self._has_announced_radios = True
        self.gathered = True

    def close(self) -> None:
        self._closing.set()
        self._keeper.join()
