"""A Pluto's devices, channels and attributes with their power-on values, as real radios list them."""

from functools import cache

from channel_sim.servers.pluto.errors import Linux
from channel_sim.servers.pluto.firmware import (
    ADC,
    DAC,
    ENGINE,
    PHY,
    PINS,
    STOCK,
    SUPPLY,
    XADC,
    Firmware,
    Mode,
)

Place = tuple[str, ...]
"""Words as they stand in a READ command: (device,), (device, DEBUG) or (device, INPUT, channel)."""

RX: Place = (PHY, "INPUT", "voltage0")
TX: Place = (PHY, "OUTPUT", "voltage0")
RX_LO: Place = (PHY, "OUTPUT", "altvoltage0")
TX_LO: Place = (PHY, "OUTPUT", "altvoltage1")
FIR: Place = (PHY, "INPUT", "out")
TONES: list[Place] = [(DAC, "OUTPUT", f"altvoltage{number}") for number in range(4)]
# Only in 2r2t mode:
SECOND_RX: Place = (PHY, "INPUT", "voltage1")
SECOND_TX: Place = (PHY, "OUTPUT", "voltage1")
SECOND_TONES: list[Place] = [(DAC, "OUTPUT", f"altvoltage{number}") for number in range(4, 8)]
# Only with a timing engine. The second output gates the captures, and the third the frames.
GATES: list[Place] = [(ENGINE, "OUTPUT", f"channel{number}") for number in range(3)]

POSITION = "otamax_position"
"""The one attribute that no real Pluto has. A robot writes there where it is, so that its links follow."""

UNREADABLE = {
    "dcxo_tune_coarse": Linux.ENODEV,
    "dcxo_tune_fine": Linux.ENODEV,
    "fastlock_recall": Linux.EINVAL,
    "multichip_sync": Linux.EACCES,
    "samples_pps": Linux.ENODEV,
    "sync_soft": Linux.EACCES,
}
"""They are listed, but reading them fails."""

# The Zynq's supply monitors, with their readings.
_RAILS = {"vccint": 1387, "vccaux": 2455, "vccbram": 1383, "vccpint": 1387, "vccpaux": 2453}
_RAILS |= {"vccoddr": 1856, "vrefp": 1721, "vrefn": 14}
CHANNEL_NAMES = (
    {RX_LO: "RX_LO", TX_LO: "TX_LO"}
    | {tone: f"TX{1 + n // 4}_{'IQ'[n // 2 % 2]}_F{1 + n % 2}" for n, tone in enumerate(TONES + SECOND_TONES)}
    | {(XADC, "INPUT", f"voltage{number}"): rail for number, rail in enumerate(_RAILS)}
)
# One file serves all of a device's channels of a kind for these.
_SHARED: tuple[str, ...] = (
    "filter_fir_en",
    "rf_bandwidth",
    "sampling_frequency",
    "samples_pps",
    "_tracking_en",
)
_SHARED += ("rf_bandwidth_available", "sampling_frequency_available", "select_available", "mode_available")


