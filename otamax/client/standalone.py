"""Sets one node up from a scenario, and runs it with no controller."""

import sys
import threading
import time
import unicodedata
import zlib
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from otamax.errors import BenchError, InputError
from otamax.formats.text.words import suggest
from otamax.scenario.derive import as_value, check_protocol, rules_of, values_of
from otamax.scenario.loader import Scenario
from sdr_node.config.settings import DEFAULT_SEED, Rules, Value
from sdr_node.errors import NodeError, RadioError
from sdr_node.host.signals import set_on_signals
from sdr_node.protocols.follow import Follow
from sdr_node.radios import open_radio
from sdr_node.runtime.autonomous.following import READINGS_IN_A_WINDOW, FollowingNode
from sdr_node.runtime.autonomous.standalone import StandaloneNode
from sdr_node.runtime.free_step import STEP_S
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.runtime.result_line import announce, named
from sdr_node.values.sensor import PolledSensor

_MOST_SECONDS = 366 * 86400
_LONGEST_PAUSE_S = 1.0  # between two readings, however long a window is
_CHECK_THE_OTHERS = (
    "Check that others run nearby, with the same range, grid, objective, seed, `radio` and --follow."
)
_SHARED_SEED = (
    f"this node runs on the default seed of {DEFAULT_SEED}, so it would take the values of any other group "
    "in earshot that has the same range and grid. Give all nodes of your group one --seed of their own."
)
_WORTH_A_LINE = ("result", "winner", "proved")


@dataclass(frozen=True)
class _Place:
    """What the scenario has for a node."""

    index: int
    value: Value | None
    uri: str


def _find_place(scenario: Scenario, options: NodeOptions, uri: str | None) -> _Place:
    name, brings_value = options.name, options.value is not None or options.value_from is not None
    if options.value is not None and options.value_from is not None:
        raise InputError("--value and --value-from both give the value. Keep one.")
    index, offered = zlib.crc32(name.encode(errors="replace")), None  # a newcomer needs no entry
    if scenario.timetables.readings is not None and not brings_value:
        raise InputError(
            f"{scenario.source}: a node with no controller has no clock for a table of `values`. "
            "Pass --value-from."
        )
    if name in scenario.names:
        index = scenario.names.index(name)
        given, uri = values_of(scenario, 0)[index], uri or scenario.nodes[index].radio
        offered = as_value(given)
    elif scenario.winner or scenario.proof or not brings_value:
        key = "winner" if scenario.winner else "proof" if scenario.proof else None
        otherwise = f"With `{key}`, every node needs its entry." if key else "Or pass --value."
        raise InputError(
            f'{scenario.source} has no node "{name}". {suggest(name, scenario.names)} {otherwise}'
        )
    if uri is None:
        raise InputError(f'{scenario.source} names no radio for "{name}". Pass --radio URI.')
    return _Place(index, offered, uri)


class _LoneRun:
    def __init__(
        self, scenario: Scenario, options: NodeOptions, window: int | None, warn: Callable[[str], None]
    ) -> None:
        self._scenario, self._options, self._window, self._warn = scenario, options, window, warn
        self._rules = structs.replace(rules_of(scenario), rounds=2**62, pace=1.0)
        self._following: FollowingNode | None = None

    def _reader(self, stack: ExitStack, offered: Value | None) -> Callable[[], Any]:
        if self._window is None or self._options.value_from is None:
            value = self._options.starting_value(offered, self._rules)
            return lambda: value
        pause_s = min(STEP_S * max(self._window / READINGS_IN_A_WINDOW, 1), _LONGEST_PAUSE_S)
        sensor = stack.enter_context(closing(PolledSensor(self._options.read_sensor, pause_s, self._warn)))
        return lambda: sensor.value

    def run(self, place: _Place, seconds: float, stopping: threading.Event) -> None:
        """Raises NodeError."""
        options, settings = self._options, self._scenario.radio
        options.limits.check(settings)
        with ExitStack() as stack:
            kind, self._read = options.protocol(self._rules), self._reader(stack, place.value)
            radio = stack.enter_context(closing(open_radio(place.uri, options.name)))
            if self._rules.seed == DEFAULT_SEED and radio.identity["kind"] != "sim":
                self._warn(_SHARED_SEED)
            radio.configure(settings)
            self._node = StandaloneNode(radio, settings, options.limits, place.index, stopping)
            if self._window is None:
                self._node.begin(kind, self._rules, self._read() or 0.0)
            else:
                self._following = FollowingNode(self._node, self._rules, self._window, self._read)
            self._take_steps(time.monotonic() + seconds, stopping)
        announce(self._line() | {"final": True})
        if not self._node.heard:
            self._warn(
                f'node "{options.name}" never heard another node, so its result is its own value. '
                f"{_CHECK_THE_OTHERS}"
            )

    def _take_steps(self, deadline_s: float, stopping: threading.Event) -> None:
        announce(told := self._line())
        keys = _WORTH_A_LINE if self._following is None else (*_WORTH_A_LINE, "out_of_range", "sure", "heard")
        while time.monotonic() < deadline_s and not stopping.is_set():
            (self._following or self._node).step()
            line = self._line()
            if any(line.get(key) != told.get(key) for key in keys):
                announce(told := line)

    def _line(self) -> dict[str, Any]:
        node, following = self._node, self._following
        known = following is None or following.has_result
        value = self._read() if following is None else following.value
        line = {"node": self._options.name, "protocol": self._rules.protocol, "value": value}
        line |= {"objective": self._rules.objective, "result": node.result if known else None}
        if node.winner is not None:
            line["winner"] = named(node.winner, self._scenario.names) if known else None
        if self._rules.proof:
            line["proved"] = node.has_passed
        if following is not None:
            line |= {
                "sure": following.sure,
                "out_of_range": following.out_of_range,
                "at_range_end": known and node.result in _ends(self._rules),
            }
        heard = node.heard if following is None else following.hears_others
        return line | {"steps": node.steps, "trim_hz": node.trim_hz, "heard": heard, "final": False}


def _ends(rules: Rules) -> list[float]:
    return Follow.grid_for(rules).snap(np.array(rules.range)).tolist()


def run_alone(
    scenario: Scenario,
    options: NodeOptions,
    uri: str | None,
    seconds: float,
    window: int | None,
    warn: Callable[[str], None],
) -> None:
    """With the steps in a `window`, the node follows a maximum that changes."""
    if not 0 < seconds <= _MOST_SECONDS:
        raise InputError(f"--for {seconds:g}: give a time above 0 and up to a year, in seconds.")
    options = replace(options, name=unicodedata.normalize("NFC", options.name))
    check_protocol(scenario)
    place = _find_place(scenario, options, uri)
    caught = set_on_signals(stopping := threading.Event())
    try:
        _LoneRun(scenario, options, window, warn).run(place, seconds, stopping)
    except NodeError as error:
        raise (BenchError if isinstance(error, RadioError) else InputError)(
            f'node "{options.name}": {error}'
        ) from error
    if caught:
        sys.exit(128 + caught[0])
