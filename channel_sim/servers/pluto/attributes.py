"""A virtual Pluto's settings: what it accepts, and what it reads back."""

import re

from channel_sim.servers.pluto.context import (
    FIR,
    RX,
    RX_LO,
    SECOND_RX,
    SECOND_TX,
    TX,
    TX_LO,
    Place,
    file_name,
    power_on,
)
from channel_sim.servers.pluto.errors import Linux, refusal
from channel_sim.servers.pluto.firmware import DAC, ENGINE, PHY, STOCK, XADC, Mode

_LO_STEP_HZ = 40e6 / 2**24  # the synthesiser's resolution, which shows in the value read back
_LEAST_RATE_HZ = {"0": 2_083_333, "1": 520_833}  # without and with the FIR filter
# These keep what is written to them, and have no effect.
_KEPT = ("bist_", "calibbias", "calibphase", "calibscale", "direct_reg", "external", "fastlock_", "multichip")


def _within(text: str, low: float, high: float) -> float:
    """The number in `text`, which is refused unless it lies from `low` to `high`."""
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        raise refusal(Linux.EINVAL) from None
    if not low <= value <= high:
        raise refusal(Linux.EINVAL)
    return value


def _one_of(text: str, choices: str) -> str:
    if text not in choices.split():
        raise refusal(Linux.EINVAL)
    return text


def _key(place: Place, name: str) -> tuple[str, ...]:
    """Where an attribute's value is kept. Attributes that share a file have the same key."""
    if name.endswith("filter_fir_en"):  # pyadi-iio and libad9361 switch both directions at once
        return FIR
    if (place[0], name) == (DAC, "raw"):  # any one switches all four tone generators
        return DAC, name
    return (*place[:2], file_name(place, name))


