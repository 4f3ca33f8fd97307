"""Addresses and keys of the control link. Beyond loopback it needs CurveZMQ."""

import hashlib
import ipaddress
import re
from pathlib import Path
from urllib.parse import quote

import zmq
from zmq.utils import z85

from sdr_node.errors import RefusedError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5570"


def full_address(address: str) -> str:
    """The address as ZMQ needs it. HOST:PORT stands for tcp://HOST:PORT."""
    full = address if "://" in address else f"tcp://{address}"
    match = re.fullmatch(r"tcp://[^/\s;]+:(\d{1,5}|\*)|ipc://.+", full)
    if not match or (match[1] not in (None, "*") and int(match[1]) > 65535):
        raise RefusedError(f'"{address}" is not an address. Write tcp://HOST:PORT, as in {DEFAULT_ADDRESS}.')
    return full.replace("tcp://localhost:", "tcp://127.0.0.1:")


def is_local(address: str) -> bool:
    """Whether only this host can reach the address."""
    if address.startswith("ipc://"):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def require_keys(address: str, keys: Path | None) -> None:
    """Refuse an address beyond this host, unless there are keys."""
    if keys is None and not is_local(address):
        raise RefusedError(
            f"{address} reaches beyond this host, which needs keys. "
            "Make them with `otamax keys SCENARIO`, and pass --keys FOLDER on both sides."
        )


def plain_stem(node: str) -> str:
    """The stem of a node's key files. Quoting keeps any name inside the folder."""
    return quote(node, safe="")


def distinct_stem(node: str) -> str:
    """The stem where a file system refuses the plain one, or takes it for another. No plain one has a +."""
    return f"+{hashlib.sha256(node.encode()).hexdigest()[:12]}-{plain_stem(node)[:40]}"


def key_file(keys: Path, node: str | None, secret: bool = False) -> Path:
    """The path of a node's key or, if `node` is None, of the controller's."""
    suffix = ".key_secret" if secret else ".key"
    if node is None:
        return keys / ("controller" + suffix)
    distinct = keys / "nodes" / (distinct_stem(node) + suffix)
    return distinct if distinct.exists() else keys / "nodes" / (plain_stem(node) + suffix)


def load_key(keys: Path, node: str | None, secret: bool = False) -> tuple[bytes, bytes]:
    """The public key and, if asked for, the secret one."""
    from zmq.auth.certs import load_certificate

    path = key_file(keys, node, secret)
    try:
        public, private = load_certificate(path)
        for key in (public, private or b"") if secret else (public,):
            if len(key) != 40 or len(z85.decode(key)) != 32:
                raise ValueError("the key is damaged")
    except Exception as error:  # a damaged file fails in several ways
        raise RefusedError(
            f"{path}: cannot read this key. Copy it from the folder that `otamax keys` made."
        ) from error
    return public, private or b""


def secure_client(socket: zmq.Socket[bytes], keys: Path, name: str) -> None:
    """Give a node's socket its keys and the controller's."""
    socket.curve_publickey, socket.curve_secretkey = load_key(keys, name, secret=True)
    socket.curve_serverkey = load_key(keys, None)[0]
