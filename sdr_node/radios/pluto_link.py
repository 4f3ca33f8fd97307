"""One connection to a Pluto's iiod: its attributes and its two buffers, and what its errors mean."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from baseband.arrays import Samples
from sdr_node.errors import RadioError, RefusedError
from sdr_node.radios import libiio
from sdr_node.radios.pylibiio_internals import destroy_buffer, destroy_context

PHY, DAC, ADC = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"

Attribute = tuple[str, str, str]
"""Device; `in CHANNEL`, `out CHANNEL`, `debug` or empty; and name."""

_TX_FULL_SCALE = 2**14
_RX_FULL_SCALE = 2**11
_NEARLY = 0.9  # of the timeout, since libiio keeps time by another clock

_SLOW = "The link is slow or busy. Use a powered hub with fewer radios on it, or a lower radio.sample_rate_hz"
_GONE = "The radio restarted or was unplugged. Check its cable, and that its port gives 500 mA"
_NO_ROUTE = "Nothing answers at that address. Check it, and that the Pluto's network interface is up"
_ADVICE = {
    errno.ECONNREFUSED: "iiod is not running there. If a client crashed it, plug the Pluto in anew",
    errno.EBUSY: "Another program uses this radio, or another node does under another name. Close it",
    errno.ENOMEM: "The radio has no room for so long a buffer. Lower frame.samples",
    errno.ENOENT: "Its firmware lacks something that otamax needs. Install Analog Devices' own",
    errno.ENOSYS: "This libiio was built without that kind of URI. Install your distribution's",
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM), "Install the udev rules from hardware/, then plug it in again"
    ),
    **dict.fromkeys((errno.ETIMEDOUT, errno.EAGAIN), _SLOW),
    **dict.fromkeys((errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.ENODEV, errno.EBADF), _GONE),
    **dict.fromkeys((errno.EHOSTUNREACH, errno.ENETUNREACH, errno.ENXIO), _NO_ROUTE),
}


def advice(error: Exception, uri: str, connected: bool) -> str:
    """`connected` says whether the radio has ever answered."""
    code = getattr(error, "errno", None)
    if (
        not connected
        and uri.startswith("usb:")
        and code in (errno.ENODEV, errno.ENXIO, errno.EINVAL, errno.EIO)
    ):
        return (
            "No radio is there: usb: URIs change with every plug-in. Use serial:NUMBER, as `otamax init` does"
        )
    if not connected and uri.startswith("ip:") and (code == errno.ETIMEDOUT or code not in _ADVICE):
        return _NO_ROUTE
    return _ADVICE.get(code or 0, "Plug the Pluto in anew, then run `otamax doctor --report FILE`")


class PlutoLink:
    """Methods pass on libiio's OSError. After one, only `drop` is safe: a late answer may be under way."""

    def __init__(self, uri: str, timeout_s: float) -> None:
        self._iio, adi = libiio.load()
        scheme, _, rest = uri.partition(":")
        self._sending: Any = None
        self._receiving: Any = None
        self._timeout_s = timeout_s
        # adi.Pluto would hide why a connection failed, so the context is made here.
        self._context = self._iio.Context(libiio.find_serial(self._iio, rest) if scheme == "serial" else uri)
        try:
            self.set_timeout(timeout_s)
            self._devices = {name: self._context.find_device(name) for name in (PHY, DAC, ADC)}
            if missing := [name for name, device in self._devices.items() if device is None]:
                raise RadioError(
                    f"{uri}: the radio answers, but has no {missing[0]}. The cable is not at fault: "
                    "its firmware is damaged, or is not a Pluto's. Install the firmware again."
                )
            self._sdr = adi.Pluto(self._context)
        except BaseException:
            self.drop()
            raise
        self._uri = uri
        for device, output in ((DAC, True), (ADC, False)):
            for channel in ("voltage0", "voltage1"):
                self._devices[device].find_channel(channel, output).enabled = True
        facts = self._context.attrs
        model = facts.get("hw_model", "unknown")
        self.identity = {
            "kind": "virtual-pluto" if "virtual" in model else "pluto",
            "model": model,
            "serial": facts.get("hw_serial", "").strip(),
            "firmware": facts.get("fw_version", "unknown"),
        }
        self.versions = {"libiio": ".".join(map(str, self._iio.version)), **facts}

    def has_unique_serial(self) -> bool:
        return libiio.is_unique(self._iio, self.identity["serial"])

    def set_timeout(self, seconds: float) -> None:
        with self._request():
            self._context.set_timeout(int(1000 * seconds))
        self._timeout_s = seconds

    @contextmanager
    def _request(self) -> Iterator[None]:
        """libiio 0.24 calls its own timeout a broken pipe. The time that a request took tells which."""
        began_s = time.monotonic()
        try:
            yield
        except OSError as error:
            if error.errno == errno.EPIPE and time.monotonic() - began_s >= _NEARLY * self._timeout_s:
                raise OSError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT)) from None
            raise

    def has(self, attribute: Attribute) -> bool:
        return attribute[2] in self._attributes(attribute)

    def _attributes(self, attribute: Attribute) -> dict[str, Any]:
        """All that stand in its place."""
        device, place, _ = attribute
        owner = self._devices[device]
        if " " in place:
            owner = owner.find_channel(place.split()[1], place.startswith("out"))
        return {} if owner is None else owner.debug_attrs if place == "debug" else owner.attrs

    def _find(self, attribute: Attribute) -> Any:
        if (found := self._attributes(attribute).get(attribute[2])) is None:
            raise OSError(errno.ENOENT, f"there is no attribute {attribute[2]}")
        return found

    def read(self, attribute: Attribute) -> str:
        with self._request():
            return self._find(attribute).value

    def write(self, attribute: Attribute, value: float | str, label: str) -> None:
        try:
            with self._request():
                if label == "sample_rate":
                    self._sdr.sample_rate = value  # also loads the filter that the rate needs
                else:
                    self._find(attribute).value = str(value)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            raise RefusedError(
                f"{self._uri}: the radio will not set {label} to {value}. Choose a value in its range."
            ) from None

    def start_sending(self, frame: Samples) -> None:
        # The converter neither scales nor clips.
        counts = np.rint(np.clip(frame.view(np.float32), -1, 1) * _TX_FULL_SCALE).astype("<i2")
        with self._request():
            self._sending = self._iio.Buffer(self._devices[DAC], len(frame), True)
        self._sending.write(bytearray(counts.data))
        with self._request():
            self._sending.push()

    def stop_sending(self) -> None:
        destroy_buffer(self._sending)
        self._sending = None

    def receive(self, samples: int) -> Samples:
        if self._receiving is None:
            with self._request():
                self._receiving = self._iio.Buffer(self._devices[ADC], samples, False)
        with self._request():
            self._receiving.refill()
        counts = np.frombuffer(self._receiving.read(), dtype="<i2")
        if len(counts) != 2 * samples:
            raise OSError(errno.EAGAIN, "the capture came short")
        return (counts * np.float32(1 / _RX_FULL_SCALE)).view(np.complex64)

    def stop_receiving(self, failed: bool = False) -> None:
        destroy_buffer(self._receiving, failed)
        self._receiving = None

    def drop(self) -> None:
        """Let go of the radio now, and without waiting for it.

        Buffers go first, since one that outlives its context crashes the process.
        """
        for buffer in (self._sending, self._receiving):
            destroy_buffer(buffer, failed=True)
        self._sending = self._receiving = None
        destroy_context(self._context)
