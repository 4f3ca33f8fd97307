"""Makes the control link's key pairs."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import zmq

from otamax.errors import InputError
from sdr_node.host import distinct_stem, plain_stem, system

_SUFFIXES = (".key", ".key_secret")
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|(com|lpt)\d)(\..*)?")  # on Windows, with any suffix
_LONGEST_STEM = 200  # most file systems end at 255 bytes


def _write_new(path: Path, mode: int, keys: dict[str, bytes]) -> None:
    """Write a new file in ZMQ's certificate format.

    The mode is set at creation, so a secret is never readable by others.
    """
    with open(
        os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | system.BINARY, mode), "w", newline=""
    ) as file:
        file.write("curve\n" + "".join(f'    {label} = "{key.decode()}"\n' for label, key in keys.items()))


def _stems(folder: Path, names: list[str]) -> Iterator[tuple[str, str]]:
    """Each node's name, and the stem of its key files.

    Key files are copied between hosts, so each must be apart from the others on every file system.
    """
    there = {path.stem for path in folder.iterdir() if path.suffix in _SUFFIXES}
    taken = {stem.lower() for stem in there}
    for name in names:
        plain = plain_stem(name)
        is_unfit = plain.lower() in taken or _DEVICE.fullmatch(plain) or len(plain) > _LONGEST_STEM
        is_distinct = distinct_stem(name) in there or (is_unfit and plain not in there)
        taken.add(plain.lower())
        yield name, "nodes/" + (distinct_stem(name) if is_distinct else plain)


def make_keys(folder: Path, names: list[str]) -> list[str]:
    """Make the pairs that are missing, and never replace one. Returns whose they are."""
    made = []
    try:
        (folder / "nodes").mkdir(parents=True, exist_ok=True)
        for name, stem in [(None, "controller"), *_stems(folder / "nodes", names)]:
            public_file, secret_file = (folder / (stem + suffix) for suffix in _SUFFIXES)
            if not (public_file.exists() or secret_file.exists()):
                public, secret = zmq.curve_keypair()
                _write_new(secret_file, 0o600, {"public-key": public, "secret-key": secret})
                _write_new(public_file, 0o644, {"public-key": public})
                made.append("the controller" if name is None else name)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot write keys: {error.strerror}. Choose another --out."
        ) from error
    return made
