"""What `otamax node` runs: the autonomous loop for a set time, with its results as lines of JSON."""

import random
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from msgspec import structs

from sdr_node.config.settings import DEFAULT_SEED, RadioSettings, Rules, Value
from sdr_node.errors import any_outside
from sdr_node.host.clock import HostClock
from sdr_node.host.output import print_json_line
from sdr_node.host.signals import set_on_signals
from sdr_node.protocols.follow import DEFAULT_WINDOW_STEPS, Follow
from sdr_node.radios.reopening import RadioKeeper
from sdr_node.runtime.autonomous.loop import AutonomousLoop, open_configured
from sdr_node.runtime.autonomous.machine import AutonomousNode
from sdr_node.runtime.autonomous.spreading import LEAST_STEP_S, FollowReadings, NodeStatus, SpreadValue
from sdr_node.runtime.autonomous.station import RadioStation
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.values.source import Constant, ValueSource

READINGS_IN_A_WINDOW = 8
_LONGEST_PAUSE_S = 1.0  # between two readings, however long a window is
_ENDLESS_STEPS = 2**62
_NEWS = ("result", "winner", "proved")  # the keys whose change is worth a line
_FOLLOWERS_NEWS = (*_NEWS, "out_of_range", "sure", "heard")
_SHARED_SEED = (
    f"this node runs on the default seed of {DEFAULT_SEED}, so it would take the values of any other group "
    "nearby that has the same range and grid. Give all nodes of your group one --seed of their own."
)
_NEVER_HEARD = (
    "never heard another node, so its result is its own value. "
    "Check that others run nearby, with the same range, grid, objective, seed, `radio` and --follow."
)


@dataclass(frozen=True, kw_only=True)
class TimedRun:
    """One node that runs `async` or `follow` with no controller, for so many `seconds`."""

    options: NodeOptions
    names: Sequence[str]  # of the scenario's nodes
    index: int  # this node's place among them
    offered: Value | None  # the scenario's value for it
    uri: str
    radio: RadioSettings
    rules: Rules
    seconds: float

    def run(self, warn: Callable[[str], None]) -> int | None:
        """Run to the end, or to a signal, whose number it then returns. Raises NodeError."""
        options, clock = self.options, HostClock()
        signals = set_on_signals(clock.stopping)
        rules = structs.replace(self.rules, rounds=_ENDLESS_STEPS, pace=1.0)
        options.limits.check(self.radio)
        follows = issubclass(kind := options.protocol(rules), Follow)
        task, source = self._following(rules, warn) if follows else self._spreading(rules)
        lines = _StatusLines(options.name, self.names, rules, follows)
        with closing(source):
            # The generator has no seed, or nodes that were started alike would send beacons together.
            node = AutonomousNode(task, random.Random())
            station = RadioStation(kind, self.radio, options.limits, self.index, rules.count)
            keeper = RadioKeeper(partial(open_configured, self.uri, options.name, self.radio))
            loop = AutonomousLoop(node, station, keeper, source, lines.print_if_news, clock)
            if loop.open_radio().identity["kind"] != "sim" and rules.seed == DEFAULT_SEED:
                warn(_SHARED_SEED)
            loop.run(clock.wait)
        lines.print_final(task.status)
        if not task.has_ever_heard:
            warn(f'node "{options.name}" {_NEVER_HEARD}')
        return signals[0] if signals else None

    def _spreading(self, rules: Rules) -> tuple[SpreadValue, ValueSource]:
        value = self.options.source.starting_value(rules, self.offered)
        return SpreadValue(rules, value, self.seconds), Constant(value)

    def _following(self, rules: Rules, warn: Callable[[str], None]) -> tuple[SpreadValue, ValueSource]:
        window_steps = int(rules.options.get("window", DEFAULT_WINDOW_STEPS))
        pause_s = min(LEAST_STEP_S * max(window_steps / READINGS_IN_A_WINDOW, 1), _LONGEST_PAUSE_S)
        source = self.options.source.followed(rules, self.offered, pause_s, warn)
        return FollowReadings(rules, window_steps, self.seconds), source


class _StatusLines:
    """Prints a node's status. docs/operations.md and docs/following.md describe the keys."""

    def __init__(self, name: str, names: Sequence[str], rules: Rules, follows: bool) -> None:
        self._name, self._names, self._rules, self._follows = name, names, rules, follows
        self._range_ends = Follow.grid_for(rules).snap(np.array(rules.range)).tolist() if follows else []
        self._printed: list[Any] | None = None  # the news in the last line

    def print_if_news(self, status: NodeStatus) -> None:
        line = self._line(status, final=False)
        news = [line.get(key) for key in (_FOLLOWERS_NEWS if self._follows else _NEWS)]
        if news != self._printed:
            self._printed = news
            print_json_line(line)

    def print_final(self, status: NodeStatus) -> None:
        print_json_line(self._line(status, final=True))

    def _line(self, status: NodeStatus, final: bool) -> dict[str, Any]:
        rules, state = self._rules, status.state
        line: dict[str, Any] = {"node": self._name, "protocol": rules.protocol, "value": status.value}
        line |= {"objective": rules.objective, "result": state.result}
        if rules.winner:
            line["winner"] = self._named(state.winner)
        if rules.proof:
            line["proved"] = state.proved
        if self._follows:
            line["sure"] = state.sure
            line["out_of_range"] = status.value is not None and bool(any_outside(status.value, rules.range))
            line["at_range_end"] = state.result in self._range_ends
        return line | {"steps": status.steps, "trim_hz": state.trim_hz, "heard": status.heard, "final": final}

    def _named(self, winner: int | list[int] | None) -> str | list[str] | None:
        if isinstance(winner, list):
            return [self._names[place] for place in winner]
        return None if winner is None else self._names[winner]
