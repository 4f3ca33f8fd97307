"""A virtual Pluto's devices as libiio learns of them: the context's XML, and the names in requests."""

from xml.sax.saxutils import quoteattr

from channel_sim.servers.pluto.context import CHANNEL_NAMES, Place, file_name, power_on
from channel_sim.servers.pluto.firmware import ADC, DAC, ENGINE, ENGINE_NAME, STOCK, XADC, Mode

_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}

# libiio validates the document, so it needs a DTD: each element with its children and its attributes.
_ELEMENTS = {
    "context": ("(context-attribute|device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute|buffer-attribute)*", "id name label"),
    "channel": ("(scan-element|attribute)*", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
    "buffer-attribute": ("EMPTY", "name"),
}


def device_ids(mode: Mode) -> dict[str, str]:
    return {device: f"iio:device{number}" for number, device in enumerate(mode.firmware.devices)}


def device_called(word: str, mode: Mode) -> str:
    """The device that a request means by its id, its label or its name."""
    others = {known: device for device, known in device_ids(mode).items()} | {ENGINE_NAME: ENGINE}
    return others.get(word, word)


def _place_xml(place: Place, attributes: dict[str, str]) -> str:
    if len(place) < 3:
        tag = f"{place[1].lower()}-attribute" if len(place) == 2 else "attribute"
        return "".join(f'<{tag} name="{name}"/>' for name in attributes)
    device, direction, channel = place
    body = "".join(f'<attribute name="{name}" filename="{file_name(place, name)}"/>' for name in attributes)
    if device in _FORMATS and channel.startswith("voltage"):
        body = f'<scan-element index="{channel[-1]}" format={quoteattr(_FORMATS[device])}/>' + body
    name = f' name="{CHANNEL_NAMES[place]}"' if place in CHANNEL_NAMES else ""
    return f'<channel id="{channel}" type="{direction.lower()}"{name}>{body}</channel>'


def _device_xml(device: str, mode: Mode) -> str:
    names = f'name="{ENGINE_NAME}" label="{ENGINE}"' if device == ENGINE else f'name="{device}"'
    places = (_place_xml(place, named) for place, named in power_on(mode).items() if place[0] == device)
    return f'<device id="{device_ids(mode)[device]}" {names}>{"".join(places)}</device>'


def context_xml(serial: str, has_transceiver: bool = True, mode: Mode = STOCK) -> str:
    """The answer to PRINT: the XML that lists a Pluto's identity, devices and attributes."""
    dtd = "".join(
        f"<!ELEMENT {tag} {children}>"
        + "".join(f"<!ATTLIST {tag} {a} CDATA #IMPLIED>" for a in names.split())
        for tag, (children, names) in _ELEMENTS.items()
    )
    firmware = mode.firmware
    identity = {
        # Other software looks for how it begins. By "virtual" a run knows never to call its result measured.
        "hw_model": f"Analog Devices PlutoSDR {firmware.board} (otamax virtual)",
        "hw_model_variant": "1",
        "hw_serial": serial,
        "fw_version": firmware.version,
        "ad9361-phy,xo_correction": str(firmware.xo_hz),
        "ad9361-phy,model": "ad9364" if mode.wide else "ad9363a",
        "local,kernel": mode.kernel,
    }
    body = "".join(f'<context-attribute name="{key}" value="{value}"/>' for key, value in identity.items())
    body += "".join(_device_xml(device, mode) for device in (firmware.devices if has_transceiver else [XADC]))
    return (
        f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{dtd}]>'
        f'<context name="network" description="otamax virtual Pluto">{body}</context>'
    )
