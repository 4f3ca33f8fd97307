"""Trial after trial on one bench, whose radios, links and calibration stay."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from baseband.arrays import Floats
from otamax.bench.controller import Controller
from otamax.engine.calibrator import Calibrator
from otamax.engine.interfaces import RunListener
from otamax.engine.result import Result
from otamax.engine.runner import TrialRunner
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import protocol_of, topology_of
from otamax.scenario.loader import Scenario
from otamax.words import radio_kinds
from sdr_node.messages import HEARTBEAT_S

_PAUSE_S = 0.2  # a shorter gap between trials is no idling, so a run's results do not depend on its host
_STALE_S = 1.0  # of idling, after which the carriers are aligned again; warm crystals stay within 400 Hz


class BenchSession:
    """Between trials, a thread keeps the silent nodes from taking the controller for lost."""

    def __init__(
        self,
        scenario: Scenario,
        controller: Controller,
        listeners: Sequence[RunListener],
        first_wait_s: float,
        trace: bool,
    ) -> None:
        self._scenario, self._controller, self._listeners = scenario, controller, listeners
        self._first_wait_s, self._trace = first_wait_s, trace
        self._calibrator = Calibrator(controller, scenario, listeners)
        self._links = topology_of(scenario)
        self._kinds: str | None = None  # of the radios, once all have joined
        self._calibrated = self._aligned = False
        self.gathered = False  # whether the last trial had its nodes
        self._idle_s, self._idle_since_s = 0.0, time.monotonic()
        self._turn, self._closing = (
            threading.Lock(),
            threading.Event(),
        )  # the controller has one user at a time
        self._keeper = threading.Thread(target=self._keep_alive, daemon=True)
        self._keeper.start()

    def _keep_alive(self) -> None:
        while not self._closing.wait(HEARTBEAT_S / 2):
            with self._turn, suppress(BenchError, InputError):  # the next trial meets it again
                self._controller.catch_up()

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        with self._turn:
            if (gap_s := time.monotonic() - self._idle_since_s) > _PAUSE_S:
                self._idle_s += gap_s
            try:
                yield
            except BaseException:
                self._controller.interrupt()
                raise
            finally:
                self._idle_since_s = time.monotonic()

    def prepare(self) -> None:
        """Gather and calibrate ahead of the first trial. Raises BenchError."""
        with self._in_use():
            self._make_ready(0)
            self._controller.rest(complete=False)

    def trial(self, number: int, values: Floats | None = None) -> Result:
        runner = TrialRunner(
            self._scenario,
            "bench",
            number,
            self._controller,
            self._listeners,
            self._calibrator,
            trace=self._trace,
            values=values,
        )
        with self._in_use():
            try:
                self._make_ready(number)
                runner.radios = self._kinds
                result = runner.run(self._links, measured=self._calibrator.survey is not None)
            except BenchError as error:
                runner.radios = self._kinds
                result = runner.fail(error)
            # A protocol that ends by itself takes few frames, so the checks between rounds suffice.
            self._aligned = protocol_of(self._scenario).ends_by_itself
            self._controller.rest(complete=result.bench_error is None)
        return result

    def _make_ready(self, number: int) -> None:
        self._gather()
        if not self._calibrated:
            self._calibrator.calibrate(number, survey=self._kinds != "sim")
            if self._calibrator.survey is not None:
                self._links = self._calibrator.survey.dependable_links()
        elif not self._aligned or self._idle_s > _STALE_S:
            self._calibrator.realign(number, 0)
        else:
            return
        self._calibrated, self._aligned, self._idle_s = True, True, 0.0

    def _gather(self) -> None:
        first, self.gathered = self._kinds is None, False
        for listener in self._listeners:
            listener.status(f"waiting for {len(self._scenario.nodes)} nodes")
        if self._controller.gather(self._first_wait_s if first else self._scenario.timeout_s, everyone=first):
            radios = self._controller.radios()
            self._calibrated, self._kinds = False, radio_kinds(radios)
            for listener in self._listeners:
                listener.joined(radios)
        self.gathered = True

    def close(self) -> None:
        self._closing.set()
        self._keeper.join()
