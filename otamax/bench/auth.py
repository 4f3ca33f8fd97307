"""Authentication on the control link: tells ZMQ which public keys may connect."""

import asyncio
import threading

import zmq
from zmq.auth import Authenticator

_POLL_MS = 50


class KeyAuthenticator:
    """Answers ZMQ's authentication requests in a thread, and admits the nodes' keys only.

    pyzmq's thread for this needs an event loop that Windows does not start by default.
    """

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], keys: dict[str, bytes]) -> None:
        self.keys = keys  # by node
        self._closing = threading.Event()
        self._authenticator = Authenticator(context)
        self._authenticator.configure_curve_callback("*", self)
        self._authenticator.start()
        self._thread = threading.Thread(target=self._answer, daemon=True)
        self._thread.start()

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether this public key may connect. pyzmq calls it by this name."""
        return key in self.keys.values()

    def _answer(self) -> None:
        requests = self._authenticator.zap_socket
        while not self._closing.is_set():
            if requests.poll(_POLL_MS):
                asyncio.run(self._authenticator.handle_zap_message(requests.recv_multipart()))

    def stop(self) -> None:
        self._closing.set()
        self._thread.join()
        self._authenticator.stop()
