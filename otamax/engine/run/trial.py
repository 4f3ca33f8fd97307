"""One trial, which advances by one round at a time. Every way to run a scenario is a loop over this."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from msgspec import structs

from baseband.arrays import Bools, Floats, Ints, Samples, in_any_element
from otamax.engine.advice.warnings import warnings_of
from otamax.engine.interfaces import EVERYONE, Start, Turnout
from otamax.engine.result import Result
from otamax.engine.run.hops import hop_bound
from otamax.engine.run.readings import Values, as_asked, checked_readings
from otamax.engine.run.session import Session
from otamax.engine.verdict.attendance import Attendance
from otamax.engine.verdict.evidence import Evidence
from otamax.engine.verdict.judge import Judge
from otamax.errors import BenchError, InputError
from otamax.scenario.derive import frames_in, protocol_of, rules_of, takes_no_readings, values_of
from otamax.words import may_be_real, name_some
from sdr_node.errors import RefusedError
from sdr_node.protocols import Ending
from sdr_node.telemetry import RoundTelemetry

T = TypeVar("T")


class Round:
    """What `Trial.step` returns. Its `number` counts from 1, and `time_s` is the scenario's time at its end.

    Nodes that were lost are left out.
    """

    def __init__(
        self,
        number: int,
        time_s: float,
        names: list[str],
        present: Bools,
        states: Floats,
        telemetry: RoundTelemetry,
    ) -> None:
        self.number, self.time_s = number, time_s
        self._names, self._present, self._states, self._telemetry = names, present, states, telemetry

    def _by_name(self, column: list[T]) -> dict[str, T]:
        return {
            name: entry for name, entry, here in zip(self._names, column, self._present, strict=True) if here
        }

    @cached_property
    def states(self) -> dict[str, Any]:
        """Each node's state after this round, by name."""
        return self._by_name(self._states.tolist())

    @cached_property
    def sending(self) -> dict[str, bool]:
        """Whether each node transmitted in this round, by name."""
        return self._by_name((self._telemetry.y == 1).tolist())

    @cached_property
    def sure(self) -> dict[str, bool] | None:
        """Whether each node takes its result to be current, by name. None unless the protocol says."""
        sure = self._telemetry.sure
        return None if sure is None or np.isnan(sure).all() else self._by_name((sure == 1).tolist())

    def __repr__(self) -> str:
        return f"Round(number={self.number}, time_s={self.time_s:.6g}, states={self.states})"


