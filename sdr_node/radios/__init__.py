"""Radios, behind one small interface."""

from sdr_node.errors import RefusedError
from sdr_node.radios.base import Device


def check_uri(uri: str) -> None:
    scheme, _, rest = uri.partition(":")
    # libiio takes an empty address as an order to scan, and would key whichever radio it found.
    if (
        scheme not in ("ip", "usb", "serial", "sim")
        or not rest.strip()
        or rest.startswith(":") != (rest[:2] == "::")
    ):
        raise RefusedError(
            f'"{uri}" is not a radio\'s URI. Write ip:ADDRESS, usb:BUS.DEVICE.5, serial:NUMBER, '
            "or sim:HOST:PORT for channel-sim."
        )


def open_radio(uri: str, name: str) -> Device:
    """`name` picks the node's place in a simulated channel."""
    check_uri(uri)
    if uri.startswith("sim:"):
        from sdr_node.radios.sim import SimRadio

        return SimRadio(uri, name)
    from sdr_node.radios.pluto import Pluto

    return Pluto(uri)
