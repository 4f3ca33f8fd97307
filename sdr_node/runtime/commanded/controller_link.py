"""A node's socket to its controller."""

import logging
import secrets
from contextlib import suppress
from pathlib import Path

import zmq

from sdr_node.errors import RefusedError
from sdr_node.host.access import full_address, require_keys, secure_client
from sdr_node.runtime.commanded import messages

log = logging.getLogger(__name__)

_READABLE = int(zmq.POLLIN)
_MOST_AT_ONCE = 1000  # orders, so that a flood of them cannot keep the node from its watchdog


class ControllerLink:
    """Sends a node's reports and receives its orders. An address or key that is unfit raises RefusedError."""

    def __init__(self, address: str, keys: Path | None, name: str, wait_ms: int) -> None:
        self.address = full_address(address)
        require_keys(self.address, keys)
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.DEALER)
        socket.routing_id = secrets.token_hex(8).encode()
        socket.immediate, socket.ipv6 = True, "[" in self.address
        socket.maxmsgsize, socket.rcvtimeo = messages.MAX_ORDER_BYTES, wait_ms
        # Finds out when the controller's host vanishes without closing the connection.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 20_000
        try:
            if keys is not None:
                secure_client(socket, keys, name)
            socket.connect(self.address)
        except (RefusedError, zmq.ZMQError) as error:
            self._context.destroy(linger=0)
            raise RefusedError(
                f"{self.address}: {error}" if isinstance(error, zmq.ZMQError) else str(error)
            ) from None

    def send(self, message: messages.Message) -> None:
        with suppress(zmq.Again):
            self._socket.send(messages.encode(message), zmq.NOBLOCK)

    def receive(self, wait: bool) -> list[messages.Order]:
        """All orders that have come. Raises RefusedError if the controller speaks another version."""
        orders = []
        for number in range(_MOST_AT_ONCE):
            if (number or not wait) and not int(self._socket.getsockopt(zmq.EVENTS)) & _READABLE:
                break
            try:
                orders.append(messages.decode_order(self._socket.recv()))
            except zmq.Again:
                break
            except messages.VersionError as error:
                raise RefusedError(f"{self.address}: {error}") from error
            except messages.MessageError as error:
                log.warning("ignored %s", error)
        return orders

    def close(self) -> None:
        self._context.destroy(linger=200)
