"""What a robot's program holds: its node, and the answers that it gets."""

import json
import os
import threading
import time
import unicodedata
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from msgspec import structs

from otamax.client.node_process import NodeProcess
from otamax.engine.run.readings import as_asked, checked_objective, checked_value, checked_without
from otamax.errors import BenchError, InputError
from otamax.formats.text.words import shorten, suggest_node
from otamax.scenario.derive import check_protocol, protocol_of, rules_of
from otamax.scenario.loader import Scenario, load_scenario
from otamax.words import list_some
from sdr_node.config import DEFAULT_BANDS_MHZ, DEFAULT_MAX_TX_GAIN_DB, MAX_NUMBER, Limits, Question
from sdr_node.errors import RefusedError
from sdr_node.host import DEFAULT_ADDRESS
from sdr_node.values import program_messages

MAX_TIMEOUT_S = 86_400


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What `Node.ask` returns: the best `value` that the node knows in question `number`, and its `winner`.

    Unless it is `proved`, a robot in `missing` may hold a better value, and `reason` says why.
    """

    number: int
    """The number of the question."""
    value: Any
    """The best that the node knows: a number or, for a vector, a list."""
    proved: bool
    """Whether the node knows that `value` is the best of all robots that the question did not leave out."""
    winner: Any
    """With `winner: true` in the scenario, the name of the robot that holds it, or a list of names."""
    missing: list[str]
    """The robots that kept it from being proved."""
    latest: int
    """The highest number that the node knows any robot to have asked. Above `number`, this robot lags."""
    reason: str | None
    """Why it is not proved."""

    def to_json(self) -> str:
        """The line that `otamax join` prints."""
        return json.dumps(vars(self))


class Node:
    """One robot's node. Make it with `otamax.join`. Leaving its `with` block, or `close`, powers it down."""

    def __init__(self, scenario: Scenario, config: program_messages.RobotConfig) -> None:
        self._scenario, self._joining = scenario, config
        self._grid = protocol_of(scenario).grid_for(config.rules)
        self._number = 0  # of the next question
        self._asking = threading.Lock()
        self._processes = [NodeProcess(config)]  # only the last runs
        self._closer = weakref.finalize(self, _close_last, self._processes, os.getpid())  # also at exit
        try:
            self._processes[-1].wait_until_ready()
        except BaseException:
            self.close()
            raise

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

        It returns by `timeout_s`, which is by default the scenario's. `number` moves the count of questions
        forward. All robots must pass the same `objective`, and the same names in `without`.
        Bad input raises InputError, and uses up no number.
        """
        began_s = time.monotonic()
        if not self._closer.alive:
            raise InputError("this node is closed. Ask inside the `with` block, or join again.")
        if not self._asking.acquire(blocking=False):
            raise InputError("another thread is waiting for an answer. A node takes one question at a time.")
        try:
            checked = checked_value(self._scenario, self._scenario.names[self._joining.index], value)
            question = self._checked_question(checked, objective, number, without)
            seconds = self._checked_timeout_s(timeout_s)
            self._number = question.number + 1
            values = checked if isinstance(checked, tuple) else (checked,)
            ask = program_messages.Ask(question, values, seconds, began_s + seconds)
            return self._answer(ask, self._wait_for(ask))
        finally:
            self._asking.release()

    def _checked_question(self, value: Any, objective: Any, number: Any, without: Any) -> Question:
        asked = as_asked(self._scenario, np.array([value]), checked_objective(objective))
        if self._joining.index in (left_out := checked_without(asked, without)):
            raise InputError(f'`without` names "{asked.names[self._joining.index]}", which is this robot.')
        number = self._number if number is None else number
        if not isinstance(number, Integral) or isinstance(number, bool) or not 0 <= int(number) <= MAX_NUMBER:
            raise InputError(
                f"`number` is {shorten(repr(number))}. Give a whole one from 0 to {MAX_NUMBER:,}."
            )
        if number < self._number:
            raise InputError(
                f"`number` is {number}, and this robot has already asked question {self._number - 1}. An old "
                "answer could pass for the new one, so the count only goes forward."
            )
        words = {asked.objective} if isinstance(asked.objective, str) else set(asked.objective)
        return Question(
            int(number), asked.elements, words.pop() if len(words) == 1 else asked.objective, left_out
        )

    def _checked_timeout_s(self, given: Any) -> float:
        if given is None:
            return self._scenario.timeout_s
        if not isinstance(given, Real) or isinstance(given, bool) or not 0 < float(given) <= MAX_TIMEOUT_S:
            raise InputError(
                f"`timeout_s` is {shorten(repr(given))}. Give seconds above 0, and up to {MAX_TIMEOUT_S:,}."
            )
        return float(given)

    def _wait_for(self, ask: program_messages.Ask) -> program_messages.QuestionProgress:
        number, others = ask.question.number, self._joining.others(ask.question)
        if not others:
            return program_messages.QuestionProgress(number, number, [], proved=True)
        progress = self._processes[-1].ask(ask)
        if self._processes[-1].has_ended and self._closer.alive and not (progress and progress.is_final):
            progress = self._ask_a_new_process(ask)
        return progress or program_messages.QuestionProgress(
            number, number, others, reason="The node had not taken a step yet."
        )

    def _ask_a_new_process(self, ask: program_messages.Ask) -> program_messages.QuestionProgress | None:
        """Replace a process that has ended. If the new one ends too, wait, or the count would run away."""
        with suppress(BenchError):
            self._processes[:] = [NodeProcess(self._joining)]
        progress = (process := self._processes[-1]).ask(ask)
        if not process.has_ended or (progress and progress.is_final):
            return progress
        time.sleep(max(ask.deadline_s - time.monotonic(), 0))
        number = ask.question.number
        return program_messages.QuestionProgress(
            number, number, self._joining.others(ask.question), reason=process.exit_reason
        )

    def _answer(self, ask: program_messages.Ask, progress: program_messages.QuestionProgress) -> Answer:
        """The answer by name and shape. An element that the node has not come to keeps the robot's value."""
        names, unreached = self._joining.names, np.array(ask.values[len(progress.values) :])
        values = progress.values + (unreached if self._grid is None else self._grid.snap(unreached)).tolist()
        winners = [names[node] for node in progress.winners + len(unreached) * [self._joining.index]]
        missing, is_single = [names[node] for node in progress.missing], ask.question.elements is None
        return Answer(
            number=progress.number,
            value=values[0] if is_single else values,
            proved=progress.proved,
            winner=None if not self._scenario.winner else winners[0] if is_single else winners,
            missing=missing,
            latest=progress.latest,
            reason=None if progress.proved else progress.reason or _not_heard(missing),
        )

    def close(self) -> None:
        """Power the node down. Neighbours may still need its last proof, so this can take a few seconds."""
        self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _close_last(processes: list[NodeProcess], program: int) -> None:
    if os.getpid() == program:  # and not a fork of it
        processes[-1].close()


