"""`simulate_team`: runs each robot's program against the others', with motion and outages."""

import logging
import math
import os
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

from otamax import files
from otamax.client import arguments
from otamax.client.answer import Answer
from otamax.client.asker import Asker
from otamax.client.joining import Quorum, without_a_controller
from otamax.client.node import Node
from otamax.client.question_count import QuestionCount
from otamax.client.simulation.air import IdealTeamAir, SampledTeamAir
from otamax.client.simulation.clock import ProgramThread, SimulatedTime
from otamax.client.simulation.robot import SimulatedLink, call_program
from otamax.engine.run.simulator import check_level
from otamax.engine.threads import one_matrix_thread
from otamax.record.robot_log import RobotLog
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from otamax.words import IDLE_MOTION
from sdr_node.config import ANY_SETTING
from sdr_node.values.program_messages import RobotConfig

Outage = tuple[float, float]  # from when a robot is off, and until when


@dataclass(frozen=True)
class TeamRun:
    """What `simulate_team` returns. Both dicts have an entry for each robot, by name."""

    returned: dict[str, Any]
    """What its program returned. None if that was ended first, by an outage or by `seconds`."""
    answers: dict[str, list[Answer]]
    """All of its answers, in order, also those from before an outage."""
    seconds: float
    """The simulated time at the end."""
    record: str | None
    """The folder of the robots' records, with `out`."""


def simulate_team(
    scenario: Scenario | str | Path,
    program: Callable[[Node], Any],
    *,
    level: Literal["ideal", "iq"] = "iq",
    quorum: Quorum = None,
    outages: Mapping[str, Sequence[tuple[float, float | None]]] | None = None,
    seconds: float = 3600.0,
    out: str | Path | None = None,
) -> TeamRun:
    """Call `program(node)` for each robot of the scenario, as if each had joined on a radio of its own.

    The programs take turns on one simulated clock, so the scenario's seed fixes the run. A program waits with
    `node.sleep`. It may also be an `async` function, and then waits with `await`.
    In each of a robot's `outages`, (from, until) in seconds, its program is killed and then started anew.
    The run ends when all programs have returned, or after so many simulated `seconds`.
    Raises InputError for bad input, and whatever a program raises.
    """
    team = without_a_controller(arguments.checked_scenario(scenario, "simulate_team"))
    if not isinstance(level, str):
        raise arguments.refusal("level", level, "Choose ideal or iq.")
    check_level(team, level)
    if not callable(program):
        raise arguments.refusal("program", program, "Give a function that takes a robot's node.")
    needed, times = arguments.checked_quorum(quorum, len(team.names)), _checked_outages(team, outages)
    until_s = arguments.checked_seconds("seconds", seconds)
    folder = None if out is None else files.new_folder(arguments.checked_path("out", out), "team")
    with one_matrix_thread():
        return _Simulation(team, program, level, needed, folder).run(times, until_s)


def _checked_outages(team: Scenario, outages: Any) -> list[list[Outage]]:
    """Each robot's outages in order. One with no end lasts for ever."""
    if outages is not None and not isinstance(outages, Mapping):
        raise arguments.refusal("outages", outages, 'Give them by name, as in {"c": [(2.0, 5.0)]}.')
    found: list[list[Outage]] = [[] for _ in team.names]
    for name, given in (outages or {}).items():
        index = arguments.place_of_robot(team, name)
        try:
            times = sorted((float(start), math.inf if end is None else float(end)) for start, end in given)
        except (TypeError, ValueError, OverflowError):
            times = [(math.nan, math.nan)]
        if not all(0 <= start < end for start, end in times) or any(a[1] > b[0] for a, b in pairwise(times)):
            advice = "Give a list of (from, until) in seconds that do not overlap, such as [(2.0, 5.0)]."
            raise arguments.refusal(f"outages[{name!r}]", given, advice)
        found[index] = times
    return found


class _AnswerLog(RobotLog):
    """A robot's log that also keeps its answers. After `end` it takes no more."""

    answers: list[Answer]
    _has_ended = False

    def note(self, kind: str, at_s: float, **facts: Any) -> None:
        if not self._has_ended:
            super().note(kind, at_s, **facts)

    def answered(self, at_s: float, answer: Answer) -> None:
        if not self._has_ended:
            super().answered(at_s, answer)
            self.answers.append(answer)

    def end(self) -> None:
        self._has_ended = True


