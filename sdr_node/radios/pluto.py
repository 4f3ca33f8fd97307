"""The ADALM-Pluto: the order of its settings, and carrying on after a passing error."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from baseband.arrays import Samples
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.radios import pluto_settings as known
from sdr_node.radios.base import USUAL_GAIN_RANGE_DB
from sdr_node.radios.driver import Driver
from sdr_node.radios.iio_errors import BROKEN, NO_PORTS, SLOW, UNSUPPORTED, advice, name_of, reason
from sdr_node.radios.pluto_link import PlutoLink
from sdr_node.radios.pluto_settings import MARK, REGISTER, SCRATCH, SETTINGS, TONES, TX_GAINS, Value
from sdr_node.radios.pluto_timing import put_timing_engine_back, what_is_in_the_way
from sdr_node.told.settings import LEAST_TX_GAIN_DB, RadioSettings

log = logging.getLogger(__name__)
T = TypeVar("T")

_LEAD_IN_S = 2.048e-3  # dropped from each capture: a transmission that has just begun can be loud junk
_SETUP_TIMEOUT_S, _ROUND_TIMEOUT_S = 3.0, 2.0  # three of either fit the 10 s that the controller waits
_TRIES, _PATIENCE_S = 4, 7.0  # for one step; the patience is for a radio that cannot be reached again
_MARK_STEP = 100  # thousandths of a degree; the radio keeps a phase to 5.5


@contextmanager
def _unless_unsupported() -> Iterator[None]:
    """Some firmware lists an attribute that it cannot read or write."""
    try:
        yield
    except RefusedError:
        pass
    except OSError as error:
        if name_of(error) not in UNSUPPORTED:
            raise


class Pluto(Driver):
    def __init__(self, uri: str, name: str) -> None:
        self._uri = self._reconnect_uri = uri
        self.rx_gain_range_db = USUAL_GAIN_RANGE_DB  # until it is tuned, and can be asked
        self._link: PlutoLink | None = None
        self._last_link: PlutoLink | None = None
        self._is_down_by_last_link = False
        self.identity = {}
        self.retries = 0
        self._wanted: dict[str, Value] = {}  # what has been set, to read back and to restore
        self._settings: RadioSettings | None = None
        self._gains_checked: set[float] = set()
        self._frame: Samples | None = None
        self._powered = True  # as the radio starts, and as a crash leaves it
        try:
            self._attempt("connect", lambda: None)
        except NodeError:
            self.close()
            raise

    @property
    def _radio(self) -> PlutoLink:
        assert self._link is not None
        return self._link

    def _attempt(self, what: str, action: Callable[[], T], resume: bool = True) -> T:
        """After a passing error, connect anew and try again. `resume` puts the frame back on the air."""
        deadline_s = time.monotonic() + _PATIENCE_S
        for tries in range(1, _TRIES + 1):
            try:
                if self._link is None:
                    self._connect(resume)
                return action()
            except NodeError:
                raise
            except Exception as error:  # pyadi-iio raises bare Exception
                reached = self._link is not None
                name = name_of(error)
                self._disconnect()
                if name in NO_PORTS:
                    self._power_down_by_the_last_link()
                passing = (
                    name in SLOW
                    or (name in BROKEN and (self.identity or name != "ENODEV"))
                    or (tries > 1 and name == "EBUSY")
                )
                if not passing or tries == _TRIES or (not reached and time.monotonic() > deadline_s):
                    hint = advice(error, self._uri, bool(self.identity))
                    raise RadioError(f"{self._uri}: cannot {what}: {reason(error)}. {hint}.") from None
                self.retries += 1
                log.warning("%s: could not %s (%s); trying again", self._uri, what, reason(error))
        raise AssertionError

    def _disconnect(self) -> None:
        """Over ip: the link stays until the next is made, as there may be no port for that."""
        link, self._link = self._link, None
        if link is not None and self._uri.startswith("ip:"):
            link.drop_buffers()
            link, self._last_link = self._last_link, link
        if link is not None:
            link.drop()

    def _drop_last_link(self) -> None:
        link, self._last_link = self._last_link, None
        if link is not None:
            link.drop()

    def _power_down_by_the_last_link(self) -> None:
        """Its answers may be out of step, so nothing is read back."""
        if self._last_link is not None:
            with suppress(OSError, RefusedError):
                self._last_link.write(SETTINGS["tx_powerdown"][0], 1, "tx_powerdown")
                self._powered, self._is_down_by_last_link = False, True

    def _connect(self, resume: bool) -> None:
        serial = self.identity.get("serial")
        self._link = link = self._open_link()
        self._drop_last_link()
        try:
            if serial is not None and link.identity["serial"] != serial:
                raise RadioError(
                    f"{self._uri}: another radio has taken this one's place. Start the run anew."
                )
            if serial is None and self._uri.startswith("usb:") and link.has_unique_serial():
                self._reconnect_uri = f"serial:{link.identity['serial']}"  # a radio that restarts moves
            self.identity = link.identity
            self._quieten()
            if self._settings is not None and resume:
                if self._differences():  # the radio has restarted
                    self._configure(self._settings, self._wanted.copy())
                link.set_timeout(_ROUND_TIMEOUT_S)
            if self._frame is not None and resume:
                self._send()
        except NodeError:
            self._disconnect()
            raise

    def _open_link(self) -> PlutoLink:
        try:
            return PlutoLink(self._reconnect_uri, _SETUP_TIMEOUT_S)
        except RadioError:
            if self._reconnect_uri == self._uri:
                raise
        return PlutoLink(self._uri, _SETUP_TIMEOUT_S)  # a twin may have been plugged in since

    def _quieten(self) -> None:
        """However the radio was left, with nothing going on the air meanwhile."""
        if self._read("ensm_mode") == "sleep":  # and so refuses to power down, tune or change a gain
            self._set("ensm_mode", "alert")  # awake, with the transmitter off
        self._power_down()
        # Whenever no buffer is open the tone generators have the converter, whatever their switches say.
        for name in self._present(TONES):
            self._set(name, 0)
        with _unless_unsupported():  # `configure` names one that stays in the way
            put_timing_engine_back(self._radio)

    def _present(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self._radio.has(SETTINGS[name][0])]

    def _write(self, name: str, value: Value) -> None:
        self._radio.write(SETTINGS[name][0], known.as_written(name, value), name)
        self._wanted[name] = value

    def _read(self, name: str) -> Value:
        return known.as_read(self._radio.read(SETTINGS[name][0]))

    def _readable(self, names: Iterable[str]) -> dict[str, Value]:
        found = {}
        for name in self._present(names):
            with _unless_unsupported():
                found[name] = self._read(name)
        return found

    def _differences(self, *names: str) -> list[str]:
        """Read settings back, by default all: some fail in silence, and some undo others."""
        found = ((name, self._wanted[name], self._read(name)) for name in names or self._wanted)
        return [
            f"{name} was set to {wanted} but reads {actual}"
            for name, wanted, actual in found
            if not known.fits(name, wanted, actual)
        ]

    def _check(self, *names: str) -> None:
        if found := self._differences(*names):
            raise RadioError(
                f"{self._uri}: {found[0]}. Close other programs that use it, or restart the Pluto."
            )

    def _set(self, name: str, value: Value) -> None:
        self._write(name, value)
        self._check(name)

    def _power_up(self) -> None:
        # Tuning does not clear `powerdown`, and a radio left so sends nothing and raises nothing.
        self._powered = True
        self._set("tx_powerdown", 0)

    def _power_down(self) -> None:
        # The carrier leaks for as long as the oscillator runs, stream or no stream.
        self._set("tx_powerdown", 1)
        self._powered = False

    def _use_manual_gain(self) -> None:
        # Automatic gain would move within a capture, and makes the radio ignore the gain that is set.
        self._write("gain_control_mode_chan0", "manual")

    def _drop_queued_captures(self) -> None:
        # A buffer that stays open queues four blocks, which would hold this round's samples in the next.
        self._radio.stop_receiving()

    def configure(self, settings: RadioSettings) -> None:
        self._settings = self._frame = None
        self._attempt("take its settings", lambda: self._configure(settings, {}))
        self._settings = settings

    def _configure(self, settings: RadioSettings, adjusted: dict[str, Value]) -> None:
        self._radio.set_timeout(_SETUP_TIMEOUT_S)
        self._radio.stop_sending()
        self._quieten()
        if obstacle := what_is_in_the_way(self._radio):
            raise RefusedError(f"{self._uri}: {obstacle}")
        self._set_tx_gains(LEAST_TX_GAIN_DB)
        # Tuning comes first: much of what follows runs a calibration, which radiates a tone there.
        for name in ("rx_lo", "tx_lo"):
            self._set(name, adjusted.get(name, round(settings.frequency_hz)))
        self._undo_other_programs()
        self._set_rates(settings.sample_rate_hz)
        self._use_manual_gain()
        self._ask_gain_range()
        self._wanted.pop("rx_hardwaregain_chan0", None)
        if "rx_hardwaregain_chan0" in adjusted:
            self._write("rx_hardwaregain_chan0", adjusted["rx_hardwaregain_chan0"])
        self._power_down()
        # Last, as a change of rate may reset them.
        self._set_tx_gains(float(adjusted.get(TX_GAINS[0], settings.tx_gain_db)))
        self._check()
        self._radio.set_timeout(_ROUND_TIMEOUT_S)

    def _set_tx_gains(self, gain_db: float) -> None:
        """A second transmitter shares the oscillator, and so leaks a carrier whenever the first may send."""
        for name, own_db in zip(self._present(TX_GAINS), (gain_db, LEAST_TX_GAIN_DB), strict=False):
            self._write(name, own_db)

    def _undo_other_programs(self) -> None:
        self._write("ensm_mode", "fdd")
        self._write("rx_powerdown", 0)
        usual = known.USUAL.copy()
        if (at_boot := self._radio.versions.get("ad9361-phy,xo_correction", "")).isdecimal():
            usual["xo_correction"] = int(at_boot)
        for name, actual in self._readable(usual).items():
            if known.fits(name, usual[name], actual):
                self._wanted[name] = usual[name]
            elif name in known.NEEDED:
                self._write(name, usual[name])
            else:
                self._set_if_it_can(name, usual[name])

    def _set_if_it_can(self, name: str, value: Value) -> None:
        with _unless_unsupported():
            self._write(name, value)
            if not self._differences(name):
                return
        self._wanted.pop(name, None)
        log.warning("%s: cannot set %s to %s; going on without", self._uri, name, value)

    def _set_rates(self, sample_rate_hz: float) -> None:
        self._write("sample_rate", int(sample_rate_hz))
        rate = int(self._read("sample_rate"))
        for name in ("rx_stream_rate", "tx_stream_rate"):
            self._wanted[name] = rate
            if self._differences(name):  # the FPGA's rate converters are on
                self._write(name, rate)
        # Wider than the band, so that the analog filters stay flat across the cells.
        for name in ("rx_rf_bandwidth", "tx_rf_bandwidth"):
            self._write(name, int(min(1.5 * sample_rate_hz, 20e6)))

    def _ask_gain_range(self) -> None:
        """It depends on the band, and the radio clamps to it in silence."""
        self.rx_gain_range_db = (
            self._radio.range_of(SETTINGS["rx_hardwaregain_chan0"][0]) or USUAL_GAIN_RANGE_DB
        )

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        def act() -> None:
            for name in ("rx_lo", "tx_lo"):
                if self._wanted.get(name) != round(frequency_hz):
                    self._set(name, round(frequency_hz))
            if self._wanted.get("rx_hardwaregain_chan0") != rx_gain_db:
                self._write("rx_hardwaregain_chan0", rx_gain_db)
            if rx_gain_db not in self._gains_checked:
                self._check("rx_hardwaregain_chan0")
                self._gains_checked.add(rx_gain_db)

        self._frame = None  # a new one follows
        self._attempt("tune", act)

    def set_tx_gain(self, gain_db: float) -> None:
        def act() -> None:
            if gain_db > LEAST_TX_GAIN_DB:
                self._check("tx_lo")  # another program may have tuned it out of this node's bands
            self._set(TX_GAINS[0], gain_db)

        self._attempt("set its transmit gain", act)

    def _send(self) -> None:
        self._radio.stop_sending()
        if not self._powered:
            if self._settings is not None:
                self._check("tx_lo", *self._present(TX_GAINS))  # another program may have been here meanwhile
            self._power_up()
        if self._frame is not None:
            self._radio.start_sending(self._frame)

    def transmit(self, frame: Samples | None) -> None:
        def act() -> None:
            self._frame = frame
            try:
                self._send()
            except Exception:
                self._frame = None  # or connecting anew would send it too
                raise

        self._frame = None
        self._attempt("transmit", act)

    def capture(self, samples: int) -> Samples:
        rate_hz = (self._settings or RadioSettings()).sample_rate_hz
        lead_in = 8 * round(_LEAD_IN_S * rate_hz / 8)

        def act() -> Samples:
            try:
                block = self._radio.receive(samples + lead_in)
            except OSError as error:
                if name_of(error) not in SLOW:
                    raise
                # A new buffer is enough, and leaves this node's frame on the air for the others.
                self.retries += 1
                self._radio.stop_receiving(failed=True)
                block = self._radio.receive(samples + lead_in)
            self._drop_queued_captures()
            return block[lead_in:]

        return self._attempt("capture", act)

    def silence(self) -> None:
        def act() -> None:
            self._radio.stop_sending()
            try:
                self._power_down()
            except RefusedError:  # it has been put to sleep meanwhile
                self._quieten()

        self._frame = None
        connected, self._is_down_by_last_link = self._link, False
        try:
            self._attempt("go silent", act, resume=False)
        except RadioError:
            if not self._is_down_by_last_link:
                raise
        if self._link is not connected and self._settings is not None:
            self._disconnect()  # the next step then makes sure of the settings

    def read_back(self) -> list[str]:
        return self._attempt("read its settings", self._differences)

    def leave_mark(self, mark: int) -> None:
        def act() -> None:
            if self._radio.has(MARK):
                return self._radio.write(MARK, _MARK_STEP * mark, "a tone's phase")
            with _unless_unsupported():
                self._radio.write(REGISTER, f"{SCRATCH:#x} {mark + 1:#x}", "a register")

        self._attempt("take a mark", act)

    def read_mark(self) -> int | None:
        def act() -> int | None:
            if self._radio.has(MARK):
                return round(float(self._radio.read(MARK)) / _MARK_STEP)
            with _unless_unsupported():
                self._radio.write(REGISTER, f"{SCRATCH:#x}", "a register")
                if stored := int(self._radio.read(REGISTER), 0):  # a core that keeps nothing reads 0
                    return stored - 1
            return None

        return self._attempt("read its mark", act)

    def describe(self) -> dict[str, Any]:
        def act() -> dict[str, Any]:
            settings = self._readable(SETTINGS)
            return {"settings": settings, "versions": self._radio.versions, "retries": self.retries}

        return self._attempt("read its settings", act)

    def close(self) -> None:
        self._disconnect()
        self._drop_last_link()