def _transceiver(mode: Mode) -> dict[Place, dict[str, str]]:
    """The AD9363's attributes at power-on."""
    firmware = mode.firmware
    tuning = {"frequency_available": "[{} 1 {}]".format(*mode.tuning_hz), "powerdown": "0", "external": "0"}
    tuning |= {f"fastlock_{verb}": "0" for verb in ("load", "recall", "save", "store")}
    both = {"filter_fir_en": "0", "rf_bandwidth": "18000000", "sampling_frequency": "30720000"}
    both["sampling_frequency_available"] = "[2083333 1 61440000]"
    inputs = both | {
        **{f"{loop}_tracking_en": "1" for loop in ("bb_dc_offset", "rf_dc_offset", "quadrature")},
        "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
        "rf_bandwidth_available": "[200000 1 56000000]",
        "rf_port_select_available": "A_BALANCED B_BALANCED C_BALANCED A_N A_P B_N B_P C_N C_P "
        "TX_MONITOR1 TX_MONITOR2 TX_MONITOR1_2",
    }
    outputs = both | {"rf_bandwidth_available": "[200000 1 40000000]", "rf_port_select_available": "A B"}
    debug = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0", "direct_reg_access": "0x0"}
    debug[POSITION] = ""
    if firmware.calibrates_powered_down:
        debug["adi,tx-lo-powerdown-managed-enable"] = "1"
    # The oldest driver gives the attenuation, in thousandths of a dB.
    tx_gains = "[0 250 89750]" if firmware.version == "v0.29" else "[-89.750000 0.250000 0.000000]"
    return {
        (PHY,): {
            "calib_mode": "auto",
            "calib_mode_available": "auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step",
            **{f"dcxo_tune_{step}": "0" for step in ("coarse", "fine")},
            **{f"dcxo_tune_{step}_available": "[0 0 0]" for step in ("coarse", "fine")},
            "ensm_mode": "rx" if mode.tdd else "fdd",
            "ensm_mode_available": "sleep wait alert "
            + ("rx tx pinctrl" if mode.tdd else "fdd pinctrl pinctrl_fdd_indep"),
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            **dict.fromkeys(("gain_table_config", "multichip_sync", "rssi_gain_step_error"), "0"),
            **dict.fromkeys(("rx_path_rates", "tx_path_rates"), ""),
            "trx_rate_governor": "nominal",
            "trx_rate_governor_available": "nominal highest_osr",
            "xo_correction": str(firmware.xo_hz),
            "xo_correction_available": f"[{firmware.xo_hz - 8000} 1 {firmware.xo_hz + 8000}]",
        },
        (PHY, "DEBUG"): debug,
        RX_LO: {"frequency": str(firmware.rx_lo_hz), **tuning},
        TX_LO: {"frequency": "2450000000", **tuning},
        RX: {
            "gain_control_mode": "slow_attack",
            "hardwaregain": "71.000000 dB",
            "hardwaregain_available": "",
            "rf_port_select": "A_BALANCED",
            "rssi": "115.00 dB",
            **inputs,
        },
        TX: {
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": tx_gains,
            "rf_port_select": "A",
            "rssi": "0.00 dB",
            **outputs,
        },
        (PHY, "INPUT", "voltage2"): {"offset": "57", "raw": "975", "scale": "0.305250", **inputs},
        **{(PHY, "OUTPUT", f"voltage{n}"): {"raw": "306", "scale": "1.000000", **outputs} for n in (2, 3)},
        FIR: {"voltage_filter_fir_en": "0"},
        (PHY, "INPUT", "temp0"): {"input": "36842"},
    }


@cache
def power_on(mode: Mode = STOCK) -> dict[Place, dict[str, str]]:
    """Every attribute of a Pluto in this mode, by its place, with its value at power-on."""
    places = _single(mode)
    if mode.dual:
        twins = {SECOND_RX: RX, SECOND_TX: TX, **dict(zip(SECOND_TONES, TONES, strict=True))}
        for core, direction in ((DAC, "OUTPUT"), (ADC, "INPUT")):
            twins |= {
                (core, direction, f"voltage{2 + n}"): (core, direction, f"voltage{n}") for n in range(2)
            }
        places |= {second: places[first] for second, first in twins.items()}
    if not mode.tones:
        places |= {
            place: places[place] | {"calibscale": "0.000000"}
            for place in places
            if place[:2] == (DAC, "OUTPUT")
        }
    if mode.firmware.has_labels:
        places = _with_labels(places, mode.firmware)
    return {
        place: named
        for place, named in places.items()
        if place[0] in mode.firmware.devices and (mode.tones or place not in TONES + SECOND_TONES)
    }


