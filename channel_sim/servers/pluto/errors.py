"""A Pluto runs Linux, so it answers with Linux's error numbers on whatever host it is simulated."""

import os
from enum import IntEnum


class Linux(IntEnum):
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
    """Its `errno` goes on the wire."""


def refusal(code: int) -> RefusalError:
    return RefusalError(code, os.strerror(code))