def _not_heard(missing: list[str]) -> str:
    if not missing:
        return "The time ran out between two parts of the vector."
    return f"Not heard in time: {list_some(missing)}. Such a robot is away, or has another nonce or question."


def join(
    scenario: Scenario | str | Path,
    *,
    name: str,
    radio: str | None = None,
    nonce: str | None = None,
    controller: str | None = None,
    keys: str | Path | None = None,
    max_tx_gain_db: float = DEFAULT_MAX_TX_GAIN_DB,
    bands_mhz: Sequence[tuple[float, float]] = DEFAULT_BANDS_MHZ,
) -> Node:
    """Open the node called `name` on its `radio`, for a robot's own program. It is silent until `ask`.

    With no `controller`, all robots need the same `nonce`: any text that the team chooses anew for each run.
    `controller` is the address of `otamax controller --serve`, and `keys` the folder of keys for it.
    The node refuses a gain above `max_tx_gain_db`, and a signal outside `bands_mhz`.
    Raises InputError for bad input, and BenchError if the radio cannot be opened.
    """
    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise InputError("`join` needs a scenario: the path of its file, or a Scenario.")
    team = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if (name := unicodedata.normalize("NFC", str(name))) not in team.names:
        raise InputError(f'{team.source} has no node "{shorten(name)}". {suggest_node(name, team.names)}')
    index = team.names.index(name)
    if (uri := radio or team.nodes[index].radio) is None:
        raise InputError(f'{team.source} names no radio for "{name}". Pass its URI as `radio`.')
    address = controller or (None if keys is None else DEFAULT_ADDRESS)
    if address is None:
        if nonce is None or not str(nonce).strip():
            raise InputError(
                "a team with no controller needs a `nonce`: any text, the same for all robots and new for "
                "each run. Otherwise a frame of an earlier run could pass for an answer."
            )
        team = structs.replace(team, protocol="async", proof=True, pace=1.0)
    check_protocol(team)
    limits = Limits(float(max_tx_gain_db), tuple((float(low), float(high)) for low, high in bands_mhz))
    try:
        limits.check(team.radio)
    except RefusedError as error:
        raise InputError(f"{team.source}: {error}") from error
    return Node(
        team,
        program_messages.RobotConfig(
            tuple(team.names),
            index,
            str(uri),
            team.radio,
            rules_of(team),
            limits,
            unicodedata.normalize("NFC", "" if nonce is None else str(nonce)),
            address,
            None if keys is None else str(Path(keys).resolve()),
            str(team.folder.resolve()),
            os.getpid(),
        ),
    )
