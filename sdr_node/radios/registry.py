"""Finds the driver for a radio's URI. Drivers are declared in the entry-point group `otamax.radios`."""

import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from sdr_node.errors import RefusedError
from sdr_node.radios.base import Device
from sdr_node.radios.driver import Driver
from sdr_node.radios.guard import GuardedRadio

PLUTO_SCHEMES = ("ip", "usb", "serial")

_GROUP = "otamax.radios"


@cache
def _declared() -> list[EntryPoint]:
    """All drivers. Ours are listed here too, so that `silence` works in an editable install that is stale."""
    ours = dict.fromkeys(PLUTO_SCHEMES, "pluto:Pluto") | {"sim": "sim:SimRadio"}
    spare = [EntryPoint(scheme, f"{__package__}.{target}", _GROUP) for scheme, target in ours.items()]
    return [*entry_points(group=_GROUP), *spare]


def check_form(uri: str) -> None:
    """Refuse what is no URI, whether or not this host has its driver."""
    scheme, _, rest = uri.partition(":")
    # A library may take an empty address as an order to scan, and would key whichever radio it found.
    is_empty = not rest.strip() or rest.startswith(":") != (rest[:2] == "::")
    if is_empty or not re.fullmatch(r"[a-z][a-z0-9_+-]*", scheme):
        raise RefusedError(
            f'"{uri}" is not a radio\'s URI. Write ip:ADDRESS, usb:BUS.DEVICE.5, serial:NUMBER, '
            "or sim:HOST:PORT for channel-sim."
        )


def check_uri(uri: str) -> EntryPoint:
    """Refuse a URI that has not exactly one driver. Returns where that is, and imports none."""
    check_form(uri)
    scheme = uri.partition(":")[0]
    points = list({point.value: point for point in _declared() if point.name == scheme}.values())
    if not points:
        known = ", ".join(f"{name}:" for name in sorted({point.name for point in _declared()}))
        raise RefusedError(
            f'"{uri}" names no known kind of radio. This host has {known}. Correct the URI, or install a '
            "package with that driver."
        )
    if len(points) > 1:
        raise RefusedError(f"{points[0].value} and {points[1].value} both drive {scheme}:. Uninstall one.")
    return points[0]


def open_radio(uri: str, name: str) -> Device:
    """The radio at `uri`, silent. `name` is its node's, which picks the place in a simulated channel."""
    point = check_uri(uri)
    try:
        kind = point.load()
    except Exception as error:
        raise RefusedError(f"{uri}: cannot load {point.value}: {type(error).__name__}: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Driver)):
        raise RefusedError(f"{uri}: {point.value} must be a subclass of sdr_node.Driver.")
    return GuardedRadio(kind, uri, name)
