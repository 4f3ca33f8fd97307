"""A virtual Pluto's errors, which have Linux's numbers on whatever host it is simulated."""

import os
from enum import IntEnum


class Linux(IntEnum):
    """The error numbers that a Pluto answers with."""

    ENOENT = 2
    EIO = 5
    EBADF = 9
    EAGAIN = 11
    ENOMEM = 12
    EACCES = 13
    EBUSY = 16
    ENODEV = 19
    EINVAL = 22
    EFBIG = 27
    EOPNOTSUPP = 95
    ETIMEDOUT = 110


class RefusalError(OSError):
    """A request that the Pluto refuses. Its `errno` goes on the wire."""


def refusal(code: int) -> RefusalError:
    return RefusalError(code, os.strerror(code))
