"""Loads the fading model that a scenario names, and checks what it gives."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from channel_sim.arrays import Samples
from channel_sim.models.fading import Model
from channel_sim.models.fading_model import FadingModel, Links
from otamax.errors import InputError
from otamax.scenario.model import Settings
from sdr_node.errors import RefusedError, describe_crash, fault_of_constructor, place_of
from sdr_node.protocols import find_class

Fail = Callable[[str], NoReturn]

_MOST_AMPLITUDE = 1e6  # far beyond any fade, and far within what single precision can square


def refuse(text: str) -> NoReturn:
    raise InputError(text)


def fading_class_of(scenario: Settings) -> type[FadingModel]:
    """The user's fading class, which is sought as a protocol is.

    Whoever runs a scenario has allowed its code.
    """
    try:
        return find_class("fading model", scenario.channel.fading, FadingModel, [scenario.folder, Path()])
    except RefusedError as error:
        raise InputError(f"{scenario.source}: {error}") from error


def fading_model_of(scenario: Settings, fail: Fail = refuse) -> Model | None:
    """A function that makes the user's fading model, with checks on it. None for a built-in kind."""
    return (lambda: _Checked(scenario, fail).gains) if scenario.channel.has_user_fading else None


def check_fading(scenario: Settings) -> None:
    """Makes the user's model once, so that it fails before any process is started or any folder made."""
    if (model := fading_model_of(scenario)) is not None:
        model()


class _Checked:
    """A user's fading model, whose crashes and bad gains go to `fail` with their place."""

    def __init__(self, scenario: Settings, fail: Fail) -> None:
        self._name, self._fail = f'{scenario.source}: fading model "{scenario.channel.fading}"', fail
        kind, folder = fading_class_of(scenario), scenario.folder.resolve()
        if problem := fault_of_constructor(kind, "options", "folder"):
            fail(f"{self._name}: {problem}")
        self._model = self._call(kind, dict(scenario.channel.options), folder)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            self._fail(f"{self._name} broke: {describe_crash(error)}")

    def gains(self, links: Links, time_s: float, rng: np.random.Generator) -> Samples:
        given = self._call(self._model.gains, links, time_s, rng)
        if problem := _fault_of(given, len(links)):
            self._fail(
                f"{self._name}: {place_of(self._model.gains)}at {time_s:.6g} s, `gains` gave {problem}"
            )
        return np.array(given, dtype=np.complex64)


def _fault_of(given: Any, links: int) -> str | None:
    """What is wrong with the gains that a model gave, if anything."""
    try:
        gains = np.array(given, dtype=complex)
    except (TypeError, ValueError):
        return "something other than numbers."
    if gains.shape != (links,):
        return f"shape {gains.shape}. Give a gain for each of the {links} entries of `links.senders`."
    if not (sound := np.abs(gains) <= _MOST_AMPLITUDE).all():
        return f"{gains[sound.argmin()]:.3g} for link {sound.argmin()}. Give gains of mean power about 1."
    return None
