"""Checks what a robot's program passes. Whatever its type, a bad argument raises InputError."""

import os
import unicodedata
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from otamax.engine.run.readings import as_asked, checked_objective, checked_value, checked_without
from otamax.errors import InputError
from otamax.formats.text.words import described, shorten, suggest_node
from otamax.scenario.loader import Scenario, load_scenario
from sdr_node.config import MAX_ELEMENTS, MAX_NUMBER, Limits, Question, majority
from sdr_node.errors import RefusedError

MAX_SECONDS = 86_400


def refusal(argument: str, given: object, advice: str) -> InputError:
    return InputError(f"`{argument}` is {described(given)}. {advice}")


def is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def is_whole(given: object) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool)


def checked_scenario(scenario: Any, caller: str) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"`{caller}` needs a scenario: the path of its file, or a Scenario.")
    return load_scenario(checked_path("scenario", scenario))


def checked_text(argument: str, given: Any) -> str:
    """Text in one normal form. A whole number counts as its digits."""
    if not (isinstance(given, str) or (is_whole(given) and abs(given) < 2**256)):
        raise refusal(argument, given, "Give text.")
    text = unicodedata.normalize("NFC", str(given))
    if any(unicodedata.category(letter) == "Cs" or letter == "\0" for letter in text):
        raise refusal(argument, given, "It has a byte that is no character. Give it in UTF-8.")
    return text


def checked_path(argument: str, given: Any) -> Path:
    if (
        not isinstance(given, str | os.PathLike)
        or not isinstance(path := os.fspath(given), str)
        or "\0" in path
    ):
        raise refusal(argument, given, "Give a path.")
    return Path(path)


def place_of_robot(team: Scenario, name: Any) -> int:
    if (name := checked_text("name", name)) not in team.names:
        raise InputError(f'{team.source} has no node "{shorten(name)}". {suggest_node(name, team.names)}')
    return team.names.index(name)


def checked_seconds(argument: str, given: Any, may_be_zero: bool = False) -> float:
    if not is_number(given) or not 0 <= given <= MAX_SECONDS or not (may_be_zero or float(given)):
        least = "from 0" if may_be_zero else "above 0"
        raise refusal(argument, given, f"Give seconds {least}, and up to {MAX_SECONDS:,}.")
    return float(given)


def checked_quorum(given: Any, count: int) -> int | None:
    """The fewest members with which a team of `count` goes on by itself. None if it does not."""
    if given is None:
        return None
    if isinstance(given, str) and given == "majority":
        return majority(count)
    if not is_whole(given) or not 1 <= given <= count:
        raise refusal("quorum", given, f'Give "majority", or a number of robots from 1 to {count}.')
    return int(given)


def checked_limits(team: Scenario, max_tx_gain_db: Any, bands_mhz: Any) -> Limits:
    """A node's own limits, which the team's radio settings must keep to."""
    if not is_number(max_tx_gain_db) or not abs(max_tx_gain_db) <= 1000:
        raise refusal("max_tx_gain_db", max_tx_gain_db, "Give a gain in dB, such as -20.")
    try:
        bands = tuple((float(low), float(high)) for low, high in bands_mhz)
    except (TypeError, ValueError, OverflowError):
        raise refusal("bands_mhz", bands_mhz, "Give a list of pairs, such as [(902, 928)].") from None
    limits = Limits(float(max_tx_gain_db), bands)
    try:
        limits.check(team.radio)
    except RefusedError as error:
        raise InputError(f"{team.source}: {error}") from error
    return limits


def checked_number(given: Any, next_number: int) -> int:
    if not is_whole(given) or not 0 <= given <= MAX_NUMBER:
        raise refusal("number", given, f"Give a whole one from 0 to {MAX_NUMBER:,}.")
    if given < next_number:
        raise InputError(
            f"`number` is {given}, and this robot has already asked question {next_number - 1}. An old "
            "answer could pass for the new one, so the count only goes forward."
        )
    return int(given)


@dataclass(frozen=True)
class Offer:
    """What a robot puts into a question. The question's number is not yet set."""

    question: Question
    values: tuple[float | None, ...]  # for each element on the air
    given: Any  # the robot's own value, as a number, a list or None
    is_single: bool  # that is no list


def _own_values(
    team: Scenario, index: int, value: Any, length: int | None
) -> tuple[list[float | None], bool]:
    """A robot's numbers, and whether they are a single one. None stands for so many: `length`, or one."""
    if value is None:
        return [None] * (length or 1), length is None
    if (
        isinstance(value, list | tuple)
        and 0 < len(value) <= MAX_ELEMENTS
        and all(one is None for one in value)
    ):
        return list(value), False
    checked = checked_value(team, team.names[index], value)
    return (list(checked), False) if isinstance(checked, tuple) else ([checked], True)


def checked_offer(
    team: Scenario, index: int, value: Any, objective: Any, without: Any, gathers: bool
) -> Offer:
    own, is_single = _own_values(team, index, value, None if gathers else team.elements)
    if index in (left_out := checked_without(team, without)):
        raise InputError(f'`without` names "{team.names[index]}", which is this robot.')
    values = _in_own_places(team, index, own) if gathers else own
    shape = (1,) if is_single and not gathers else (1, len(values))
    asked = as_asked(team, np.zeros(shape), "max" if gathers else checked_objective(objective))
    words = {asked.objective} if isinstance(asked.objective, str) else set(asked.objective)
    question = Question(
        0, asked.elements, words.pop() if len(words) == 1 else asked.objective, left_out, gathers
    )
    return Offer(question, tuple(values), None if own[0] is None else own[0] if is_single else own, is_single)


def _in_own_places(team: Scenario, index: int, own: list[float | None]) -> list[float | None]:
    """The vector of a `gather`, in which each robot fills only its own share."""
    count, share = len(team.names), len(own)
    if count * share > MAX_ELEMENTS:
        raise InputError(
            f"`gather` would carry {share:,} numbers for each of {count:,} robots, and a question has at "
            f"most {MAX_ELEMENTS:,} in all. Gather fewer at a time."
        )
    return [None] * (share * index) + own + [None] * (share * (count - index - 1))