@dataclass(frozen=True)
class _Life:
    """One start of a robot's program."""

    thread: ProgramThread
    link: SimulatedLink
    log: _AnswerLog

    def kill(self) -> None:
        self.link.cut_power()
        self.log.end()
        self.thread.kill()


class _Simulation:
    """The air, the time and the robots of one run."""

    def __init__(
        self,
        team: Scenario,
        program: Callable[[Node], Any],
        level: str,
        quorum: int | None,
        folder: Path | None,
    ) -> None:
        self._team, self._program, self._level, self._quorum, self._folder = (
            team,
            program,
            level,
            quorum,
            folder,
        )
        self._time = SimulatedTime()
        self._air = (IdealTeamAir if level == "ideal" else SampledTeamAir)(team, self._time)
        self._counts = [QuestionCount() for _ in team.names]  # the robots' disks
        self._lives: dict[int, _Life] = {}
        self._returned: dict[str, Any] = {}
        self._answers: dict[str, list[Answer]] = {name: [] for name in team.names}
        self._starts_left = [0] * len(team.names)

    def run(self, outages: list[list[Outage]], until_s: float) -> TeamRun:
        for index, times in enumerate(outages):
            self._book(index, times)
        try:
            while self._has_work() and self._time.advance(until_s):
                self._raise_any_error()
            seconds = until_s if self._has_work() else self._time.now_s
        finally:
            for index in list(self._lives):
                self._kill(index)
        if self._air.world.moves_are_idle:
            logging.getLogger("otamax").warning("%s: %s", self._team.source, IDLE_MOTION)
        returned = {name: self._returned.get(name) for name in self._team.names}
        return TeamRun(returned, self._answers, seconds, None if self._folder is None else str(self._folder))

    def _book(self, index: int, outages: list[Outage]) -> None:
        """Book each life of a robot: from 0 or the end of an outage, up to the next."""
        starts_s, ends_s = [0.0, *(until_s for _, until_s in outages)], [*(s for s, _ in outages), math.inf]
        for start_s, end_s in zip(starts_s, ends_s, strict=True):
            if start_s < end_s:
                self._starts_left[index] += 1
                self._time.call_later(start_s, partial(self._start, index))
                self._time.call_later(end_s, partial(self._kill, index))

    def _has_work(self) -> bool:
        """Whether a program runs, or has yet to be started. One that has returned is not started again."""
        if any(not life.thread.has_ended for life in self._lives.values()):
            return True
        starts = zip(self._team.names, self._starts_left, strict=True)
        return any(left and name not in self._returned for name, left in starts)

    def _raise_any_error(self) -> None:
        for index, life in self._lives.items():
            if (error := life.thread.error) is not None:
                error.add_note(f'In the program of "{self._team.names[index]}", at {self._time.now_s:.3f} s.')
                raise error

    def _start(self, index: int) -> None:
        team, name = self._team, self._team.names[index]
        self._starts_left[index] -= 1
        if name in self._returned:
            return

        def live() -> None:
            with node:
                self._returned[name] = call_program(self._program, node, self._time, thread)

        config = RobotConfig(
            tuple(team.names),
            index,
            "",
            team.radio,
            rules_of(team),
            ANY_SETTING,
            "simulated",
            None,
            None,
            "",
            os.getpid(),
            self._quorum,
        )
        thread = ProgramThread(self._time, name, live)
        rng = random.Random(f"{team.seed} {index} {self._time.now_s}")
        link = SimulatedLink(
            self._time, thread, config, partial(self._air.radio, index), rng, self._level == "ideal"
        )
        log = _AnswerLog(self._folder, team, config, self._level, None, zero_s=0.0)
        log.answers = self._answers[name]
        log.note("joined", self._time.now_s)
        node = Node(team, index, Asker(team, config, link, self._counts[index], log), link)
        self._lives[index] = _Life(thread, link, log)
        thread.start()

    def _kill(self, index: int) -> None:
        if (life := self._lives.pop(index, None)) is not None:
            life.kill()
