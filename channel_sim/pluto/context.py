"""What a Rev. C Pluto shows to libiio: its devices, channels, attributes and their power-on values."""

from functools import cache
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

PHY, XADC, DAC, ADC, ENGINE = (f"iio:device{number}" for number in range(5))
NAMES = {PHY: "ad9361-phy", XADC: "xadc", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
NAMES[ENGINE] = "iio-axi-tdd-0"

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
# Only with a timing engine. The second output lets captures start, and the third holds the sender in reset.
GATES: list[Place] = [(ENGINE, "OUTPUT", f"channel{number}") for number in range(3)]
OPEN_GATES = ("0", "1", "0")  # their polarities at power-on


class Mode(NamedTuple):
    """What an owner's firmware and boot settings make of a Pluto."""

    dual: bool = False  # 2r2t: a second receiver and transmitter, on the same oscillators
    wide: bool = False  # as an AD9364, which tunes further
    timing_engine: bool = False  # in the FPGA, as stock firmware has had since 2023
    tones: bool = True  # tezuka's firmware has no tone generators, and no I/Q trims in its sender
    tdd: bool = False  # the chip either sends or receives

    @property
    def tuning_hz(self) -> tuple[int, int]:
        return (70_000_000, 6_000_000_000) if self.wide else (325_000_000, 3_800_000_000)


STOCK = Mode()

NOMINAL_XO_HZ = 40_000_159
_MODEL = "Analog Devices PlutoSDR Rev.C (otamax virtual)"  # other software looks for how it begins

# The Zynq's supply monitors, with their readings.
_RAILS = {"vccint": 1387, "vccaux": 2455, "vccbram": 1383, "vccpint": 1387, "vccpaux": 2453}
_RAILS |= {"vccoddr": 1856, "vrefp": 1721, "vrefn": 14}
_CHANNEL_NAMES = (
    {RX_LO: "RX_LO", TX_LO: "TX_LO"}
    | {tone: f"TX{1 + n // 4}_{'IQ'[n // 2 % 2]}_F{1 + n % 2}" for n, tone in enumerate(TONES + SECOND_TONES)}
    | {(XADC, "INPUT", f"voltage{number}"): rail for number, rail in enumerate(_RAILS)}
)
_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}
# One file serves all of a device's channels of a kind for these.
_SHARED: tuple[str, ...] = (
    "filter_fir_en",
    "rf_bandwidth",
    "sampling_frequency",
    "samples_pps",
    "_tracking_en",
)
_SHARED += ("rf_bandwidth_available", "sampling_frequency_available", "select_available", "mode_available")

# libiio validates the document, so it needs a DTD: each element with its children and its attributes.
_ELEMENTS = {
    "context": ("(context-attribute|device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute|buffer-attribute)*", "id name"),
    "channel": ("(scan-element|attribute)*", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
    "buffer-attribute": ("EMPTY", "name"),
}


def _transceiver(mode: Mode) -> dict[Place, dict[str, str]]:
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
            "xo_correction": str(NOMINAL_XO_HZ),
            "xo_correction_available": f"[{NOMINAL_XO_HZ - 8000} 1 {NOMINAL_XO_HZ + 8000}]",
        },
        (PHY, "DEBUG"): dict.fromkeys(("loopback", "bist_prbs", "bist_tone", "direct_reg_access"), "0"),
        RX_LO: {"frequency": "2400000000", **tuning},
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
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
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
    if mode.timing_engine:
        places[ENGINE,] = dict.fromkeys(("enable", "state", "burst_count", "sync_external", "sync_soft"), "0")
        places |= {
            gate: {"enable": "0", "polarity": level} for gate, level in zip(GATES, OPEN_GATES, strict=True)
        }
    return {
        place: named for place, named in places.items() if mode.tones or place not in TONES + SECOND_TONES
    }


def _single(mode: Mode) -> dict[Place, dict[str, str]]:
    rate = {"sampling_frequency": "30720000"}
    stream = {"calibphase": "0.000000", "calibscale": "1.000000", "sampling_frequency_available": "", **rate}
    buffer = {"data_available": "0", "length_align_bytes": "8", "watermark": "2048"}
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
        **{(device, "BUFFER"): buffer for device in (DAC, ADC)},
        **{(device, "DEBUG"): {"direct_reg_access": "0x0"} for device in (DAC, ADC)},
    }


@cache
def file_name(place: Place, name: str) -> str:
    """The attribute's file on the radio, by which GNU Radio finds it. One file holds one value."""
    if len(place) < 3:
        return name
    _, direction, channel = place
    if name.endswith(_SHARED):
        channel = channel.rstrip("0123456789")
    elif place in _CHANNEL_NAMES:
        channel += "_" + _CHANNEL_NAMES[place]
    return f"{direction.lower().removesuffix('put')}_{channel}_{name}"


def _place_xml(place: Place, attributes: dict[str, str]) -> str:
    if len(place) < 3:
        tag = f"{place[1].lower()}-attribute" if len(place) == 2 else "attribute"
        return "".join(f'<{tag} name="{name}"/>' for name in attributes)
    device, direction, channel = place
    body = "".join(f'<attribute name="{name}" filename="{file_name(place, name)}"/>' for name in attributes)
    if device in _FORMATS and channel.startswith("voltage"):
        body = f'<scan-element index="{channel[-1]}" format={quoteattr(_FORMATS[device])}/>' + body
    name = f' name="{_CHANNEL_NAMES[place]}"' if place in _CHANNEL_NAMES else ""
    return f'<channel id="{channel}" type="{direction.lower()}"{name}>{body}</channel>'


def context_xml(serial: str, has_transceiver: bool = True, mode: Mode = STOCK) -> str:
    dtd = "".join(
        f"<!ELEMENT {tag} {children}>"
        + "".join(f"<!ATTLIST {tag} {a} CDATA #IMPLIED>" for a in names.split())
        for tag, (children, names) in _ELEMENTS.items()
    )
    # The word "virtual" is how a run knows never to call its result a measurement on hardware.
    identity = {"hw_model": _MODEL, "hw_serial": serial, "fw_version": "v0.32"}
    identity |= {
        "ad9361-phy,model": "ad9364" if mode.wide else "ad9363a",
        "ad9361-phy,xo_correction": str(NOMINAL_XO_HZ),
    }
    body = "".join(f'<context-attribute name="{key}" value="{value}"/>' for key, value in identity.items())
    for device in sorted({place[0] for place in power_on(mode)}) if has_transceiver else [XADC]:
        places = "".join(
            _place_xml(place, values) for place, values in power_on(mode).items() if place[0] == device
        )
        body += f'<device id="{device}" name="{NAMES[device]}">{places}</device>'
    return (
        f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{dtd}]>'
        f'<context name="network" description="otamax virtual Pluto">{body}</context>'
    )
