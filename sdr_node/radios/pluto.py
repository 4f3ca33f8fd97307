"""The ADALM-Pluto, through pyadi-iio."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from baseband.arrays import Samples
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.radios import libiio
from sdr_node.settings import RadioSettings

_TX_FULL_SCALE = 2**14
_RX_FULL_SCALE = 2**11
_LEAD_IN = 256  # samples dropped at the start of a capture, while the pipeline settles
_TIMEOUT_MS = 4000

_ADVICE = {
    errno.ECONNREFUSED: "iiod is not running there. If a client crashed it, plug the Pluto in anew",
    errno.EBUSY: "Another program uses this radio. Close it",
    errno.EACCES: "Install the udev rules from hardware/, then plug the Pluto in again",
    errno.ENODEV: "usb: URIs change with every plug-in. Use serial:NUMBER",
}


class Pluto:
    def __init__(self, uri: str) -> None:
        iio, adi = libiio.load()
        self._uri = uri
        self._sdr: Any = None
        self._powered = True  # as the radio starts, and as a crash leaves it
        with self._doing("connect"):
            scheme, _, rest = uri.partition(":")
            # adi.Pluto would hide why a connection failed, so the context is made here.
            context = iio.Context(libiio.find_serial(iio, rest) if scheme == "serial" else uri)
            context.set_timeout(_TIMEOUT_MS)
            self._sdr = adi.Pluto(context)
            self._phy = context.find_device("ad9361-phy")
            self._sdr.tx_cyclic_buffer = True
            model = context.attrs.get("hw_model", "unknown")
            self.identity = {
                "kind": "virtual-pluto" if "virtual" in model else "pluto",
                "model": model,
                "serial": context.attrs.get("hw_serial", ""),
                "firmware": context.attrs.get("fw_version", "unknown"),
            }
            self._sdr.disable_dds()
            self._power_down()

    @contextmanager
    def _doing(self, what: str, setting: bool = False) -> Iterator[None]:
        try:
            yield
        except NodeError:
            raise
        except Exception as error:  # pyadi-iio raises bare Exception
            code = getattr(error, "errno", None)
            if setting and code == errno.EINVAL:
                raise RefusedError(
                    f"{self._uri}: the radio will not {what}. Choose a value in its range."
                ) from None
            advice = _ADVICE.get(code or 0, "Check the cable and the address")
            reason = getattr(error, "strerror", None) or error
            raise RadioError(f"{self._uri}: cannot {what}: {reason}. {advice}.") from None

    def _set(self, name: str, value: float | str, within: float = 0.0) -> None:
        """Set a property of adi.Pluto and read it back, since some settings fail in silence."""
        with self._doing(f"set {name} to {value}", setting=True):
            setattr(self._sdr, name, value)
            actual = getattr(self._sdr, name)
        if actual != value and (isinstance(value, str) or abs(actual - value) > within):
            raise RadioError(f"{self._uri}: {name} was set to {value} but reads {actual}. Restart the Pluto.")

    def _set_powerdown(self, channel: str, value: str) -> None:
        attribute = self._phy.find_channel(channel, True).attrs["powerdown"]
        attribute.value = value
        if attribute.value != value:
            raise RadioError(
                f"{self._uri}: powerdown of {channel} will not go to {value}. Restart the Pluto."
            )

    def _power_up(self) -> None:
        # Tuning does not clear `powerdown`, and a radio left so sends nothing and raises nothing.
        self._powered = True
        self._set_powerdown("altvoltage1", "0")

    def _power_down(self) -> None:
        # The carrier leaks for as long as the oscillator runs, stream or no stream.
        self._set_powerdown("altvoltage1", "1")
        self._powered = False

    def _use_manual_gain(self) -> None:
        # Automatic gain would move within a capture, and makes the radio ignore the gain that is set.
        self._set("gain_control_mode_chan0", "manual")

    def _drop_queued_captures(self) -> None:
        # A buffer that stays open queues four blocks, which would hold this round's samples in the next.
        self._sdr.rx_destroy_buffer()

    def configure(self, settings: RadioSettings) -> None:
        self._set("tx_hardwaregain_chan0", settings.tx_gain_db, within=0.25)
        with self._doing("undo another program's settings"):
            self._phy.attrs["ensm_mode"].value = "fdd"
            self._sdr.loopback = 0
            self._set_powerdown("altvoltage0", "0")
        self._set("sample_rate", int(settings.sample_rate_hz), within=10)
        with self._doing("bypass the FPGA's rate converters"):
            rate = str(self._sdr.sample_rate)
            for device, output in (("cf-ad9361-lpc", False), ("cf-ad9361-dds-core-lpc", True)):
                channel = self._sdr.ctx.find_device(device).find_channel("voltage0", output)
                if abs(int(channel.attrs["sampling_frequency"].value) - int(rate)) > 10:
                    channel.attrs["sampling_frequency"].value = rate
        # Wider than the band, so that the analog filters stay flat across the subbands.
        bandwidth_hz = int(min(1.5 * settings.sample_rate_hz, 20e6))
        self._set("rx_rf_bandwidth", bandwidth_hz, within=bandwidth_hz / 2)
        self._set("tx_rf_bandwidth", bandwidth_hz, within=bandwidth_hz / 2)
        self._use_manual_gain()
        self._tune(settings.frequency_hz)

    def _tune(self, frequency_hz: float) -> None:
        self._set("rx_lo", round(frequency_hz), within=20)
        self._set("tx_lo", round(frequency_hz), within=20)

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        self._tune(frequency_hz)
        self._set("rx_hardwaregain_chan0", rx_gain_db, within=1)

    def transmit(self, frame: Samples | None) -> None:
        with self._doing("transmit"):
            self._sdr.tx_destroy_buffer()
            if not self._powered:
                self._power_up()
            if frame is not None:
                # tx() casts to int16 with no scaling and no clipping.
                parts = np.rint(np.clip(frame.view(np.float32), -1, 1) * _TX_FULL_SCALE)
                self._sdr.tx(parts.view(np.complex64))

    def capture(self, samples: int) -> Samples:
        with self._doing("capture"):
            self._sdr.rx_buffer_size = samples + _LEAD_IN
            try:
                counts = self._sdr.rx()
            finally:
                self._drop_queued_captures()
        return counts[_LEAD_IN:].astype(np.complex64) * np.float32(1 / _RX_FULL_SCALE)

    def silence(self) -> None:
        with self._doing("go silent"):
            self._sdr.tx_destroy_buffer()
            self._power_down()

    def close(self) -> None:
        if self._sdr is None:
            return
        try:
            self.silence()
        finally:
            # A buffer that outlives its context crashes the process.
            with suppress(Exception):
                self._sdr.rx_destroy_buffer()
                self._sdr.tx_destroy_buffer()
            self._sdr.close()
            self._sdr = self._phy = None
