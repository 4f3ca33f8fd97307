"""Every use of pylibiio's private names. Its public ones cannot scan only USB, nor let go at once."""

import ctypes
from contextlib import suppress
from typing import Any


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


def destroy_buffer(buffer: Any, failed: bool = False) -> None:
    """Free a buffer now, if there is one."""
    if buffer is not None and buffer._buffer is not None:
        if failed:
            with suppress(OSError):
                buffer.cancel()  # or closing would wait for the radio's answer
        buffer.__del__()
        buffer._buffer = None


def destroy_context(context: Any) -> None:
    """Close a context now. Left to the garbage collector, it would keep USB claimed until then."""
    context.__del__()
    context._context = None
