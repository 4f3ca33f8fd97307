"""The node process: joins a controller, obeys it, and goes silent whenever anything is amiss."""

import json
import logging
import os
import secrets
import sys
import threading
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zmq

from sdr_node import messages
from sdr_node.access import full_address, require_keys, secure_client
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.messages import Dismiss, Fault, Goodbye, Hello, MessageError, Order, Ping, Refuse, VersionError
from sdr_node.radios import Device, check_uri, open_radio
from sdr_node.session import Options, Session

log = logging.getLogger(__name__)

_READABLE = int(zmq.POLLIN)
_RETRY_S = 1.0  # between attempts to open the radio
_LONELY_S = 5.0  # until the node says that no controller answers


def _announce(result: dict[str, Any]) -> None:
    try:
        print(json.dumps(result) + "\n", end="", flush=True)  # one write, as nodes may share an output
    except OSError:
        log.warning("nobody reads this node's results any more")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Node:
    def __init__(
        self, options: Options, uri: str, address: str, keys: Path | None = None, stay: bool = False
    ):
        check_uri(uri)
        self._options, self._uri, self._stay = options, uri, stay
        self._address = full_address(address)
        require_keys(self._address, keys)
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.DEALER)
        socket.routing_id = secrets.token_hex(8).encode()
        socket.immediate, socket.ipv6 = True, "[" in self._address
        socket.maxmsgsize, socket.rcvtimeo = messages.MAX_ORDER_BYTES, 100
        # Finds out when the controller's host vanishes without closing the connection.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 20_000
        try:
            if keys is not None:
                secure_client(socket, keys, options.name)
            socket.connect(self._address)
        except (RefusedError, zmq.ZMQError) as error:
            self._context.destroy(linger=0)
            raise RefusedError(
                f"{self._address}: {error}" if isinstance(error, zmq.ZMQError) else str(error)
            ) from None
        self._software = version("otamax")
        self._radio: Device | None = None
        self._problem: str | None = None
        self._session: Session | None = None
        self._ticket, self._seq = secrets.randbits(48), -1
        self._heard_at = time.monotonic()
        self._hello_at = self._tried_at = -_RETRY_S
        self._lonely = False
        self.stopping = threading.Event()

    def serve(self) -> None:
        """Runs until `stopping` is set or the controller has finished. Raises NodeError."""
        try:
            while not self.stopping.is_set():
                if self._session is None:
                    self._seek_controller()
                orders = self._receive()
                # After a stall, the queue may hold orders that a later dismissal has overtaken.
                for order in [o for o in orders if isinstance(o, Dismiss | Refuse)] or orders:
                    self._handle(order)
                if not orders and self._session is not None and self._quiet_s() > messages.WATCHDOG_S:
                    log.warning("lost the controller; silent, and waiting for the next")
                    self._start_afresh()
        finally:
            try:
                if self._radio is not None:
                    self._radio.close()
            finally:
                self._context.destroy(linger=200)

    def _quiet_s(self) -> float:
        return time.monotonic() - self._heard_at

    def _send(self, message: messages.Message) -> None:
        with suppress(zmq.Again):
            self._socket.send(messages.encode(message), zmq.NOBLOCK)

    def _receive(self) -> list[Order]:
        orders: list[Order] = []
        for number in range(1000):
            if number and not int(self._socket.getsockopt(zmq.EVENTS)) & _READABLE:
                break
            try:
                order = messages.decode_order(self._socket.recv())
            except zmq.Again:
                break
            except VersionError as error:
                raise RefusedError(f"{self._address}: {error}") from error
            except MessageError as error:
                log.warning("ignored %s", error)
                continue
            if order.ticket == self._ticket:
                orders.append(order)
                self._heard_at, self._lonely = time.monotonic(), False
        return orders

    def _seek_controller(self) -> None:
        if self._radio is None and time.monotonic() - self._tried_at > _RETRY_S:
            try:
                self._radio, self._problem = open_radio(self._uri, self._options.name), None
            except RadioError as error:
                if str(error) != self._problem:
                    log.warning("%s Trying again every second.", error)
                self._problem = str(error)
            self._tried_at = time.monotonic()
        if time.monotonic() - self._hello_at > messages.HEARTBEAT_S:
            radio = {"uri": self._uri} | (self._radio.identity if self._radio else {})
            self._send(Hello(self._ticket, self._options.name, self._software, radio, self._problem))
            self._hello_at = time.monotonic()
        if not self._lonely and self._quiet_s() > _LONELY_S:
            self._lonely = True
            log.warning("waiting for a controller at %s. If one runs there, check the keys.", self._address)

    def _handle(self, order: Order) -> None:
        if order.ticket != self._ticket:
            return
        if isinstance(order, Ping):
            if self._session is not None:
                self._send(order)
        elif isinstance(order, Refuse):
            raise RefusedError(f"the controller refused this node: {order.reason}")
        elif isinstance(order, Dismiss):
            self._send(Goodbye(order.ticket))
            if order.finished and not self._stay:
                self.stopping.set()
            else:
                self._start_afresh()
        elif order.seq > self._seq:
            self._seq = order.seq
            try:
                if self._radio is None:
                    raise NodeError(self._problem or "has no radio")
                self._session = self._session or Session(self._options, self._radio, _announce)
                self._send(self._session.obey(order))
            except NodeError as error:
                log.error("%s", error)
                self._send(Fault(order.ticket, order.seq, str(error)[:2000], isinstance(error, RefusedError)))
                self._start_afresh(reconnect=isinstance(error, RadioError))

    def _start_afresh(self, reconnect: bool = False) -> None:
        self._session, self._seq, self._hello_at = None, -1, -_RETRY_S
        self._ticket += 1
        if self._radio is None:
            return
        try:
            if not reconnect:
                self._radio.silence()
                return
        except RadioError as error:
            log.error("%s", error)
        radio, self._radio, self._problem = self._radio, None, f"{self._uri}: the radio dropped out."
        with suppress(RadioError):
            radio.close()  # opening it again powers it down, if this could not
