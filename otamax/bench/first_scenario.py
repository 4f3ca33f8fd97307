"""`otamax init`: writes a first scenario for the radios at hand."""

import json
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from otamax.bench.same_radio import find_pairs
from otamax.errors import BenchError, InputError
from otamax.files import check_new, create
from otamax.scenario.loader import build_scenario
from sdr_node.errors import NodeError, RefusedError
from sdr_node.radios import check_uri, libiio, open_radio

_PAGE = """\
# Written by `otamax init`. The values are placeholders. Next: otamax doctor {name}
protocol: finite-time
range: [0, 100]
rounds: 40
nodes:
{nodes}
radio:
  frequency_hz: {frequency:.10g} MHz  # choose one that you may use
  sample_rate_hz: 1 MHz
  tx_gain_db: -30
  duplex: full  # take half for radios that are more than about 6 m apart
channel: {{fading: static, clock_ppm: 25}}  # only for a rehearsal with --radios virtual-pluto
"""


def uris_on_usb(warn: Callable[[str], None]) -> list[str]:
    """The URIs of the Plutos on USB: by serial number, which survives a new plug-in, if that is unique."""
    try:
        attached = libiio.attached_plutos(libiio.load()[0])
    except NodeError as error:
        raise BenchError(str(error)) from error
    if len(attached) < 2:
        found = "Only one Pluto is on USB, and a bench needs two." if attached else libiio.NONE_ON_USB
        raise BenchError(f"{found} To name radios yourself, pass --radio URI for each.")
    counts = Counter(attached.values())
    uris = [f"serial:{number}" if number and counts[number] == 1 else uri for uri, number in attached.items()]
    for uri in uris:
        if uri.startswith("usb:"):
            warn(f"{uri} has no serial number of its own. Its URI changes when it is plugged in anew.")
    return uris


def _check_radios(uris: list[str], warn: Callable[[str], None]) -> None:
    """Warn of radios that do not open, and refuse one that is named twice. It sends nothing."""
    with ExitStack() as stack:
        radios = {}
        for uri in (uri for uri in uris if not uri.startswith("sim:")):
            try:
                radios[uri] = stack.enter_context(closing(open_radio(uri, "")))
            except NodeError as error:
                warn(f"{error} It is in the scenario all the same.")
        try:
            for one, other in find_pairs(radios):
                raise InputError(f"{one} and {other} are the same radio. Name each once.")
        except NodeError as error:
            raise BenchError(str(error)) from error


def write_bench(path: Path, uris: list[str], frequency: str, warn: Callable[[str], None]) -> list[str]:
    """Write a scenario for these radios, or with none for the Plutos on USB. Returns a line for each."""
    check_new(path)
    try:
        for uri in uris:
            check_uri(uri)
    except RefusedError as error:
        raise InputError(str(error)) from error
    if twice := [uri for uri, count in Counter(uris).items() if count > 1 and not uri.startswith("sim:")]:
        raise InputError(f"{twice[0]} is given twice. Name each radio once.")
    if len(uris) == 1:
        raise InputError("a bench needs at least two radios. Pass --radio URI for each.")
    frequency_hz = build_scenario(range=[0, 1], nodes=2, radio={"frequency_hz": frequency}).radio.frequency_hz
    uris = uris or uris_on_usb(warn)
    _check_radios(uris, warn)
    names = [chr(ord("a") + number) if len(uris) <= 26 else f"n{number + 1}" for number in range(len(uris))]
    nodes = [
        f"  {name}: {{value: {10 + 80 * (0.3 + 0.618 * number) % 80:.1f}, radio: {json.dumps(uri)}}}"
        for number, (name, uri) in enumerate(zip(names, uris, strict=True))
    ]
    create(path, _PAGE.format(name=path.name, nodes="\n".join(nodes), frequency=frequency_hz / 1e6))
    return [f"{name}: {uri}" for name, uri in zip(names, uris, strict=True)]
