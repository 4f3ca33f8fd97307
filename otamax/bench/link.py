"""The controller's end of the control link: one ZMQ socket for all nodes, with its keys."""

from contextlib import suppress
from pathlib import Path

import zmq

from otamax.bench.auth import KeyAuthenticator
from otamax.errors import BenchError, InputError
from sdr_node.errors import RefusedError
from sdr_node.host import full_address, load_key, require_keys
from sdr_node.runtime import messages

POLL_S = 0.05
_MORE_AT_ONCE = int(zmq.SNDMORE | zmq.NOBLOCK)


class ControlLink:
    """A socket to which the nodes connect. With `keys` it is encrypted, and admits only their holders."""

    def __init__(self, address: str, names: list[str], keys: Path | None = None) -> None:
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        self._authenticator: KeyAuthenticator | None = None
        self._is_sending = False
        try:
            address = full_address(address)
            require_keys(address, keys)
            socket.maxmsgsize, socket.ipv6 = messages.MAX_REPORT_BYTES, "[" in address
            socket.router_handover, socket.rcvhwm, socket.rcvtimeo = True, 64, int(1000 * POLL_S)
            if keys is not None:
                socket.curve_publickey, socket.curve_secretkey = load_key(keys, None, secret=True)
                socket.curve_server = True
                self._authenticator = KeyAuthenticator(
                    self._context, {name: load_key(keys, name)[0] for name in names}
                )
            socket.bind(address)
        except RefusedError as error:
            self.close()
            raise InputError(str(error)) from error
        except zmq.ZMQError as error:
            self.close()
            if error.errno == zmq.EADDRINUSE:
                raise BenchError(
                    f"{address} is in use. Stop the other controller, or --bind another port."
                ) from error
            raise InputError(
                f"cannot listen at {address}: {error.strerror}. Use an IP address of this host."
            ) from error
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def send(self, peer: bytes, message: messages.Message) -> None:
        """Send without waiting. A message to a peer that is gone, or far behind, is dropped."""
        data = messages.encode(message)
        with suppress(zmq.Again):
            if self._is_sending:  # Ctrl-C fell between the two parts. The node ignores an empty message.
                self._socket.send(b"", zmq.NOBLOCK)
            self._is_sending = True
            self._socket.send(peer, _MORE_AT_ONCE)
            self._socket.send(data, zmq.NOBLOCK)
        self._is_sending = False

    def receive(self, wait: bool) -> tuple[bytes, zmq.Frame] | None:
        """The next peer and its message, if one is there or comes within POLL_S."""
        try:
            peer = self._socket.recv(0 if wait else zmq.NOBLOCK)
        except zmq.Again:
            return None
        if not self._socket.getsockopt(zmq.RCVMORE):  # the rest of a message whose reading Ctrl-C broke off
            return None
        while (frame := self._socket.recv(copy=False)).more:
            pass
        return peer, frame

    def may_be(self, frame: zmq.Frame, name: str) -> bool:
        """Whether the sender holds the key of `name`. One node's key must not let it pose as another."""
        if self._authenticator is None or name not in self._authenticator.keys:
            return True
        return frame.get("User-Id") == self._authenticator.keys[name].decode()

    def close(self) -> None:
        self._socket.close(linger=1000)
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.term()
