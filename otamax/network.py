"""An open network, which answers one question after another at any level."""

import logging
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from numbers import Real
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from msgspec import structs

from baseband.arrays import Floats
from otamax.bench.controller import Controller
from otamax.bench.run import Local, Remote, Say, check_bench, first_wait_s, open_bench, with_nonce
from otamax.bench.session import BenchSession
from otamax.engine.interfaces import RunListener, Turnout
from otamax.engine.result import Result
from otamax.engine.run.locality_check import check_locality
from otamax.engine.run.readings import Values, as_asked, checked_objective, checked_values, checked_without
from otamax.engine.run.simulator import Level, SimulatedSession, check_level
from otamax.engine.run.trial import Trial
from otamax.errors import BenchError, DiskError, InputError
from otamax.formats.limits import MAX_WAIT_S
from otamax.formats.text.reader import Reader
from otamax.formats.text.words import shorten
from otamax.record.writer import Recorder
from otamax.scenario.derive import check_values
from otamax.scenario.live_changes import checked_positions, checked_topology
from otamax.scenario.loader import Scenario
from otamax.scenario.world import World

_LOOKS_IN_A_WAIT = 20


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
    """Start a bench, and return its session.

    Closing `stack` powers every radio down, and completes the record.
    """
    check_bench(scenario := with_nonce(scenario, where), where)
    if isinstance(where, Local):
        found = where.rehearsal_warnings(scenario) + where.spectrum_warnings(scenario)
        scenario = structs.replace(scenario, warnings=(*scenario.warnings, *found))
    recorder = stack.enter_context(closing(Recorder(scenario, "bench", out, record_iq)))
    controller = stack.enter_context(open_bench(scenario, where, recorder.path, say, Controller))
    controller.keeps_all_samples = record_iq
    say(f"Recording to {recorder.path}")
    wait_s = first_wait_s(scenario, where)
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
                check_locality([scenario])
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

    def start(
        self,
        values: Values | None = None,
        *,
        objective: str | Sequence[str] | None = None,
        without: Sequence[str] = (),
    ) -> Trial:
        """Begin a trial, with the nodes' values by name or in their order; by default the scenario's.

        The nodes in `without` take no part, and their values do not count.
        Raises InputError for a bad value, and BenchError if the bench fails. It stays usable after either.
        """
        self._check_open()
        if self._trial is not None and not self._trial.done:
            raise InputError(
                "the last trial is still open. Step it to its end, or end it with its `result()`."
            )
        wanted, left_out = checked_objective(objective), checked_without(self._scenario, without)
        if len(self._scenario.nodes) - len(left_out) < 2:
            raise InputError("`without` leaves fewer than two nodes. Name fewer.")
        if values is None and not self._nodes_have_values:
            check_values(self._scenario, left_out)
        checked = (
            None
            if values is None
            else checked_values(self._scenario, values, self._nodes_have_values, left_out)
        )
        self._session.check_question(as_asked(self._scenario, checked, wanted))
        try:
            return self._begin(checked, wanted, Turnout(left_out))
        except BaseException:
            self._break_off_open_trial()  # the caller has no handle by which to end it
            raise

    def _begin(self, values: Floats | None, objective: Any, turnout: Turnout) -> Trial:
        number = self._asked
        try:
            self._asked += 1
            self._trial = trial = Trial(self._session, number, values, objective, turnout)
        except (InputError, DiskError):
            self._asked = number  # the record has nothing of it
            raise
        if trial.done:
            raise BenchError(trial.result().bench_error)
        return trial

    def _break_off_open_trial(self) -> None:
        if self._trial is not None and not self._trial.done:
            self._trial._break_off()

    def ask(
        self,
        values: Values | None = None,
        *,
        objective: str | Sequence[str] | None = None,
        without: Sequence[str] = (),
    ) -> Result:
        """Start a trial, and step it to its end."""
        earlier = self._trial
        try:
            trial = self.start(values, objective=objective, without=without)
            trial._let_run_free()
            while not trial.done:
                trial.step()
            return trial.result()
        except BaseException:
            if self._trial is not earlier:
                self._break_off_open_trial()
            raise

    def move(self, positions: Any) -> None:
        """Put nodes at (x, y) or (x, y, z) in metres, by name or all in their order. The others stay.

        A node that was on a path of the scenario's `motion` leaves it. With real radios, this only records.
        """
        nodes, places = checked_positions(self._scenario.names, positions, self._world.scene.positions)
        self._change(lambda world: world.move(nodes, places))

    def set_topology(self, topology: Any) -> None:
        """Replace the links by anything that the key `topology` takes. Only a simulated air can."""
        positions, reader = self._world.scene.positions, Reader(self._scenario.encoding)
        if not self._session.steers_links:
            raise InputError(
                "set_topology needs an air that this network simulates, and its radios are real or were "
                "started by hand. Move the radios, and record that with `move`."
            )
        network, timetable = checked_topology(
            self._scenario, topology, positions, self._session.clock.time_s, reader
        )
        for warning in reader.warnings:
            logging.getLogger("otamax").warning(warning)
        self._change(lambda world: world.set_network(network, timetable))

    def wait(self, seconds: float) -> None:
        """Let the scenario's time pass, in silence. Only with real radios does it take that long."""
        self._check_open()
        if not isinstance(seconds, Real) or isinstance(seconds, bool) or not 0 <= seconds <= MAX_WAIT_S:
            raise InputError(
                f"wait needs seconds from 0 to {MAX_WAIT_S:,.0f}, and not {shorten(repr(seconds))}."
            )
        self._whole(lambda: self._pass_time(float(seconds)))

    def _pass_time(self, seconds: float) -> None:
        session, from_s = self._session, self._session.clock.time_s
        if self._world.changes_by_itself:
            self._world.fork().at(from_s + seconds)  # a refusal must come before the channel's time moves
            future = self._world.fork()  # so that the record has the ways that the nodes take meanwhile
            for time_s in np.linspace(from_s, from_s + seconds, _LOOKS_IN_A_WAIT, endpoint=False).tolist():
                session.show(*self._next_round, time_s, future.at(time_s))
        session.clock.set(from_s + seconds)
        session.set_scene(*self._next_round)
        session.stay_silent(seconds)

    def _whole(self, change: Callable[[], None]) -> None:
        """Apply a change whole, or not at all if it is refused or interrupted or the disk is full."""
        take_back = self._session.mark()
        try:
            change()
        except BaseException:
            take_back()
            raise

    def _check_open(self) -> None:
        if not self._closer.alive:
            raise InputError("this network is closed. Ask inside the `with` block, or connect again.")

    @property
    def _world(self) -> World:
        self._check_open()
        assert self._session.world is not None
        return self._session.world

    def _change(self, change: Callable[[World], None]) -> None:
        before, after = self._world, self._world.fork()
        change(after)

        def switch() -> None:
            if not before.changes:  # the record has yet to learn how it all began
                self._session.show(0, 0, 0.0, before.scene, is_still=True)
            self._session.world = after
            self._session.set_scene(*self._next_round)

        self._whole(switch)

    @property
    def _next_round(self) -> tuple[int, int]:
        """The open trial and its next round, or the next trial and its start."""
        return (self._asked, 0) if self._trial is None or self._trial.done else self._trial._next_round

    def _end_open_trial(self) -> None:
        """End any open trial, so that the record has its result and no later step meets a closed bench."""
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
