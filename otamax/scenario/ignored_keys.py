"""Finds the keys of a scenario that are set, and that its protocol never reads."""

from functools import reduce
from typing import Any

from otamax.scenario.model import Settings
from sdr_node.config import FrameSettings, ReceiverSettings
from sdr_node.protocols import Protocol

_DEFAULTS = Settings(range=(0, 1), nodes=())
_KEYS_OF_SOME_PROTOCOLS = (
    "guard",
    "attempts",
    *(f"frame.{key}" for key in FrameSettings.__struct_fields__),
    *(f"receiver.{key}" for key in ReceiverSettings.__struct_fields__),
)


def _value_of(scenario: Settings, key: str) -> Any:
    return reduce(getattr, key.split("."), scenario)


def ignored_keys(scenario: Settings, kind: type[Protocol]) -> dict[str, str]:
    """A warning for each such key. One at its default gets none, since a saved scenario lists every key."""
    modem, warnings = kind.modem_class(), {}
    read = {modem.length_key, *modem.other_keys, *kind.setup_keys}
    for key in _KEYS_OF_SOME_PROTOCOLS:
        if key not in read and _value_of(scenario, key) != _value_of(_DEFAULTS, key):
            advice = "Remove it."
            if key.endswith("samples") and modem.length_key is not None:
                advice = f"The length of its frames is `{modem.length_key}`."
            warnings[key] = f"`{key}` has no effect on `{scenario.protocol}`. {advice}"
    return warnings
