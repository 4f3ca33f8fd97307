"""Loads libiio, and lists the Plutos on USB. Nothing but the Pluto path needs it."""

import ctypes
import ctypes.util
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sdr_node.errors import RadioError, RefusedError
from sdr_node.radios.pluto.pylibiio_internals import scan_usb

_RELEASE_0 = ("libiio.so.0", "libiio.0.dylib")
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
    library = None if "iio" in sys.modules else _choose_library()
    try:
        with _found_as(library):
            return importlib.import_module("iio"), importlib.import_module("adi")
    except Exception as error:  # the bindings raise all sorts, down to bare Exception
        raise RefusedError(_explain(error, library)) from error


def _choose_library() -> str | None:
    """The file of libiio 0.x. The bindings would take the newest, and 1.0 may stand beside it."""
    for name in _RELEASE_0:
        with suppress(OSError):
            ctypes.CDLL(name)
            return name
    return ctypes.util.find_library("iio") or ctypes.util.find_library("libiio.dll")


@contextmanager
def _found_as(library: str | None) -> Iterator[None]:
    """Make the bindings find this library, as they offer no way to name one."""
    find = ctypes.util.find_library
    ctypes.util.find_library = lambda name: library if library and "iio" in name else find(name)
    try:
        yield
    finally:
        ctypes.util.find_library = find


def _explain(error: Exception, library: str | None) -> str:
    """Why the bindings did not load, and the command that mends it."""
    install = _INSTALL.get(sys.platform, _INSTALL["darwin"])
    if not isinstance(error, ImportError) and library is None:
        return f"Plutos need the system library libiio, which is missing. Fix it: {install}"
    if isinstance(error, AttributeError):  # a symbol is missing, and on Linux the message names the file
        return (
            f"{library} was loaded, which is not libiio 0.x ({error}). "
            f"The two can stand side by side. Fix it: {install}"
        )
    return (
        f"the Python bindings do not fit the system's libiio ({error}). otamax needs both at version 0.x. "
        f"Fix it: {sys.executable} -m pip install pyadi-iio 'pylibiio>=0.25,<1'"
    )


def attached_plutos(iio: Any) -> dict[str, str]:
    """The Plutos on USB, as URI → serial number, which is blank on some clones."""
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


def is_unique(iio: Any, serial: str) -> bool:
    """Whether just one Pluto on USB has this serial number. Clones may share theirs."""
    try:
        return bool(serial) and list(attached_plutos(iio).values()).count(serial) == 1
    except RadioError:
        return False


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
