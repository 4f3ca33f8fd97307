"""What a Rev. C Pluto shows to libiio: its devices, channels and power-on attributes."""

from xml.sax.saxutils import quoteattr

PHY, DAC, ADC = "iio:device0", "iio:device1", "iio:device2"
NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}

Place = tuple[str, ...]
"""Words as they stand in a READ command: (device,), (device, DEBUG) or (device, INPUT, channel)."""

RX: Place = (PHY, "INPUT", "voltage0")
TX: Place = (PHY, "OUTPUT", "voltage0")
RX_LO: Place = (PHY, "OUTPUT", "altvoltage0")
TX_LO: Place = (PHY, "OUTPUT", "altvoltage1")
FIR: Place = (PHY, "INPUT", "out")
TONES: list[Place] = [(DAC, "OUTPUT", f"altvoltage{number}") for number in range(4)]

NOMINAL_XO_HZ = 40_000_159

_CHANNEL_NAMES = {RX_LO: "RX_LO", TX_LO: "TX_LO"} | dict(
    zip(TONES, ("TX1_I_F1", "TX1_I_F2", "TX1_Q_F1", "TX1_Q_F2"), strict=True)
)
_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}

# libiio validates the document, so it needs a DTD: each element with its children and its attributes.
_ELEMENTS = {
    "context": ("(context-attribute|device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute|buffer-attribute)*", "id name"),
    "channel": ("(scan-element|attribute)*", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
    "buffer-attribute": ("EMPTY", "name"),
}


def power_on() -> dict[Place, dict[str, str]]:
    rate = {"sampling_frequency": "30720000"}
    tuning = {"frequency_available": "[325000000 1 3800000000]", "powerdown": "0"}
    return {
        (PHY,): {
            "xo_correction": str(NOMINAL_XO_HZ),
            "ensm_mode": "fdd",
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "tx_path_rates": "",
        },
        (PHY, "DEBUG"): {"loopback": "0"},
        RX_LO: {"frequency": "2400000000", **tuning},
        TX_LO: {"frequency": "2450000000", **tuning},
        RX: {
            "gain_control_mode": "slow_attack",
            "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
            "hardwaregain": "71.000000 dB",
            "rf_bandwidth": "18000000",
            **rate,
        },
        TX: {"hardwaregain": "-10.000000 dB", "rf_bandwidth": "18000000", **rate},
        FIR: {"voltage_filter_fir_en": "0"},
        (PHY, "INPUT", "temp0"): {"input": "36842"},
        **{(DAC, "OUTPUT", f"voltage{number}"): dict(rate) for number in range(2)},
        **{tone: {"raw": "1", "frequency": "0", "phase": "0", "scale": "0.000000"} for tone in TONES},
        (DAC, "BUFFER"): {"watermark": "2048"},
        **{(ADC, "INPUT", f"voltage{number}"): dict(rate) for number in range(2)},
        (ADC, "BUFFER"): {"watermark": "2048"},
    }


def _place_xml(place: Place, attributes: dict[str, str]) -> str:
    tag = f"{place[1].lower()}-attribute" if len(place) == 2 else "attribute"
    body = "".join(f'<{tag} name="{name}"/>' for name in attributes)
    if len(place) < 3:
        return body
    device, direction, channel = place
    if device in _FORMATS and channel.startswith("voltage"):
        body = f'<scan-element index="{channel[-1]}" format={quoteattr(_FORMATS[device])}/>' + body
    name = f' name="{_CHANNEL_NAMES[place]}"' if place in _CHANNEL_NAMES else ""
    return f'<channel id="{channel}" type="{direction.lower()}"{name}>{body}</channel>'


def context_xml(serial: str) -> str:
    dtd = "".join(
        f"<!ELEMENT {tag} {children}>"
        + "".join(f"<!ATTLIST {tag} {a} CDATA #IMPLIED>" for a in names.split())
        for tag, (children, names) in _ELEMENTS.items()
    )
    # The word "virtual" is how a run knows never to call its result a measurement on hardware.
    identity = {"hw_model": "PlutoSDR Rev.C (otamax virtual)", "hw_serial": serial, "fw_version": "v0.32"}
    body = "".join(f'<context-attribute name="{key}" value="{value}"/>' for key, value in identity.items())
    for device, name in NAMES.items():
        places = "".join(
            _place_xml(place, values) for place, values in power_on().items() if place[0] == device
        )
        body += f'<device id="{device}" name="{name}">{places}</device>'
    return (
        f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{dtd}]>'
        f'<context name="network" description="otamax virtual Pluto">{body}</context>'
    )