class Attributes:
    """One Pluto's IIO attributes. `read` and `write` raise OSError with the errno that goes on the wire."""

    def __init__(self, mode: Mode = STOCK) -> None:
        self.mode = mode
        self._values = {
            _key(p, name): value for p, named in power_on(mode).items() for name, value in named.items()
        }
        self.rate_hz = 30_720_000
        self._filter_loaded = False

    def read(self, place: Place, name: str) -> str:
        """An attribute's text. Rates and their limits follow from the sample rate and the filter."""
        if name not in power_on(self.mode).get(place, {}):
            raise refusal(Linux.ENOENT)
        rate, filtered = self.rate_hz, self._values[FIR] == "1"
        fast = 4 * rate * (1 + filtered)
        match name:
            case "tx_path_rates":
                return f"BBPLL:983040002 DAC:{fast} T2:{fast} T1:{fast // 2} TF:{fast // 4} TXSAMP:{rate}"
            case "rx_path_rates":
                return f"BBPLL:983040002 ADC:{2 * fast} R2:{fast} R1:{fast // 2} RF:{fast // 4} RXSAMP:{rate}"
            case "sampling_frequency" if place[0] != XADC:
                return str(rate)
            case "sampling_frequency_available":
                least = _LEAST_RATE_HZ[self._values[FIR]]
                return f"[{least} 1 61440000]" if place[0] == PHY else f"{rate} {rate // 8} "
            case "hardwaregain_available" if place in (RX, SECOND_RX):
                return "[{} 1 {}]".format(*self.rx_gain_range_db())
        return self._values[_key(place, name)]

    def number(self, place: Place, name: str) -> float:
        return float(self.read(place, name).removesuffix("dB"))

    def rx_gain_range_db(self) -> tuple[int, int]:
        frequency_hz = self.number(RX_LO, "frequency")
        return (-1, 73) if frequency_hz <= 1.3e9 else (-3, 71) if frequency_hz <= 4e9 else (-10, 62)

    def set_rx_gain(self, gain_db: float, place: Place = RX) -> None:
        """Set the receive gain, cut to whole dB and kept within the band's table."""
        low, high = self.rx_gain_range_db()
        self._values[_key(place, "hardwaregain")] = f"{min(max(int(gain_db), low), high):.6f} dB"

    def write(self, place: Place, name: str, text: str) -> None:
        """Set an attribute, or refuse what the AD9363's driver would."""
        self.read(place, name)
        if self.read((PHY,), "ensm_mode") == "sleep" and (place in (RX_LO, TX_LO) or name == "hardwaregain"):
            raise refusal(Linux.EINVAL)
        if name == "sampling_frequency":
            self._set_rate(place, text)
        elif place in (RX, SECOND_RX) and name == "hardwaregain":
            if self.read(place, "gain_control_mode") != "manual":
                raise refusal(Linux.EOPNOTSUPP)
            if int(gain_db := _within(text, -1000, 1000)) > self.rx_gain_range_db()[1]:
                raise refusal(Linux.EINVAL)  # whereas one below the table becomes its first entry
            self.set_rx_gain(gain_db, place)
        else:
            self._values[_key(place, name)] = self._checked(place, name, text)

    def _set_rate(self, place: Place, text: str) -> None:
        if place[0] == PHY:
            self.rate_hz = int(_within(text, _LEAST_RATE_HZ[self._values[FIR]], 61_440_000))
            # Users report that a new rate resets the transmit gain. That it is to this value is assumed.
            for transmitter in (TX, SECOND_TX):
                self._values[_key(transmitter, "hardwaregain")] = power_on()[TX]["hardwaregain"]
        elif place[0] != XADC:
            _within(text, self.rate_hz, self.rate_hz)  # the FPGA's further factor of 8 is not modelled

    def _of_the_engine(self, place: Place, name: str, text: str) -> str:
        """`_checked` for the timing engine."""
        if name in ("state", "core_id", "magic", "version", "waiting_for_supplier"):
            raise refusal(Linux.EACCES)
        if name == "polarity" and self.read((ENGINE,), "enable") == "1":
            return self.read(place, name)  # the FPGA takes no new one while the engine is on
        if name.endswith("_ms"):
            return f"{_within(text, 0, 1e6):.6f}"
        is_switch = name in ("enable", "polarity") or name.startswith("sync_")
        return str(int(_within(text, 0, 1 if is_switch else 2**32 - 1)))

    def _checked(self, place: Place, name: str, text: str) -> str:
        """What an attribute reads after `text` is written to it, unless the write is refused."""
        match name:
            case _ if place[0] == ENGINE:
                return self._of_the_engine(place, name, text)
            case "calibscale" if place[0] == DAC and not self.mode.tones:
                return "0.000000"
            case "frequency" if place[0] == PHY:
                return str(round(round(_within(text, *self.mode.tuning_hz) / _LO_STEP_HZ) * _LO_STEP_HZ))
            case "frequency":
                return str(int(_within(text, 0, self.rate_hz / 2)))
            case "hardwaregain":
                return f"{round(4 * _within(text, -89.75, 0)) / 4:.6f} dB"
            case "rf_bandwidth":
                return str(int(_within(text, 200e3, 56e6 if place[1] == "INPUT" else 40e6)))
            case "xo_correction":
                at_boot_hz = self.mode.firmware.xo_hz
                return str(int(_within(text, at_boot_hz - 8000, at_boot_hz + 8000)))
            case "scale" if place[0] == DAC:
                return f"{_within(text, -1, 1):.6f}"
            case "phase":
                return str(int(_within(text, 0, 360_000)))
            case "powerdown" | "raw" if place[1] == "OUTPUT" and "alt" in place[2]:
                return _one_of(text, "0 1")
            case "gain_control_mode":
                return _one_of(text, self.read(RX, "gain_control_mode_available"))
            case "ensm_mode":
                return _one_of(text, "alert sleep wait " + ("rx tx" if self.mode.tdd else "fdd"))
            case "bist_tone":  # takes four numbers, and reads back the first
                return _one_of(text.partition(" ")[0], "0 1 2")
            case "loopback":
                return _one_of(text, "0 1 2")
            case "calib_mode":
                chosen = _one_of(text, self.read(place, "calib_mode_available"))
                return chosen if chosen.startswith(("auto", "manual")) else self.read(place, name)
            case "rf_port_select" | "trx_rate_governor":
                return _one_of(text, self.read(place, f"{name}_available"))
            case "voltage_filter_fir_en" | "filter_fir_en":
                may_stop = text == "0" and self.rate_hz >= _LEAST_RATE_HZ["0"]
                may_start = text == "1" and self._filter_loaded
                if not (may_stop or may_start):
                    raise refusal(Linux.EINVAL)
                return text
            case "filter_fir_config":
                taps = sum("," in line for line in text.splitlines())
                factor = re.search(r"DEC ([124])", text)
                if not taps or taps % 16 or taps > 128 or factor is None:
                    raise refusal(Linux.EINVAL)
                self._filter_loaded = True
                return f"FIR Rx: {taps},{factor[1]} Tx: {taps},{factor[1]}"
        if (
            name.startswith(_KEPT)
            or name.endswith("_tracking_en")
            or (place[:2], name) == ((PHY, "OUTPUT"), "raw")
        ):
            return text[:200] if text.isprintable() else ""
        raise refusal(Linux.EACCES)
