"""A virtual Pluto's settings: what it accepts, and what it reads back."""

import errno
import os

from channel_sim.pluto.context import FIR, NOMINAL_XO_HZ, PHY, RX, RX_LO, TX, Place, power_on

_LO_STEP_HZ = 40e6 / 2**24  # the synthesiser's resolution, which shows in the value read back
_LEAST_RATE_HZ = {"0": 2_083_333, "1": 520_833}  # without and with the FIR filter


def refusal(code: int) -> OSError:
    return OSError(code, os.strerror(code))


def _within(text: str, low: float, high: float) -> float:
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        raise refusal(errno.EINVAL) from None
    if not low <= value <= high:
        raise refusal(errno.EINVAL)
    return value


def _one_of(text: str, choices: str) -> str:
    if text not in choices.split():
        raise refusal(errno.EINVAL)
    return text


class Attributes:
    """`read` and `write` raise OSError with the errno that goes on the wire."""

    def __init__(self) -> None:
        self._values = power_on()
        self.rate_hz = self.number(RX, "sampling_frequency")
        self._filter_loaded = False

    def read(self, place: Place, name: str) -> str:
        if name not in self._values.get(place, {}):
            raise refusal(errno.ENOENT)
        if name == "tx_path_rates":
            rate = int(self.rate_hz)
            dac = 4 * rate * (1 + (self.read(FIR, "voltage_filter_fir_en") == "1"))
            return f"BBPLL:983040002 DAC:{dac} T2:{dac} T1:{dac // 2} TF:{dac // 4} TXSAMP:{rate}"
        return self._values[place][name]

    def number(self, place: Place, name: str) -> float:
        return float(self._values[place][name].removesuffix("dB"))

    def rx_gain_range_db(self) -> tuple[int, int]:
        return (-1, 73) if self.number(RX_LO, "frequency") <= 1.3e9 else (-3, 71)

    def set_rx_gain(self, gain_db: float) -> None:
        low, high = self.rx_gain_range_db()
        self._values[RX]["hardwaregain"] = f"{min(max(round(gain_db), low), high):.6f} dB"

    def write(self, place: Place, name: str, text: str) -> None:
        self.read(place, name)
        if name == "sampling_frequency":
            self._set_rate(place, text)
        elif (place, name) == (RX, "hardwaregain"):
            if self.read(RX, "gain_control_mode") != "manual":
                raise refusal(errno.EOPNOTSUPP)
            self.set_rx_gain(_within(text, *self.rx_gain_range_db()))
        else:
            self._values[place][name] = self._checked(place, name, text)

    def _set_rate(self, place: Place, text: str) -> None:
        if place in (RX, TX):
            least = _LEAST_RATE_HZ[self.read(FIR, "voltage_filter_fir_en")]
            self.rate_hz = int(_within(text, least, 61_440_000))
        else:
            _within(text, self.rate_hz, self.rate_hz)  # the FPGA's further factor of 8 is not modelled
        for values in self._values.values():
            if "sampling_frequency" in values:
                values["sampling_frequency"] = str(int(self.rate_hz))

    def _checked(self, place: Place, name: str, text: str) -> str:
        match name:
            case "frequency" if place[0] == PHY:
                return str(round(round(_within(text, 325e6, 3800e6) / _LO_STEP_HZ) * _LO_STEP_HZ))
            case "frequency":
                return str(int(_within(text, 0, self.rate_hz / 2)))
            case "hardwaregain":
                return f"{round(4 * _within(text, -89.75, 0)) / 4:.6f} dB"
            case "rf_bandwidth":
                return str(int(_within(text, 200e3, 56e6 if place == RX else 40e6)))
            case "xo_correction":
                return str(int(_within(text, NOMINAL_XO_HZ - 8000, NOMINAL_XO_HZ + 8000)))
            case "scale":
                return f"{_within(text, -1, 1):.6f}"
            case "phase":
                return str(int(_within(text, 0, 360_000)))
            case "powerdown" | "raw":
                return _one_of(text, "0 1")
            case "gain_control_mode":
                return _one_of(text, self.read(RX, "gain_control_mode_available"))
            case "ensm_mode":
                return _one_of(text, "fdd alert sleep wait")
            case "loopback":
                return _one_of(text, "0")
            case "voltage_filter_fir_en":
                may_stop = self.rate_hz >= _LEAST_RATE_HZ["0"]
                return _one_of(text, "0 " * may_stop + "1" * self._filter_loaded)
            case "filter_fir_config":
                taps = sum("," in line for line in text.splitlines())
                if not taps or taps % 16 or taps > 128:
                    raise refusal(errno.EINVAL)
                self._filter_loaded = True
                return f"FIR Rx: {taps},4 Tx: {taps},4"
        raise refusal(errno.EACCES)
