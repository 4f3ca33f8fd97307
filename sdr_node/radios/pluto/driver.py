"""The ADALM-Pluto: a radio's verbs, and carrying on after a passing error."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from baseband.arrays import Samples
from sdr_node.config.settings import LEAST_TX_GAIN_DB, RadioSettings
from sdr_node.errors import BlockedError, NodeError, RadioError, RefusedError
from sdr_node.radios.base import USUAL_GAIN_RANGE_DB, Movable, SelfTest, SelfTesting
from sdr_node.radios.driver import Driver
from sdr_node.radios.pluto.connection import PlutoConnection
from sdr_node.radios.pluto.iio_errors import (
    BROKEN,
    NO_PORTS,
    SLOW,
    GainUnreadError,
    advice,
    name_of,
    reason,
    unless_unsupported,
)
from sdr_node.radios.pluto.self_test import loop_back
from sdr_node.radios.pluto.settings import (
    MARK,
    POSITION,
    REGISTER,
    RX_GAIN,
    SCRATCH,
    SETTINGS,
    TX_GAINS,
    SettingValue,
)
from sdr_node.radios.pluto.setup import PlutoSetup
from sdr_node.radios.pluto.timing_engine import CLOSED_GATE, engine_is_on, engine_was_set, has_engine

log = logging.getLogger(__name__)
T = TypeVar("T")

_LEAD_IN_S = 2.048e-3  # dropped from each capture: a transmission that has just begun can be loud junk
_ALIGNMENT = 8  # samples. The FPGA moves whole words of 64 bits, and may drop what is left of a buffer
_SETUP_TIMEOUT_S, _ROUND_TIMEOUT_S = 3.0, 2.0  # three of either fit the 10 s that the controller waits
_TRIES, _PATIENCE_S = 4, 7.0  # for one step; the patience is for a radio that cannot be reached again
_MARK_STEP = 100  # thousandths of a degree; the radio keeps a phase to 5.5
_TIMEOUTS_OF_A_CLOSED_GATE = 3  # captures in a row, which outlast any freeze that users report


class Pluto(Driver, SelfTesting, Movable):
    """The driver for `ip:`, `usb:` and `serial:` URIs. docs/internals/pluto.md explains each request."""

    def __init__(self, uri: str, name: str) -> None:
        self._uri = self._reconnect_uri = uri
        self.rx_gain_range_db = USUAL_GAIN_RANGE_DB  # until it is tuned, and can be asked
        self._link: PlutoConnection | None = None
        self._last_link: PlutoConnection | None = None
        self._is_down_by_last_link = False
        self.identity = {}
        self.retries = 0
        self._setup = PlutoSetup(uri)
        self._settings: RadioSettings | None = None
        self._gains_checked: set[float] = set()
        self._frame: Samples | None = None
        self._has_captured = False
        self._engine_was_set = False  # when the radio was configured
        try:
            self._attempt("connect", lambda: None)
        except NodeError:
            self.close()
            raise

    @property
    def _radio(self) -> PlutoConnection:
        assert self._link is not None
        return self._link

    def _attempt(self, what: str, action: Callable[[], T], resume: bool = True) -> T:
        """Do `action` and, after a passing error, connect anew and try again. `resume` restores the frame."""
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
                    or isinstance(error, GainUnreadError)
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
        """Give the connection up. Over ip: it stays until the next is made, which may find no free port."""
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
        """Power down through a connection that has failed. Its answers may be out of step, so read none."""
        if self._last_link is not None:
            with suppress(OSError, RefusedError):
                self._last_link.write(SETTINGS["tx_powerdown"][0], 1, "tx_powerdown")
                self._setup.powered, self._is_down_by_last_link = False, True

    def _connect(self, resume: bool) -> None:
        """Connect, and silence the radio. To `resume`, restore its settings and its frame."""
        serial = self.identity.get("serial")
        self._link = self._setup.radio = link = self._open_link()
        self._drop_last_link()
        try:
            if serial is not None and link.identity["serial"] != serial:
                raise RadioError(
                    f"{self._uri}: another radio has taken this one's place. Start the run anew."
                )
            if serial is None and self._uri.startswith("usb:") and link.has_unique_serial():
                self._reconnect_uri = f"serial:{link.identity['serial']}"  # a radio that restarts moves
            self.identity = link.identity
            self._setup.quieten()
            if self._settings is not None and resume:
                if self._setup.differences():  # the radio has restarted
                    self._configure(self._settings, self._setup.wanted.copy())
                link.set_timeout(_ROUND_TIMEOUT_S)
            if self._frame is not None and resume:
                self._send()
        except NodeError:
            self._disconnect()
            raise

    def _open_link(self) -> PlutoConnection:
        try:
            return PlutoConnection(self._reconnect_uri, _SETUP_TIMEOUT_S)
        except RadioError:
            if self._reconnect_uri == self._uri:
                raise
        return PlutoConnection(self._uri, _SETUP_TIMEOUT_S)  # a twin may have been plugged in since

    def _drop_queued_captures(self) -> None:
        # A buffer that stays open queues four blocks, which would hold this round's samples in the next.
        self._radio.stop_receiving()

    def configure(self, settings: RadioSettings) -> None:
        self._settings = self._frame = None
        self._attempt("take its settings", lambda: self._configure(settings, {}))
        self._settings = settings

    def _configure(self, settings: RadioSettings, adjusted: dict[str, SettingValue]) -> None:
        self._radio.set_timeout(_SETUP_TIMEOUT_S)
        self._radio.stop_sending()
        self._setup.configure(settings, adjusted)
        # It depends on the band, and the radio refuses a gain above it.
        self.rx_gain_range_db = self._radio.range_of(SETTINGS[RX_GAIN][0]) or USUAL_GAIN_RANGE_DB
        self._radio.set_timeout(_ROUND_TIMEOUT_S)
        self._engine_was_set = engine_was_set(self._radio)
        if self._engine_was_set and (found := self._loop_back()).verdict == "blocked":
            raise BlockedError(f"{self._uri}: {found.text}")

    def adjust(self, frequency_hz: float, rx_gain_db: float) -> None:
        setup = self._setup

        def act() -> None:
            for name in ("rx_lo", "tx_lo"):
                if setup.wanted.get(name) != round(frequency_hz):
                    setup.set(name, round(frequency_hz))
            if setup.wanted.get(RX_GAIN) != rx_gain_db:
                setup.write(RX_GAIN, rx_gain_db)
            if rx_gain_db not in self._gains_checked:
                setup.check(RX_GAIN)
                self._gains_checked.add(rx_gain_db)

        self._frame = None  # a new one follows
        self._attempt("tune", act)

    def set_tx_gain(self, gain_db: float) -> None:
        def act() -> None:
            if gain_db > LEAST_TX_GAIN_DB:
                self._setup.check("tx_lo")  # another program may have tuned it out of this node's bands
            self._setup.set(TX_GAINS[0], gain_db)

        self._attempt("set its transmit gain", act)

    def _send(self) -> None:
        """Put the present frame on the air, or none, with the oscillator powered as that needs."""
        setup = self._setup
        self._radio.stop_sending()
        if self._frame is None and setup.wanted.get(TX_GAINS[0]) == LEAST_TX_GAIN_DB:
            # It listens in half duplex. A part of its carrier leaks at any gain, and would mask far nodes.
            if setup.powered:
                setup.power_down()
            return
        if self._frame is None or not setup.powered:
            self._radio.flush()
        if not setup.powered:
            if self._settings is not None:
                setup.check("tx_lo", *setup.present(TX_GAINS))  # another program may have been here meanwhile
            setup.power_up()
        if self._frame is not None:
            self._radio.start_sending(self._frame)

    def transmit(self, frame: Samples | None) -> None:
        if frame is not None and len(frame) % _ALIGNMENT:
            frame = np.tile(frame, _ALIGNMENT // math.gcd(len(frame), _ALIGNMENT))  # it repeats anyway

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
        lead_in, timeouts = _ALIGNMENT * round(_LEAD_IN_S * rate_hz / _ALIGNMENT) + -samples % _ALIGNMENT, 0

        def receive() -> Samples:
            nonlocal timeouts
            try:
                return self._radio.receive(samples + lead_in)
            except OSError as error:
                timeouts += name_of(error) == "ETIMEDOUT"
                if timeouts == _TIMEOUTS_OF_A_CLOSED_GATE:
                    self._suspect_the_gate(error)
                raise

        def act() -> Samples:
            try:
                block = receive()
            except OSError as error:
                if name_of(error) not in SLOW:
                    raise
                # A new buffer is enough, and leaves this node's frame on the air for the others.
                self.retries += 1
                self._radio.stop_receiving(failed=True)
                block = receive()
            self._drop_queued_captures()
            self._has_captured = True
            return block[lead_in:]

        return self._attempt("capture", act)

    def _suspect_the_gate(self, error: OSError) -> None:
        """Raise if the timing engine is the likely cause of captures that time out.

        An engine that was switched on and off with its polarities at 0 reads like a fresh one.
        """
        self._radio.stop_receiving(failed=True)
        if not has_engine(self._radio):
            return
        # These reads also show that the radio answers.
        is_touched = engine_is_on(self._radio) or engine_was_set(self._radio)
        if is_touched or not self._has_captured:
            raise RadioError(
                f"{self._uri}: cannot capture: it timed out, though the radio answers. "
                f"{CLOSED_GATE} If that does not help: {advice(error, self._uri, connected=True)}."
            )

    def silence(self) -> None:
        def act() -> None:
            self._radio.stop_sending()
            try:
                self._setup.power_down()
            except RefusedError:  # it has been put to sleep meanwhile
                self._setup.quieten()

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
        def act() -> list[str]:
            found = self._setup.differences()
            if engine_is_on(self._radio) or engine_was_set(self._radio) != self._engine_was_set:
                found.append("another program has used the FPGA's timing engine")
            return found

        return self._attempt("read its settings", act)

    def _loop_back(self) -> SelfTest:
        """Go silent, run the self-test, and check that it has left the settings as they were."""
        self._radio.stop_sending()
        self._setup.power_down()
        found = loop_back(self._radio)
        self._setup.check()
        return found

    def self_test(self) -> SelfTest:
        self._frame = None
        try:
            return self._attempt("test itself", self._loop_back)
        except NodeError as error:
            self._disconnect()  # the next step then makes sure of the settings
            text = str(error).removeprefix(f"{self._uri}: ")
            return SelfTest("blocked" if isinstance(error, BlockedError) else "inconclusive", text)

    def leave_mark(self, mark: int) -> None:
        def act() -> None:
            if self._radio.has(MARK):
                return self._radio.write(MARK, _MARK_STEP * mark, "a tone's phase")
            with unless_unsupported():
                self._radio.write(REGISTER, f"{SCRATCH:#x} {mark + 1:#x}", "a register")

        self._attempt("take a mark", act)

    def read_mark(self) -> int | None:
        def act() -> int | None:
            if self._radio.has(MARK):
                return round(float(self._radio.read(MARK)) / _MARK_STEP)
            with unless_unsupported():
                self._radio.write(REGISTER, f"{SCRATCH:#x}", "a register")
                if stored := int(self._radio.read(REGISTER), 0):  # a core that keeps nothing reads 0
                    return stored - 1
            return None

        return self._attempt("read its mark", act)

    def move(self, position: tuple[float, ...]) -> None:
        def act() -> None:
            if self._radio.has(POSITION):
                self._radio.write(POSITION, " ".join(map(repr, position)), "its position")

        if self.identity["kind"] == "virtual-pluto":
            self._attempt("move", act)

    def describe(self) -> dict[str, Any]:
        def act() -> dict[str, Any]:
            settings = self._setup.readable(SETTINGS)
            return {"settings": settings, "versions": self._radio.versions, "retries": self.retries}

        return self._attempt("read its settings", act)

    def close(self) -> None:
        self._disconnect()
        self._drop_last_link()
