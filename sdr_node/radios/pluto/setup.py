"""Brings a Pluto's settings to what a node needs, in a safe order, and writes no more than it must."""

import logging
from collections.abc import Iterable

from sdr_node.config.settings import LEAST_TX_GAIN_DB, RadioSettings
from sdr_node.errors import BlockedError, RadioError, RefusedError
from sdr_node.radios.pluto import settings as known
from sdr_node.radios.pluto.connection import PHY, Attribute, PlutoConnection
from sdr_node.radios.pluto.iio_errors import GainUnreadError, name_of, reason, unless_unsupported
from sdr_node.radios.pluto.settings import RX_GAIN, SETTINGS, TONES, TX_GAINS, SettingValue
from sdr_node.radios.pluto.timing_engine import what_is_in_the_way

log = logging.getLogger(__name__)

_OSCILLATORS = ("rx_lo", "tx_lo")
_FILTER: Attribute = (PHY, "", "filter_fir_config")
_FILTER_IS_ON: Attribute = (PHY, "in out", "voltage_filter_fir_en")
_OUR_FILTER = "FIR Rx: 128,4 Tx: 128,4"  # taps and factor of the one that pyadi-iio loads up to 20 MS/s
_LEAST_RATE_WITHOUT_FILTER_HZ = 2_083_334
_CALIBRATES_POWERED_DOWN: Attribute = (PHY, "debug", "adi,tx-lo-powerdown-managed-enable")
_RETUNED_HZ = 1e6  # further than a node ever trims its carrier


