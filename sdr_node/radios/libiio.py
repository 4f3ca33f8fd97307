"""Loads libiio, and lists the Plutos on USB. Nothing but the Pluto path needs it."""

import ctypes
import ctypes.util
import importlib
import sys
from typing import Any

from sdr_node.errors import RadioError, RefusedError

_INSTALL = {
    "linux": "sudo apt-get install libiio0 libiio-utils",
    "darwin": "install the 0.x package from https://github.com/analogdevicesinc/libiio/releases",
}
NONE_ON_USB = (
    "No Pluto is on USB. Use the socket marked USB and a cable that carries data, "
    "and install the udev rules from hardware/, without which a Pluto is not listed."
)


def load() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        return importlib.import_module("iio"), importlib.import_module("adi")
    except Exception as error:  # the bindings raise all sorts, down to bare Exception
        install = _INSTALL.get(sys.platform, _INSTALL["darwin"])
        if not isinstance(error, ImportError) and ctypes.util.find_library("iio") is None:
            raise RefusedError(
                f"Plutos need the system library libiio, which is missing. Fix it: {install}"
            ) from error
        raise RefusedError(
            f"the Python bindings do not fit the system's libiio ({error}). "
            "otamax needs both at version 0.x. "
            f"Fix it: {sys.executable} -m pip install pyadi-iio 'pylibiio>=0.25,<1'; "
            f"for the library: {install}"
        ) from error


def scan_usb(iio: Any) -> dict[str, str]:
    """Each IIO device on USB: URI → description.

    The bindings' `scan_contexts` would search the network too, and fail wherever no Avahi daemon runs.
    """
    listed = ctypes.POINTER(iio._ContextInfoPtr)()
    scan = iio._create_scan_context(b"usb", 0)
    try:
        count = iio._get_context_info_list(scan, ctypes.byref(listed))
        uri_of, description_of = iio._context_info_get_uri, iio._context_info_get_description
        found = {uri_of(one).decode(): description_of(one).decode(errors="replace") for one in listed[:count]}
        iio._context_info_list_free(listed)
        return found
    finally:
        iio._destroy_scan_context(scan)


def attached_plutos(iio: Any) -> dict[str, str]:
    """URI → serial number, which is blank on some clones."""
    try:
        listed = scan_usb(iio)
    except OSError as error:
        raise RadioError(
            f"cannot list this host's USB devices: {error.strerror}. No Pluto on USB can be used here. "
            "A container needs /dev/bus/usb; or name the radio as ip:ADDRESS."
        ) from None
    return {
        uri: description.partition("serial=")[2].split(",")[0].strip()
        for uri, description in sorted(listed.items())
        if "pluto" in description.lower() or "0456:b673" in description
    }


def find_serial(iio: Any, serial: str) -> str:
    """The USB URI of the one attached Pluto whose serial number ends in `serial`."""
    attached = attached_plutos(iio)
    found = [uri for uri, number in attached.items() if number.lower().endswith(serial.strip().lower())]
    if len(found) == 1:
        return found[0]
    if not attached:
        raise RadioError(f"serial:{serial}: {NONE_ON_USB}")
    listed = ", ".join(number or f"one with a blank number at {uri}" for uri, number in attached.items())
    raise RadioError(
        f"{len(found)} Plutos on USB have a serial number that ends in {serial}. Attached: {listed}. "
        "`otamax init` writes a scenario that names them."
    )
