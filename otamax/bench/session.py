"""Trial after trial on one bench, which is silent whenever its caller takes its time."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from otamax.bench.controller import Controller
from otamax.engine.calibrator import Calibrator
from otamax.engine.interfaces import RunListener
from otamax.engine.session import Session
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import topology_of
from otamax.scenario.loader import Scenario
from otamax.words import radio_kinds
from sdr_node.control.messages import HEARTBEAT_S

_PAUSE_S = 0.2  # a shorter gap is no idling, so a run's results do not depend on its host


class BenchSession(Session):
    """While the caller has the time, a thread keeps the nodes from taking the controller for lost."""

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
        calibrator, links = Calibrator(controller, scenario, listeners), topology_of(scenario)
        super().__init__(
            scenario, "bench", controller, links, listeners=listeners, calibrator=calibrator, trace=trace
        )
        self._first_wait_s = first_wait_s
        self.gathered = False  # whether the last trial had its nodes
        self._idle_since_s = time.monotonic()
        self._turn = threading.Lock()  # the controller has one user at a time
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep_alive, daemon=True)
        self._keeper.start()

    def _keep_alive(self) -> None:
        while not self._closing.wait(HEARTBEAT_S / 2):
            with self._turn, suppress(BenchError, InputError):  # the next step meets it again
                if time.monotonic() - self._idle_since_s > _PAUSE_S:
                    self.nodes.pause()
                self.nodes.catch_up()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with self._turn:
            if (gap_s := time.monotonic() - self._idle_since_s) > _PAUSE_S:
                self.calibrator.idled(gap_s)
            try:
                yield
            except BaseException:
                self.nodes.interrupt()
                raise
            finally:
                self._idle_since_s = time.monotonic()

    def get_ready(self) -> None:
        """Gather and calibrate ahead of the first trial. Raises BenchError."""
        with self.in_use():
            self.prepare(0)
            self.nodes.rest(complete=False)

    def prepare(self, trial: int) -> None:
        self._gather()
        known = self.calibrator.survey
        self.calibrator.before_trial(trial, survey=self.radios != "sim")
        if (survey := self.calibrator.survey) is not None and survey is not known:
            self.links, self.measured = survey.dependable_links(), True

    def rest(self, complete: bool) -> None:
        super().rest(complete)
        self.nodes.rest(complete)

    def _gather(self) -> None:
        first, self.gathered = self.radios is None, False
        for listener in self.listeners:
            listener.status(f"waiting for {len(self.scenario.nodes)} nodes")
        if self.nodes.gather(self._first_wait_s if first else self.scenario.timeout_s, everyone=first):
            radios = self.nodes.radios()
            self.radios = radio_kinds(radios)
            self.calibrator.forget()
            for listener in self.listeners:
                listener.joined(radios)
        self.gathered = True

    def close(self) -> None:
        self._closing.set()
        self._keeper.join()
