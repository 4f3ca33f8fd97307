"""Makes the control link's key pairs."""

import os
from pathlib import Path

import zmq

from otamax.errors import InputError
from sdr_node.host.access import key_file
from sdr_node.host.system import BINARY


def _write_new(path: Path, mode: int, keys: dict[str, bytes]) -> None:
    """In ZMQ's certificate format. The mode is set at creation, so a secret is never readable by others."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | BINARY, mode), "w", newline="") as file:
        file.write("curve\n" + "".join(f'    {label} = "{key.decode()}"\n' for label, key in keys.items()))


def make_keys(folder: Path, names: list[str]) -> list[str]:
    """Make the pairs that are missing, and never replace one. Returns whose they are."""
    made = []
    try:
        (folder / "nodes").mkdir(parents=True, exist_ok=True)
        for name in (None, *names):
            public_file, secret_file = key_file(folder, name), key_file(folder, name, secret=True)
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