def _with_labels(places: dict[Place, dict[str, str]], firmware: Firmware) -> dict[Place, dict[str, str]]:
    """The attributes with the labels, and the other additions, of the later kernels."""
    added: dict[Place, dict[str, str]] = {
        place: {"label": name} for place, name in CHANNEL_NAMES.items() if place in places
    }
    added |= {(device,): {"waiting_for_supplier": "0"} for device in firmware.devices}
    for core, start in ((DAC, "arm"), (ADC, "disarm")):
        added[core,] |= {"sync_start_enable": start, "sync_start_enable_available": "arm"}
    return places | {place: places.get(place, {}) | more for place, more in added.items()}


def _timing_engine() -> dict[Place, dict[str, str]]:
    def times(*names: str) -> dict[str, str]:
        return {f"{name}_{unit}": zero for name in names for unit, zero in (("ms", "0.000000"), ("raw", "0"))}

    switches = ["enable", "state", "burst_count", "core_id"]
    switches += [f"sync_{kind}" for kind in ("external", "internal", "reset", "soft")]
    named = dict.fromkeys(switches, "0") | times("frame_length", "internal_sync_period", "startup_delay")
    named |= {"magic": "0x5444444e", "scratch": "0x00000000", "version": "2.00.b"}
    return {(ENGINE,): named} | dict.fromkeys(GATES, {"enable": "0", "polarity": "0"} | times("on", "off"))


def _buffer(direction: str, firmware: Firmware) -> dict[str, str]:
    named = {"data_available": "0"}
    named |= {"direction": direction} if firmware.has_labels else {"watermark": "2048"}
    return named if firmware.version == "v0.29" else named | {"length_align_bytes": "8"}


def _single(mode: Mode) -> dict[Place, dict[str, str]]:
    """The attributes with one receiver and one transmitter, and with the devices of every firmware."""
    rate = {"sampling_frequency": "30720000"}
    stream = {"calibphase": "0.000000", "calibscale": "1.000000", "sampling_frequency_available": "", **rate}
    return {
        **_transceiver(mode),
        (XADC,): {"sampling_frequency": "961538"},
        (XADC, "INPUT", "temp0"): {"offset": "-2219", "raw": "2700", "scale": "123.040771484"},
        (XADC, "INPUT", "voltage8"): {"raw": "3296", "scale": "0.244140625"},
        **{
            (XADC, "INPUT", f"voltage{number}"): {"raw": str(raw), "scale": "0.732421875"}
            for number, raw in enumerate(_RAILS.values())
        },
        **{(DAC, "OUTPUT", f"voltage{number}"): stream for number in range(2)},
        **{
            tone: {"raw": "1", "frequency": "9279985", "phase": phase, "scale": "0.000000", **rate}
            for tone, phase in zip(TONES, ("90000", "90000", "0", "0"), strict=True)
        },
        **{(ADC, "INPUT", f"voltage{n}"): {"calibbias": "0", "samples_pps": "0", **stream} for n in range(2)},
        (DAC, "BUFFER"): _buffer("out", mode.firmware),
        (ADC, "BUFFER"): _buffer("in", mode.firmware),
        **{(device, "DEBUG"): {"direct_reg_access": "0x0"} for device in (DAC, ADC)},
        (PINS, "INPUT", "voltage0"): {"label": "muxout", "raw": "0"},
        (PINS, "OUTPUT", "voltage0"): {"label": "phaser_enable", "raw": "0"},
        (SUPPLY, "INPUT", "voltage0"): {"raw": "724", "scale": "6.433105468"},
        (SUPPLY, "INPUT", "current0"): {"raw": "853", "scale": "0.516601562"},
        **_timing_engine(),
    }


@cache
def file_name(place: Place, name: str) -> str:
    """The attribute's file on the radio, by which GNU Radio finds it. One file holds one value."""
    if len(place) < 3:
        return name
    _, direction, channel = place
    if name.endswith(_SHARED):
        channel = channel.rstrip("0123456789")
    elif place in CHANNEL_NAMES:
        channel += "_" + CHANNEL_NAMES[place]
    return f"{direction.lower().removesuffix('put')}_{channel}_{name}"