class PlutoSetup:
    """The settings that a Pluto should have, and the steps that bring it there.

    It outlasts a connection, and so knows what to restore. Methods pass on libiio's OSError.
    """

    radio: PlutoConnection  # the present connection

    def __init__(self, uri: str) -> None:
        self._uri = uri
        self.wanted: dict[str, SettingValue] = {}  # what has been set, to read back and to restore
        self.powered = True  # the transmit oscillator is, as the radio starts, and as a crash leaves it
        self._owes_calibration = False  # it was tuned at a time when it could not calibrate itself

    def present(self, names: Iterable[str]) -> list[str]:
        """Those of these settings that the radio's firmware has."""
        return [name for name in names if self.radio.has(SETTINGS[name][0])]

    def write(self, name: str, value: SettingValue) -> None:
        self.radio.write(SETTINGS[name][0], known.as_written(name, value), name)
        self.wanted[name] = value

    def read(self, name: str) -> SettingValue:
        try:
            return known.as_read(self.radio.read(SETTINGS[name][0]))
        except OSError as error:
            if name in (RX_GAIN, *TX_GAINS) and name_of(error) in GainUnreadError.ANSWERS:
                raise GainUnreadError(error.errno, f"{name}: {reason(error)}") from None
            raise

    def readable(self, names: Iterable[str]) -> dict[str, SettingValue]:
        """The values of those of these settings that the firmware can read."""
        found = {}
        for name in self.present(names):
            with unless_unsupported():
                found[name] = self.read(name)
        return found

    def differences(self, *names: str) -> list[str]:
        """Read settings back, by default all: some fail in silence, and some undo others."""
        found = ((name, self.wanted[name], self.read(name)) for name in names or self.wanted)
        return [
            f"{name} was set to {wanted} but reads {actual}"
            for name, wanted, actual in found
            if not known.fits(name, wanted, actual)
        ]

    def check(self, *names: str) -> None:
        """Raise RadioError unless these settings, by default all, read back as they were set."""
        if found := self.differences(*names):
            raise RadioError(
                f"{self._uri}: {found[0]}. Close other programs that use it, or restart the Pluto."
            )

    def set(self, name: str, value: SettingValue) -> None:
        self.write(name, value)
        self.check(name)

    def _set_if_it_differs(self, name: str, value: SettingValue) -> None:
        if self.read(name) != value:
            self.set(name, value)
        self.wanted[name] = value

    def power_up(self) -> None:
        # Tuning does not clear `powerdown`, and a radio left so sends nothing and raises nothing.
        self.powered = True
        self.set("tx_powerdown", 0)

    def power_down(self) -> None:
        # The carrier leaks for as long as the oscillator runs, stream or no stream.
        self.set("tx_powerdown", 1)
        self.powered = False

    def quieten(self) -> None:
        """Silence the radio however it was left, with nothing going on the air meanwhile."""
        if self.read("ensm_mode") == "sleep":  # and so refuses to power down, tune or change a gain
            self.set("ensm_mode", "alert")  # awake, with the transmitter off
        self.power_down()
        # Whenever no buffer is open the tone generators have the converter, whatever their switches say.
        for name in self.present(TONES):
            self._set_if_it_differs(name, 0)
        if self.readable(["loopback"]).get("loopback"):  # as a self-test that broke off leaves it
            self.set("loopback", 0)

    def configure(self, settings: RadioSettings, adjusted: dict[str, SettingValue]) -> None:
        """Apply all settings, and end powered down. `adjusted` are the tuning and the gains to restore."""
        self.quieten()
        if obstacle := what_is_in_the_way(self.radio):
            raise BlockedError(f"{self._uri}: {obstacle}")
        self._set_tx_gains(LEAST_TX_GAIN_DB)
        # Tuning comes first: much of what follows runs a calibration, which radiates a tone there.
        if abs(float(self.read("tx_lo")) - settings.frequency_hz) > _RETUNED_HZ:
            self._owes_calibration |= not self._calibrates_when_tuned()
        for name in _OSCILLATORS:
            self.set(name, adjusted.get(name, round(settings.frequency_hz)))
        self._undo_other_programs()
        for name in _OSCILLATORS:
            if self.differences(name):  # one that was external has gone back to an earlier frequency
                self.set(name, self.wanted[name])
        self._set_rates(int(settings.sample_rate_hz))
        self._use_manual_gain()
        self.wanted.pop(RX_GAIN, None)
        if RX_GAIN in adjusted:
            self.write(RX_GAIN, adjusted[RX_GAIN])
        self.power_down()
        # Last, as a change of rate may reset them.
        self._set_tx_gains(float(adjusted.get(TX_GAINS[0], settings.tx_gain_db)))
        self.check()

    def _calibrates_when_tuned(self) -> bool:
        is_automatic = self.readable(["calib_mode"]).get("calib_mode", "auto") == "auto"
        return is_automatic and self._reads(_CALIBRATES_POWERED_DOWN, "1")

    def _use_manual_gain(self) -> None:
        # Automatic gain would move within a capture, and makes the radio ignore the gain that is set.
        self._set_if_it_differs("gain_control_mode_chan0", "manual")

    def _set_tx_gains(self, gain_db: float) -> None:
        """Set the first transmitter's gain, and turn down any second, which radiates the shared carrier."""
        for name, its_db in zip(self.present(TX_GAINS), (gain_db, LEAST_TX_GAIN_DB), strict=False):
            self.write(name, its_db)

    def _undo_other_programs(self) -> None:
        self._set_if_it_differs("ensm_mode", "fdd")
        self._set_if_it_differs("rx_powerdown", 0)
        usual = known.USUAL.copy()
        if (at_boot := self.radio.versions.get("ad9361-phy,xo_correction", "")).isdecimal():
            usual["xo_correction"] = int(at_boot)
        for name, actual in self.readable(usual).items():
            if known.fits(name, usual[name], actual):
                self.wanted[name] = usual[name]
            elif name in known.NEEDED:
                self.write(name, usual[name])
            else:
                self._set_if_it_can(name, usual[name])

    def _set_if_it_can(self, name: str, value: SettingValue) -> None:
        with unless_unsupported():
            self.write(name, value)
            if not self.differences(name):
                return
        self.wanted.pop(name, None)
        log.warning("%s: cannot set %s to %s; going on without", self._uri, name, value)

    def _set_rates(self, rate_hz: int) -> None:
        """Set the filter, the rates and the bandwidths. Each write radiates a tone, so none is repeated."""
        if not self._reads(_CALIBRATES_POWERED_DOWN, "1"):
            self.power_up()  # the oldest firmware can only calibrate while the oscillator runs
        if not self._has_our_filter():
            self._load_filter(rate_hz)
        elif self._owes_calibration:
            self.write("sample_rate", rate_hz)
        self.wanted["sample_rate"], self._owes_calibration = rate_hz, False
        if self.differences("sample_rate"):
            self.write("sample_rate", rate_hz)
        actual_hz = int(self.read("sample_rate"))
        for name in ("rx_stream_rate", "tx_stream_rate"):
            self.wanted[name] = actual_hz
            if self.differences(name):  # the FPGA's rate converters are on
                self.write(name, actual_hz)
        # Wider than the band, so that the analog filters stay flat across the cells.
        for name in ("rx_rf_bandwidth", "tx_rf_bandwidth"):
            self._set_if_it_differs(name, int(min(1.5 * rate_hz, 20e6)))

    def _reads(self, attribute: Attribute, text: str) -> bool:
        with unless_unsupported():
            return self.radio.read(attribute) == text
        return False

    def _has_our_filter(self) -> bool:
        return self._reads(_FILTER_IS_ON, "1") and self._reads(_FILTER, _OUR_FILTER)

    def _load_filter(self, rate_hz: int) -> None:
        """Load pyadi-iio's FIR filter, which sets the rate along with it."""
        with unless_unsupported():
            if self.radio.has(_FILTER) and self.radio.has(_FILTER_IS_ON):
                return self.radio.load_filter_and_rate(rate_hz)
        if self._has_our_filter():
            return  # so it was the rate that it refused
        if rate_hz < _LEAST_RATE_WITHOUT_FILTER_HZ:
            raise RefusedError(
                f"{self._uri}: its firmware refuses the FIR filter, which a rate under 2.1 MS/s needs. "
                "Install Analog Devices' own firmware, or set radio.sample_rate_hz to 2.1 MHz or more."
            )
        log.warning(
            "%s: its firmware refuses the FIR filter; going on without, and so 6 dB louder", self._uri
        )
