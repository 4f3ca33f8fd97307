"""Radios, behind one small interface."""

from typing import Any, Protocol

from baseband.arrays import Samples
from sdr_node.errors import RefusedError
from sdr_node.settings import RadioSettings


class Radio(Protocol):
    """Samples are complex64, with full scale at ±1. Every call may raise RadioError."""

    def transmit(self, frame: Samples | None) -> None:
        """Start repeating `frame`. None sends nothing but keeps the oscillator running for the next frame."""

    def capture(self, samples: int) -> Samples:
        """A block that was all received after this call began."""

    def silence(self) -> None:
        """Stop the stream and power the transmit oscillator down."""

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        """Tune both oscillators and set the receive gain."""


class Device(Radio, Protocol):
    """A radio that a node process opens by URI. It is silent when opened and when closed."""

    identity: dict[str, str]  # kind (sim, virtual-pluto or pluto), model, serial, firmware

    def configure(self, settings: RadioSettings) -> None: ...

    def describe(self) -> dict[str, Any]:
        """Its versions, and its settings as it reads them back."""

    def close(self) -> None:
        """Release the radio. Raises RadioError if it could not be silenced first."""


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
