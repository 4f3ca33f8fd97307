"""`otamax node`: finds one node's place in a scenario, and runs it with no controller."""

import sys
import unicodedata
import zlib
from collections.abc import Callable

from otamax.errors import BenchError, InputError
from otamax.formats.text.words import suggest
from otamax.scenario.derive import as_value, check_protocol, rules_of, values_of
from otamax.scenario.loader import Scenario
from sdr_node.config import Limits, Value
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.runtime import NodeOptions, TimedRun
from sdr_node.values import parse_flag, source_from_flags

_MOST_SECONDS = 366 * 86400


def _find_node(scenario: Scenario, name: str, brings_value: bool) -> tuple[int, Value | None, str | None]:
    """The node's place, and the value and the radio that the scenario has for it."""
    if scenario.timetables.readings is not None and not brings_value:
        raise InputError(
            f"{scenario.source}: a node with no controller has no clock for a table of `values`. "
            "Pass --value-from."
        )
    if name in scenario.names:
        index = scenario.names.index(name)
        return index, as_value(values_of(scenario, 0)[index]), scenario.nodes[index].radio
    if scenario.winner or scenario.proof or not brings_value:
        key = "winner" if scenario.winner else "proof" if scenario.proof else None
        otherwise = f"With `{key}`, every node needs its entry." if key else "Or pass --value."
        raise InputError(
            f'{scenario.source} has no node "{name}". {suggest(name, scenario.names)} {otherwise}'
        )
    return zlib.crc32(name.encode(errors="replace")), None, None  # a newcomer needs no entry


def run_autonomous(
    scenario: Scenario,
    *,
    name: str,
    uri: str | None,
    seconds: float,
    value: str | None,
    value_from: str | None,
    max_age_s: float | None,
    limits: Limits,
    warn: Callable[[str], None],
) -> None:
    """Run the scenario's protocol, which is `async` or `follow`. The other arguments are the flags'."""
    if not 0 < seconds <= _MOST_SECONDS:
        raise InputError(f"--for {seconds:g}: give a time above 0 and up to a year, in seconds.")
    try:
        source = source_from_flags(None if value is None else parse_flag(value), value_from, max_age_s)
    except ValueError as error:
        raise InputError(f"--value {str(value)[:40]} is no number and no vector: {error}") from error
    except RefusedError as error:
        raise InputError(str(error)) from error
    name = unicodedata.normalize("NFC", name)
    check_protocol(scenario)
    index, offered, listed_uri = _find_node(scenario, name, value is not None or value_from is not None)
    if (uri := uri or listed_uri) is None:
        raise InputError(f'{scenario.source} names no radio for "{name}". Pass --radio URI.')
    node = TimedRun(
        options=NodeOptions(name, source, limits),
        names=scenario.names,
        index=index,
        offered=offered,
        uri=uri,
        radio=scenario.radio,
        rules=rules_of(scenario),
        seconds=seconds,
    )
    try:
        signal = node.run(warn)
    except RadioError as error:
        raise BenchError(f'node "{name}": {error}') from error
    except NodeError as error:
        raise InputError(f'node "{name}": {error}') from error
    if signal is not None:
        sys.exit(128 + signal)
