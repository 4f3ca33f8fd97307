"""What an error from libiio means. This is the one place that tells the radio's numbers from the host's."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sdr_node.errors import RefusedError

_RADIOS = {
    1: "EPERM",
    2: "ENOENT",
    4: "EINTR",
    5: "EIO",
    6: "ENXIO",
    9: "EBADF",
    11: "EAGAIN",
    12: "ENOMEM",
    13: "EACCES",
    16: "EBUSY",
    19: "ENODEV",
    22: "EINVAL",
    32: "EPIPE",
    38: "ENOSYS",
    95: "EOPNOTSUPP",
    110: "ETIMEDOUT",
}
"""iiod answers with Linux's numbers, and libiio passes them on. A host that gives one of these numbers
another meaning does so for an error that libiio does not meet."""

_WINDOWS_SOCKETS = {
    10048: "EADDRINUSE",
    10049: "EADDRNOTAVAIL",
    10051: "ENETUNREACH",
    10053: "ECONNRESET",  # the host itself has given the connection up
    10054: "ECONNRESET",
    10055: "ENOBUFS",
    10060: "ETIMEDOUT",
    10061: "ECONNREFUSED",
    10065: "EHOSTUNREACH",
}
# For errors that libiio raises itself. On Windows, Python has other numbers for these than the C library.
_WINDOWS_C = {40: "ENOSYS", 130: "EOPNOTSUPP", 138: "ETIMEDOUT"} if sys.platform == "win32" else {}

SLOW = ("ETIMEDOUT", "EAGAIN", "EINTR")
BROKEN = ("EPIPE", "ECONNRESET", "EIO", "ENODEV", "EBADF")  # a timeout in libiio's first requests is EIO too
UNSUPPORTED = ("EINVAL", "ENOSYS", "EOPNOTSUPP", "ENOENT", "EACCES", "EPERM", "ENODEV")  # of one attribute
NO_PORTS = ("EADDRINUSE", "EADDRNOTAVAIL", "ENOBUFS")

USE_USB = "Name the radio as serial:NUMBER, which goes over USB and needs no ports"

_REASONS = {
    "ETIMEDOUT": "it timed out",
    "EAGAIN": "it is not ready",
    "ENOSYS": "that is not implemented",
    "EOPNOTSUPP": "that is not supported",
    **dict.fromkeys(NO_PORTS, "this host has run out of ports"),
}
"""Where the host's own text for the number may be another error's, or says too little."""

_NO_ROUTE = "Nothing answers at that address. Check it, and that the Pluto's network interface is up"
_ADVICE = {
    "ECONNREFUSED": "iiod is not running there. If a client crashed it, plug the Pluto in anew",
    "EBUSY": "Another program uses this radio, or another node does under another name. Close it",
    "ENOMEM": "The radio has no room for so long a buffer. Lower frame.samples",
    "ENOENT": "Its firmware lacks something that otamax needs. Install Analog Devices' own",
    "ENOSYS": "This libiio was built without that kind of URI. Install your distribution's",
    **dict.fromkeys(("EACCES", "EPERM"), "Install the udev rules from hardware/, then plug it in again"),
    **dict.fromkeys(
        ("ETIMEDOUT", "EAGAIN"),
        "The link is slow or busy. Use a powered hub with fewer radios on it, or a lower "
        "radio.sample_rate_hz",
    ),
    **dict.fromkeys(
        BROKEN, "The radio restarted or was unplugged. Check its cable, and that its port gives 500 mA"
    ),
    **dict.fromkeys(("EHOSTUNREACH", "ENETUNREACH", "ENXIO"), _NO_ROUTE),
    **dict.fromkeys(
        NO_PORTS, f"Over ip:, each buffer takes a port, which stays taken for minutes. {USE_USB}"
    ),
}


class GainUnreadError(OSError):
    """The radio answers, but its driver could not read a gain from the chip."""

    ANSWERS = ("EAGAIN", "EIO", "EINVAL", "EBUSY")


@contextmanager
def unless_unsupported() -> Iterator[None]:
    """Skip a block that the firmware refuses. Some lists an attribute that it cannot read or write."""
    try:
        yield
    except RefusedError:
        pass
    except OSError as error:
        if name_of(error) not in UNSUPPORTED:
            raise


def name_of(error: BaseException) -> str:
    """An error's name, such as ETIMEDOUT, whoever raised it. It is empty for one with no number."""
    code = getattr(error, "errno", None) or 0
    tables = (_RADIOS, _WINDOWS_SOCKETS, _WINDOWS_C, errno.errorcode)
    return next((table[code] for table in tables if code in table), "")


def failure(name: str, text: str) -> OSError:
    """An error that `name_of` gives this name."""
    return OSError(next(code for code, known in _RADIOS.items() if known == name), text)


def reason(error: BaseException) -> str:
    """What went wrong, in words."""
    if isinstance(error, GainUnreadError):
        return f"the radio answers, but fails to read its gain ({error.strerror})"
    return _REASONS.get(name_of(error)) or getattr(error, "strerror", None) or str(error)


def advice(error: BaseException, uri: str, connected: bool) -> str:
    """What the user can do about an error. `connected` says whether the radio has ever answered."""
    name = name_of(error)
    if isinstance(error, GainUnreadError):
        return "Close other programs that use it, or plug the Pluto in anew"
    if not connected and uri.startswith("usb:") and name in ("ENODEV", "ENXIO", "EINVAL", "EIO"):
        return (
            "No radio is there: usb: URIs change with every plug-in. Use serial:NUMBER, as `otamax init` does"
        )
    if not connected and uri.startswith("ip:") and (name == "ETIMEDOUT" or name not in _ADVICE):
        return _NO_ROUTE
    return _ADVICE.get(name, "Plug the Pluto in anew, then run `otamax doctor --report FILE`")
