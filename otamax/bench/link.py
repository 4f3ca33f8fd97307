"""The controller's socket, with its keys."""

import errno
from contextlib import suppress
from pathlib import Path

import zmq

from otamax.errors import BenchError, InputError
from sdr_node import messages
from sdr_node.access import full_address, load_key, require_keys
from sdr_node.errors import RefusedError

POLL_S = 0.05
_MORE_AT_ONCE = int(zmq.SNDMORE | zmq.NOBLOCK)


class _Guests:
    """Tells ZMQ's authenticator which public keys may connect."""

    def __init__(self, keys: dict[str, bytes]) -> None:
        self.keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys.values()


class ControlLink:
    def __init__(self, address: str, names: list[str], keys: Path | None = None) -> None:
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        self._authenticator = self._guests = None
        try:
            address = full_address(address)
            require_keys(address, keys)
            socket.maxmsgsize, socket.ipv6 = messages.MAX_REPORT_BYTES, "[" in address
            socket.router_handover, socket.rcvhwm, socket.rcvtimeo = True, 64, int(1000 * POLL_S)
            if keys is not None:
                from zmq.auth.thread import ThreadAuthenticator

                socket.curve_publickey, socket.curve_secretkey = load_key(keys, None, secret=True)
                socket.curve_server = True
                self._guests = _Guests({name: load_key(keys, name)[0] for name in names})
                self._authenticator = ThreadAuthenticator(self._context)
                self._authenticator.start()
                self._authenticator.configure_curve_callback("*", self._guests)
            socket.bind(address)
        except RefusedError as error:
            self.close()
            raise InputError(str(error)) from error
        except zmq.ZMQError as error:
            self.close()
            if error.errno == errno.EADDRINUSE:
                raise BenchError(
                    f"{address} is in use. Stop the other controller, or --bind another port."
                ) from error
            raise InputError(
                f"cannot listen at {address}: {error.strerror}. Use an IP address of this host."
            ) from error
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def send(self, peer: bytes, message: messages.Message) -> None:
        with suppress(zmq.Again):
            self._socket.send(peer, _MORE_AT_ONCE)
            self._socket.send(messages.encode(message), zmq.NOBLOCK)

    def receive(self, wait: bool) -> tuple[bytes, zmq.Frame] | None:
        """The next peer and its message, if one is there or comes within POLL_S."""
        try:
            peer = self._socket.recv(0 if wait else zmq.NOBLOCK)
        except zmq.Again:
            return None
        while (frame := self._socket.recv(copy=False)).more:
            pass
        return peer, frame

    def may_be(self, frame: zmq.Frame, name: str) -> bool:
        """Whether the sender holds the key of `name`. One node's key must not let it pose as another."""
        if self._guests is None or name not in self._guests.keys:
            return True
        return frame.get("User-Id") == self._guests.keys[name].decode()

    def close(self) -> None:
        self._socket.close(linger=1000)
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.term()
