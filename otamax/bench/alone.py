"""Sets one node up from a scenario, and runs it with no controller."""

import sys
import threading
import unicodedata
import zlib
from collections.abc import Callable
from contextlib import closing

import numpy as np
from msgspec import structs

from otamax.errors import BenchError, InputError
from otamax.scenario.derive import rules_of, values_of
from otamax.scenario.loader import Scenario
from otamax.scenario.text import suggest
from sdr_node.errors import NodeError, RadioError
from sdr_node.node_options import NodeOptions
from sdr_node.radios import open_radio
from sdr_node.result_line import announce
from sdr_node.signals import set_on_signals
from sdr_node.standalone import StandaloneNode

_MOST_SECONDS = 366 * 86400
_CHECK_THE_OTHERS = "Check that others run nearby, with the same range, grid, objective, seed and `radio`."


def run_alone(
    scenario: Scenario, options: NodeOptions, uri: str | None, seconds: float, warn: Callable[[str], None]
) -> None:
    name = unicodedata.normalize("NFC", options.name)
    if not 0 < seconds <= _MOST_SECONDS:
        raise InputError(f"--for {seconds:g}: give a time above 0 and up to a year, in seconds.")
    if options.value is not None and options.value_from is not None:
        raise InputError("--value and --value-from both give the value. Keep one.")
    index, offered = zlib.crc32(name.encode(errors="replace")), None  # a newcomer needs no entry
    if name in scenario.names:
        index = scenario.names.index(name)
        given, uri = values_of(scenario, 0)[index], uri or scenario.nodes[index].radio
        offered = None if np.isnan(given) else float(given)
    elif options.value is None and options.value_from is None:
        raise InputError(
            f'{scenario.source} has no node "{name}". {suggest(name, scenario.names)} Or pass --value.'
        )
    if uri is None:
        raise InputError(f'{scenario.source} names no radio for "{name}". Pass --radio URI.')
    rules = structs.replace(rules_of(scenario), rounds=2**62, pace=1.0)
    caught = set_on_signals(stopping := threading.Event())
    try:
        options.limits.check(scenario.radio)
        kind, value = options.protocol(rules), options.starting_value(offered, rules)
        with closing(open_radio(uri, name)) as radio:
            radio.configure(scenario.radio)
            node = StandaloneNode(radio, scenario.radio, index)

            def tell(result: float, final: bool = False) -> None:
                line = {"node": name, "protocol": rules.protocol, "value": value, "result": result}
                announce(
                    line | {"steps": node.steps, "trim_hz": node.trim_hz, "heard": node.heard, "final": final}
                )

            result = node.run(kind, rules, value, seconds, stopping, tell)
        tell(result, final=True)
        if not node.heard:
            warn(
                f'node "{name}" never heard another node, so its result is its own value. {_CHECK_THE_OTHERS}'
            )
    except NodeError as error:
        raise (BenchError if isinstance(error, RadioError) else InputError)(
            f'node "{name}": {error}'
        ) from error
    if caught:
        sys.exit(128 + caught[0])