class Trial:
    """One search for the maximum, which its caller advances round by round. Make one with `Network.start`.

    It is over when its protocol says so, or when `result` ends it.
    """

    def __init__(
        self,
        session: Session,
        number: int,
        values: Floats | None = None,
        objective: Any = None,
        turnout: Turnout = EVERYONE,
    ) -> None:
        """`values` replace the scenario's, with NaN for a node that brings its own."""
        self._scenario = scenario = as_asked(session.scenario, values, objective)
        self._frames = frames_in(scenario)
        self._session, self._number, self._values = session, number, values
        self._kind, self._names = protocol_of(scenario), scenario.names
        self._turnout, self._attendance = turnout, Attendance(self._names, session.nodes, turnout)
        self._round = 0
        self._rows_offered: Ints | None = None  # of the scenario's table of values
        self._still_s: tuple[float, float] | None = None  # from when to when nothing had ever changed
        self._notes: list[str] = []
        self._judge: Judge | None = None
        self._trace: list[dict[str, Any]] = []
        self._result: Result | None = None
        self._broken_off = False  # by an error that leaves no result
        given = self._first_values()
        with suppress(BenchError):  # its result says so
            self._in_session(lambda: self._begin(given))

    @property
    def done(self) -> bool:
        """Whether it is over, and takes no further `step`."""
        return self._result is not None or self._broken_off

    @property
    def _next_round(self) -> tuple[int, int]:
        """This trial's number, and the number of its next round."""
        return self._number, self._round + 1

    @property
    def _has_own_steps(self) -> bool:
        """Whether each node can step at its own pace, with no common rounds.

        A vector rules that out: its elements take turns, or lie in lanes whose carriers must be checked.
        """
        return self._kind.ending is Ending.OWN_STEPS and self._scenario.elements is None

    def _let_run_free(self) -> None:
        if self._has_own_steps:
            self._session.let_run_free()

    def step(self, values: Values | None = None) -> Round:
        """One round: all transmit, then all listen. Raises BenchError if the bench fails, which ends it.

        `values` are new readings, for a protocol that defines `offer`. A node's None is no reading.
        """
        if self.done:
            raise InputError(
                f"this trial is over, after {self._round} rounds. Step only while `done` is false."
            )
        if values is not None and not self._kind.takes_readings():
            raise InputError(takes_no_readings(self._scenario))
        self._session.keep_time()
        rows, readings = self._tabled_readings()
        if values is not None:
            readings = checked_readings(
                self._scenario, values, self._readings if readings is None else readings
            )
        return self._in_session(lambda: self._take_round(rows, readings))

    def _tabled_readings(self) -> tuple[Ints | None, Floats | None]:
        """The rows that hold now in the scenario's table of values, and the readings if any are new."""
        table = self._scenario.timetables.readings if self._session.world else None
        rows = None if table is None else table.rows_at(self._session.clock.time_s)
        if table is None or rows is None:
            return None, None
        is_new, readings = rows != self._rows_offered, np.where(self._unread, np.nan, self._readings)
        readings[table.listed[is_new]] = table.numbers[rows[is_new], 0]
        return rows, readings if is_new.any() or self._unread.any() else None

    def result(self) -> Result:
        """The trial's result. A trial that is still going is ended first."""
        if self._broken_off:
            raise InputError("this trial was broken off by an error, and has no result. Start another.")
        if self._result is None:
            with suppress(BenchError):
                self._in_session(lambda: self._finish(early=True))
        assert self._result is not None
        return self._result

    def _in_session(self, work: Callable[[], T]) -> T:
        """Run `work` in the session, and return its result.

        If the work is interrupted or refused, the time, the scene and the record stay as they were before it.
        The nodes may then be in mid-round, so the trial cannot go on.
        """
        take_back = self._session.mark()
        try:
            return self._session.use(lambda: self._unless_the_bench_fails(work))
        except BenchError:
            raise
        except BaseException as error:
            if self._result is None:
                take_back()
            self._break_off()
            if isinstance(error, RefusedError):
                raise InputError(f"{self._scenario.source}: {error}") from error
            raise

    def _unless_the_bench_fails(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except BenchError as error:
            if self._result is None:
                self._attendance.take(self._round + bool(self._round))
                self._conclude(bench_error=str(error))
            raise

    def _break_off(self) -> None:
        self._broken_off = self._result is None
        self._session.break_off()

    def _begin(self, given: Floats) -> None:
        scenario, session = self._scenario, self._session
        session.set_scene(self._number, 0)
        session.use_frames(self._frames)
        session.nodes.expect(self._turnout)
        session.prepare(self._number)
        needs_hops = self._kind.ending is Ending.BY_ITSELF
        hops = (scenario.hops or hop_bound(session, self._turnout.away)) if needs_hops else None
        self._rules = rules_of(scenario, self._number, hops or 1)
        if session.level == "bench" and self._kind.takes_pace():
            self._rules = structs.replace(self._rules, pace=1.0)  # node processes have a pace of their own
        self._readings = values = self._hand_out(given)
        self._attendance.take(0)
        calibration = session.calibrator.found if session.calibrator else {}
        real, noisy = may_be_real(session.radios), session.level != "ideal"
        self._evidence = Evidence(scenario, session.links_by_snr, calibration, real, noisy)
        self._judge = judge = Judge(scenario, session.level, values, self._evidence, hops, self._attendance)
        self._note_states(judge)
        states = judge.as_asked(np.where(self._attendance.present[:, None], judge.states, np.nan))
        start = Start(
            self._number,
            np.where(self._unread & (values == given), np.nan, values),
            states,
            judge.target if scenario.elements else judge.target.item(),
            hops,
            session.links,
            session.measured,
            scenario.objective,
            session.clock.time_s,
            session.changes and session.steers_links,
            self._frames.samples,
            session.clock.round_s,
            judge.tolerance,
            self._rules.key ^ self._rules.salt,
            self._turnout,
        )
        for listener in session.listeners:
            listener.began(start)

    def _first_values(self) -> Floats:
        """The nodes' values at the trial's start.

        A node that has no reading yet in a table of values gets the worst value of the range, as a stand-in
        that is withdrawn before round 1.
        """
        scenario, time_s = self._scenario, self._session.clock.time_s
        given = values_of(scenario, self._number, time_s) if self._values is None else self._values
        table = scenario.timetables.readings
        self._rows_offered = None if table is None else table.rows_at(time_s)
        self._unread = np.isnan(given) & (table is not None)
        if self._unread.all():
            raise InputError(
                f"{scenario.source}: no node has a reading at {time_s:g} s, when the trial starts. "
                "Give one a `value`, or a row in the table of values."
            )
        return np.where(self._unread, scenario.range[scenario.objective == "min"], given)

    def _hand_out(self, given: Floats) -> Floats:
        """Give the nodes their values, and return the values by which the trial is judged.

        An absent node's value still counts, so that the rest cannot agree on less and be called right.
        """
        with self._session.handing_out():
            reported = self._session.nodes.begin(self._rules, given)
        values = self._of_the_invited(np.where(np.isnan(reported), given, reported))
        overruled = name_some(self._names, in_any_element((reported != given) & ~np.isnan(reported + given)))
        if self._values is not None and overruled:
            self._notes.append(f"{overruled} used a value of its own, and not the one in the question.")
        return values

    def _of_the_invited(self, values: Floats) -> Floats:
        return np.where(self._attendance.invited, values.T, np.nan).T

    def _offer(self, judge: Judge, readings: Floats | None, round_: int) -> None:
        """Offer the nodes their readings, and tell the judge and the listeners of any change.

        Nodes on a bench may have sensors of their own, so they are asked in every round.
        """
        is_new, self._unread = readings is not None, np.zeros_like(self._unread)
        offered = self._readings if readings is None else self._of_the_invited(readings)
        reported = self._session.nodes.offer(offered, is_new)
        if is_new or not np.array_equal(reported, self._readings, equal_nan=True):
            self._readings = reported
            judge.take_readings(reported, round_)
            for listener in self._session.listeners:
                listener.offered(self._number, round_, reported, judge.target.item())

    def _take_round(self, rows: Ints | None, readings: Floats | None) -> Round:
        session, judge, round_ = self._session, self._judge, self._round + 1
        assert judge is not None
        self._rows_offered = rows
        session.begin_round(self._number, round_, self._has_own_steps)
        if self._kind.takes_readings():
            self._offer(judge, readings, round_)
        keepers = [listener for listener in session.listeners if listener.wants_samples(self._number, round_)]

        def keep(node: int, samples: Samples) -> None:
            for listener in keepers if self._attendance.present[node] else ():
                listener.captured(self._number, round_, node, samples)

        telemetry = session.nodes.step(keep if keepers else None)
        self._attendance.take(round_)
        self._round, began_s = round_, session.clock.time_s
        session.end_round()
        self._note_links(began_s)
        judge.see(round_, telemetry)
        self._note_states(judge)
        present = self._attendance.present
        for listener in session.listeners:
            listener.stepped(self._number, round_, telemetry, present)
        session.pass_gap()
        if self._kind.is_over(self._rules, round_ // self._frames.turns, judge.all_ended):
            self._finish(early=False)
        return Round(
            round_, session.clock.time_s, self._names, present, judge.as_asked(judge.states), telemetry
        )

    def _note_links(self, began_s: float) -> None:
        session, evidence = self._session, self._evidence
        present, times_s = self._attendance.present, (began_s, session.clock.time_s)
        if not session.changes:
            self._still_s = (self._still_s or times_s)[0], times_s[1]
        elif session.steers_links:
            if self._still_s is not None:  # this is the first change, so until now the first links held
                evidence.see_links(self._round - 1, self._still_s, evidence.links, present)
                self._still_s = None
            evidence.see_links(self._round, times_s, session.links_by_snr, present)
            evidence.motion_is_idle = session.world is not None and session.world.moves_are_idle
        evidence.links_unknown = session.changes and not session.steers_links

    def _note_states(self, judge: Judge) -> None:
        if self._session.trace:
            self._trace.append(self._attendance.by_name(judge.as_asked(judge.states)))

    def _finish(self, early: bool) -> None:
        assert self._judge is not None
        self._judge.ended_early = early
        for listener in self._session.listeners if early else ():
            listener.ended_early(self._number)
        with suppress(BenchError):  # the trial itself is complete
            self._gather_evidence(self._judge)
        self._conclude(bench_error=None)

    def _gather_evidence(self, judge: Judge) -> None:
        evidence, calibrator = self._evidence, self._session.calibrator
        if calibrator is None:
            return
        evidence.changed = calibrator.changed.copy()
        # Only a node that hears nobody shows that another goes unheard, unless the trial falls short.
        if judge.needs_explaining() or not evidence.heard[self._attendance.present].all():
            evidence.changed |= self._session.nodes.read_back()
        if calibrator.survey is not None and not self._session.changes:  # or it may have been heard since
            evidence.unheard = calibrator.survey.unheard()
        suspects = evidence.unheard | judge.left_no_trace()
        suspects[list(evidence.changed)] = True
        if suspects.any():
            evidence.self_tests = self._session.nodes.self_test(suspects)
        if judge.needs_explaining() and (found := self._session.measure_interference()) is not None:
            evidence.interference_db, evidence.bursts = found

    def _conclude(self, bench_error: str | None) -> None:
        scenario, session, judge = self._scenario, self._session, self._judge
        verdict: dict[str, Any] = {"true_max": None, "final": {}} if judge is None else judge.verdict()
        if judge is None or bench_error:
            verdict |= {"status": "failed", "agreed_at": None}
        warnings = [*session.warnings, *self._notes]
        warnings += session.calibrator.take_warnings() if session.calibrator else []
        warnings += self._attendance.warnings()
        warnings += warnings_of(judge, complete=not bench_error) if judge and self._round else []
        result = Result(
            protocol=scenario.protocol,
            level=session.level,
            rounds=min(self._round, scenario.rounds * self._frames.turns)
            if self._kind.ending is Ending.OWN_STEPS
            else self._round,
            frames=self._round,
            overhead_frames=session.calibrator.take_frames() if session.calibrator else 0,
            frame_samples=self._frames.samples,
            air_time_s=self._round * self._frames.samples / scenario.radio.sample_rate_hz,
            objective=scenario.objective if isinstance(scenario.objective, str) else list(scenario.objective),
            seed=scenario.seed,
            trial=self._number,
            radios=session.radios,
            question=self._turnout.question,
            without=[self._names[node] for node in self._turnout.without],
            lost=self._attendance.lost,
            warnings=warnings,
            bench_error=bench_error,
            record=next((listener.folder for listener in session.listeners if listener.folder), None),
            trace=self._trace if session.trace else None,
            **verdict,
        )
        self._publish(result)

    def _publish(self, result: Result) -> None:
        for listener in self._session.listeners:
            listener.finished(result)
        self._result = result
        self._session.rest(complete=result.bench_error is None)


def run_to_the_end(trial: Trial, until_agreed: bool = False, linger: int | None = None) -> Result:
    """Step a trial until it is over, and return its result.

    A bench's failure is reported in the result, and is not raised. With `until_agreed`, the trial stops at
    the first agreement, for studies that time only that. A protocol that ends by itself still runs to its
    end, since all its rounds count towards its cost.
    `linger` ends a trial of any protocol, once it has run for so many times the rounds that it took to agree.
    """
    if until_agreed and trial._kind.ending is not Ending.BY_ITSELF:
        linger = 1

    def has_lingered() -> bool:
        judge = trial._judge
        if linger is None or judge is None or judge.agreed_at is None:
            return False
        return judge.round >= linger * judge.agreed_at

    trial._let_run_free()
    with suppress(BenchError):
        while not trial.done and not has_lingered():
            trial.step()
    return trial.result()
