"""Loads libiio, and says how to mend it when that fails. Nothing but the Pluto path needs it."""

import ctypes.util
import importlib
import sys
from typing import Any

from sdr_node.errors import RadioError, RefusedError

_INSTALL = {
    "linux": "sudo apt-get install libiio0 libiio-utils",
    "darwin": "install the 0.x package from https://github.com/analogdevicesinc/libiio/releases",
}


def load() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        return importlib.import_module("iio"), importlib.import_module("adi")
    except Exception as error:  # the bindings raise all sorts, down to bare Exception
        install = _INSTALL.get(sys.platform, _INSTALL["darwin"])
        if not isinstance(error, ImportError) and ctypes.util.find_library("iio") is None:
            raise RefusedError(
                f"Plutos need the system library libiio, which is missing. Mend it: {install}"
            ) from error
        raise RefusedError(
            f"the Python bindings do not fit the system's libiio ({error}). "
            "otamax needs both at version 0.x. "
            f"Mend it: {sys.executable} -m pip install pyadi-iio 'pylibiio>=0.25,<1'; "
            f"for the library: {install}"
        ) from error


def find_serial(iio: Any, serial: str) -> str:
    """The USB URI of the one attached Pluto whose serial number ends in `serial`."""
    attached = {
        uri: description.partition("serial=")[2].split(",")[0].strip()
        for uri, description in iio.scan_contexts().items()
        if uri.startswith("usb:") and "pluto" in description.lower()
    }
    found = [uri for uri, number in attached.items() if number.lower().endswith(serial.lower())]
    if len(found) != 1:
        listed = ", ".join(attached.values()) or "none; check the cable and the udev rules"
        raise RadioError(
            f"{len(found)} Plutos on USB have a serial number that ends in {serial}. Attached: {listed}"
        )
    return found[0]
