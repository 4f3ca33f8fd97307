"""One connection to a Pluto's iiod: its attributes and its two buffers."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from baseband.arrays import Samples
from sdr_node.errors import RadioError, RefusedError
from sdr_node.radios.pluto import libiio
from sdr_node.radios.pluto.iio_errors import failure, name_of
from sdr_node.radios.pluto.pylibiio_internals import destroy_buffer, destroy_context

PHY, DAC, ADC = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
ENGINE = "iio-axi-tdd-0"  # the label of the FPGA's timing engine, which older firmware lacks

Attribute = tuple[str, str, str]
"""Device; `in CHANNEL`, `out CHANNEL`, `debug` or empty; and name."""

_TX_FULL_SCALE = 2**14
_RX_FULL_SCALE = 2**11
_NEARLY = 0.9  # of the timeout, since libiio keeps time by another clock
_FREEING_S, _BUSY_PAUSE_S = 1.0, 0.01  # iiod answers CLOSE before it has freed the buffer
_PLAYS_ON_FROM_KERNEL = [6, 12]  # there, a destroyed cyclic buffer is reported to go on playing
_ZEROS: Samples = np.zeros(1024, dtype=np.complex64)


class PlutoConnection:
    """One libiio context, with the requests that the driver makes through it.

    Methods pass on libiio's OSError. After one, only `drop` is safe: a late answer may be under way.
    """

    def __init__(self, uri: str, timeout_s: float) -> None:
        self._iio, adi = libiio.load()
        scheme, _, rest = uri.partition(":")
        self._sending: Any = None
        self._receiving: Any = None
        self._timeout_s = timeout_s
        self._listed: dict[tuple[str, str], dict[str, Any]] = {}  # attributes, by device and place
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
            self._devices[ENGINE] = self._context.find_device(ENGINE)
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
        kernel = [int(number) for number in re.findall(r"\d+", facts.get("local,kernel", ""))]
        self._plays_on = kernel >= _PLAYS_ON_FROM_KERNEL
        self._may_be_playing = self._plays_on  # what the last program sent

    def has_unique_serial(self) -> bool:
        return libiio.is_unique(self._iio, self.identity["serial"])

    def set_timeout(self, seconds: float) -> None:
        with self._request():
            self._context.set_timeout(int(1000 * seconds))
        self._timeout_s = seconds

    @contextmanager
    def _request(self) -> Iterator[None]:
        """Give a request's timeout its true name. libiio 0.24 calls that a broken pipe."""
        began_s = time.monotonic()
        try:
            yield
        except OSError as error:
            if name_of(error) == "EPIPE" and time.monotonic() - began_s >= _NEARLY * self._timeout_s:
                raise failure("ETIMEDOUT", "no answer") from None
            raise

    def has(self, attribute: Attribute) -> bool:
        return attribute[2] in self._attributes(attribute)

    def _attributes(self, attribute: Attribute) -> dict[str, Any]:
        """All attributes of the same device and channel as this one."""
        device, place, _ = attribute
        if (device, place) not in self._listed:  # pylibiio would list a channel's anew for every request
            self._listed[device, place] = self._list(device, place)
        return self._listed[device, place]

    def _list(self, device: str, place: str) -> dict[str, Any]:
        owner = self._devices[device]
        if owner is not None and " " in place:
            owner = owner.find_channel(place.split()[1], place.startswith("out"))
        return {} if owner is None else owner.debug_attrs if place == "debug" else owner.attrs

    def _find(self, attribute: Attribute) -> Any:
        if (found := self._attributes(attribute).get(attribute[2])) is None:
            raise failure("ENOENT", f"there is no attribute {attribute[2]}")
        return found

    def read(self, attribute: Attribute) -> str:
        with self._request():
            return self._find(attribute).value

    def write(self, attribute: Attribute, value: float | str, label: str) -> None:
        """Set an attribute. A value that the radio will not take is a RefusedError, which names `label`."""
        try:
            with self._request():
                self._find(attribute).value = str(value)
        except OSError as error:
            if name_of(error) != "EINVAL":
                raise
            raise RefusedError(f"{self._uri}: {self._refusal(attribute, value, label)}") from None

    def load_filter_and_rate(self, rate_hz: int) -> None:
        with self._request():
            self._sdr.sample_rate = rate_hz

    def _refusal(self, attribute: Attribute, value: float | str, label: str) -> str:
        span = self.range_of(attribute)
        if attribute[2] != "frequency" or span is None:
            return f"the radio will not set {label} to {value}. Choose a value in its range."
        return (
            f"the radio will not set {label} to {float(value) / 1e6:.10g} MHz. It tunes from "
            f"{span[0] / 1e6:.10g} to {span[1] / 1e6:.10g} MHz. Change radio.frequency_hz."
        )

    def range_of(self, attribute: Attribute) -> tuple[float, float] | None:
        """The least and the most that an attribute takes now, if the radio says so."""
        available = attribute[0], attribute[1], f"{attribute[2]}_available"
        if not self.has(available) or not (text := self.read(available)).startswith("["):
            return None
        low, _, high = map(float, text.strip("[] ").split())
        return low, high

    def _open(self, device: str, samples: int, cyclic: bool) -> Any:
        """Open a buffer, and wait a while if the last one is not yet freed."""
        deadline_s = time.monotonic() + _FREEING_S
        while True:
            try:
                with self._request():
                    return self._iio.Buffer(self._devices[device], samples, cyclic)
            except OSError as error:
                if name_of(error) != "EBUSY" or time.monotonic() > deadline_s:
                    raise
            time.sleep(_BUSY_PAUSE_S)

    def start_sending(self, frame: Samples) -> None:
        """Repeat `frame` from a cyclic buffer."""
        # The converter neither scales nor clips.
        counts = np.rint(np.clip(frame.view(np.float32), -1, 1) * _TX_FULL_SCALE).astype("<i2")
        self._sending, self._may_be_playing = self._open(DAC, len(frame), cyclic=True), self._plays_on
        self._sending.write(bytearray(counts.data))
        with self._request():
            self._sending.push()

    def stop_sending(self) -> None:
        destroy_buffer(self._sending)
        self._sending = None

    def flush(self) -> None:
        """Send zeros after `stop_sending`, on firmware where a destroyed buffer plays on."""
        if self._may_be_playing:
            self.start_sending(_ZEROS)
            self.stop_sending()
            self._may_be_playing = False

    def receive(self, samples: int) -> Samples:
        """The next block of the receive buffer, which is opened if there is none."""
        if self._receiving is None:
            self._receiving = self._open(ADC, samples, cyclic=False)
        with self._request():
            self._receiving.refill()
        counts = np.frombuffer(self._receiving.read(), dtype="<i2")
        if len(counts) != 2 * samples:
            raise failure("EAGAIN", "the capture came short")
        return (counts * np.float32(1 / _RX_FULL_SCALE)).view(np.complex64)

    def stop_receiving(self, failed: bool = False) -> None:
        destroy_buffer(self._receiving, failed)
        self._receiving = None

    def drop_buffers(self) -> None:
        for buffer in (self._sending, self._receiving):
            destroy_buffer(buffer, failed=True)
        self._sending = self._receiving = None

    def drop(self) -> None:
        """Let go of the radio now, and without waiting for it.

        Buffers go first, since one that outlives its context crashes the process.
        """
        self.drop_buffers()
        destroy_context(self._context)
