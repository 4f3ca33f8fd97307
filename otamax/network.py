"""An open network, which answers one question after another at any level."""

import weakref
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from types import TracebackType
from typing import Literal, Self

from otamax.bench.run import Local, Remote, Say, check_bench, open_bench, with_nonce
from otamax.bench.session import BenchSession
from otamax.engine.interfaces import RunListener
from otamax.engine.peeking import refuse_peeking
from otamax.engine.readings import Values, checked_values
from otamax.engine.result import Result
from otamax.engine.simulator import Level, SimulatedSession, check_level
from otamax.engine.trial import Trial
from otamax.errors import BenchError, InputError
from otamax.record.writer import Recorder
from otamax.scenario.derive import check_values
from otamax.scenario.loader import Scenario
from otamax.scenario.text import shorten

_START_S = 30.0  # for node processes on this host, and a second more for each


def open_bench_session(
    stack: ExitStack,
    scenario: Scenario,
    where: Local | Remote,
    trace: bool,
    out: Path | None,
    record_iq: bool,
    say: Say,
    listeners: Sequence[RunListener] = (),
) -> BenchSession:
    """Closing `stack` powers every radio down, and completes the record."""
    check_bench(scenario := with_nonce(scenario, where), where)
    recorder = stack.enter_context(closing(Recorder(scenario, "bench", out, record_iq)))
    controller = stack.enter_context(open_bench(scenario, where, recorder.path, say))
    controller.keeps_all_samples = record_iq
    say(f"Recording to {recorder.path}")
    wait_s = where.wait_s if isinstance(where, Remote) else _START_S + len(scenario.nodes)
    return stack.enter_context(
        closing(BenchSession(scenario, controller, [recorder, *listeners], wait_s, trace))
    )


class Network:
    """Make one with `otamax.connect`. It is closed by leaving its `with` block, or by `close`."""

    def __init__(
        self,
        scenario: Scenario,
        where: Level | Local | Remote,
        trace: bool,
        out: Path | None,
        record_iq: bool,
        say: Say,
    ) -> None:
        self._scenario, self._asked = scenario, 0
        self._nodes_have_values = isinstance(where, Remote)
        self._trial: Trial | None = None
        self._session: SimulatedSession | BenchSession
        with ExitStack() as stack:
            if isinstance(where, str):
                check_level(scenario, where)
                refuse_peeking([scenario])
                recorder = stack.enter_context(closing(Recorder(scenario, where, out, record_iq)))
                self._session = stack.enter_context(
                    closing(SimulatedSession(scenario, where, [recorder], trace))
                )
            else:
                self._session = open_bench_session(stack, scenario, where, trace, out, record_iq, say)
                if isinstance(where, Local):  # others may be started later
                    self._session.get_ready()
            self._stack = stack.pop_all()
        self._closer = weakref.finalize(self, self._stack.close)  # also when Python exits

    def start(self, values: Values | None = None, *, objective: Literal["max", "min"] | None = None) -> Trial:
        """Begin a trial, with the nodes' values by name or in their order; by default the scenario's.

        Raises InputError for a bad value, and BenchError if the bench fails. It stays usable after either.
        """
        if not self._closer.alive:
            raise InputError("this network is closed. Ask inside the `with` block, or connect again.")
        if self._trial is not None and not self._trial.done:
            raise InputError(
                "the last trial is still open. Step it to its end, or end it with its `result()`."
            )
        if objective not in (None, "max", "min"):
            raise InputError(f'`objective` is {shorten(repr(objective))}. Choose "max" or "min".')
        if values is None and not self._nodes_have_values:
            check_values(self._scenario)
        checked = None if values is None else checked_values(self._scenario, values, self._nodes_have_values)
        self._asked += 1
        self._trial = trial = Trial(self._session, self._asked - 1, checked, objective)
        if trial.done:
            raise BenchError(trial.result().bench_error)
        return trial

    def ask(self, values: Values | None = None, *, objective: Literal["max", "min"] | None = None) -> Result:
        """Start a trial, and step it to its end."""
        trial = self.start(values, objective=objective)
        while not trial.done:
            trial.step()
        return trial.result()

    def _end_open_trial(self) -> None:
        """So that the record has its result, and no later step meets a closed bench."""
        if self._trial is not None and not self._trial.done:
            self._trial.result()

    def close(self) -> None:
        """Powers every radio down."""
        try:
            self._end_open_trial()
        finally:
            self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            self._end_open_trial()
        finally:
            if self._closer.detach():
                self._stack.__exit__(kind, error, traceback)
