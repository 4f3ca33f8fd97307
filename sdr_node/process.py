"""The node process: joins a controller, obeys it, and goes silent whenever anything is amiss."""

import json
import logging
import os
import random
import secrets
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from baseband.arrays import Samples
from sdr_node import messages
from sdr_node.access import full_address, require_keys, secure_client
from sdr_node.errors import NodeError, RadioError, RefusedError
from sdr_node.messages import Dismiss, Fault, Goodbye, Hello, MessageError, Order, Ping, Refuse, VersionError
from sdr_node.options import NodeOptions
from sdr_node.protocols.base import Outcome
from sdr_node.radios import check_uri, open_radio
from sdr_node.radios.base import Device
from sdr_node.standalone import STEP_S
from sdr_node.telemetry import filled
from sdr_node.transceiver import Transceiver

log = logging.getLogger(__name__)

_READABLE = int(zmq.POLLIN)
_RETRY_S = 1.0  # between attempts to open the radio
_LONELY_S = 5.0  # until the node says that no controller answers


def announce(result: dict[str, Any]) -> None:
    try:
        print(json.dumps(result) + "\n", end="", flush=True)  # one write, as nodes may share an output
    except OSError:
        log.warning("nobody reads this node's results any more")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class NodeProcess:
    def __init__(
        self, options: NodeOptions, uri: str, address: str, keys: Path | None = None, stay: bool = False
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
        self._transceiver: Transceiver | None = None  # set while a controller has this node
        self._result: dict[str, Any] | None = None  # of the trial under way
        self._running: messages.Run | None = None  # set while a free-running protocol has steps left
        self._step: messages.Transmit | None = None  # set between a transmit and its listen
        self._ticket, self._seq = secrets.randbits(48), -1
        self._heard_at = time.monotonic()
        self._hello_at = self._tried_at = -_RETRY_S
        self._lonely = False
        self.stopping = threading.Event()

    def serve(self) -> None:
        """Runs until `stopping` is set or the controller has finished. Raises NodeError."""
        try:
            while not self.stopping.is_set():
                if self._transceiver is None:
                    self._seek_controller()
                orders = self._receive(wait=self._running is None)
                # After a stall, the queue may hold orders that a later dismissal has overtaken.
                for order in [o for o in orders if isinstance(o, Dismiss | Refuse)] or orders:
                    self._handle(order)
                if self._running is not None:
                    self._carry_out(self._running, self._take_step)
                if not orders and self._transceiver is not None and self._quiet_s() > messages.WATCHDOG_S:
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

    def _receive(self, wait: bool = True) -> list[Order]:
        orders: list[Order] = []
        for number in range(1000):
            if (number or not wait) and not int(self._socket.getsockopt(zmq.EVENTS)) & _READABLE:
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
            if self._transceiver is not None:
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
            self._carry_out(order, self._obey)

    def _carry_out(self, order: Any, action: Callable[[Any, Device], messages.Done]) -> None:
        try:
            if self._radio is None:
                raise NodeError(self._problem or "has no radio")
            self._send(action(order, self._radio))
        except NodeError as error:
            log.error("%s", error)
            self._send(Fault(order.ticket, order.seq, str(error)[:2000], isinstance(error, RefusedError)))
            self._start_afresh(reconnect=isinstance(error, RadioError))

    def _obey(self, order: messages.Numbered, radio: Device) -> messages.Done:
        """Raises NodeError."""
        options, node, step, self._step = self._options, self._transceiver, self._step, None
        telemetry: dict[str, float] = {}
        kept: list[Samples] = []
        self._running = None
        if isinstance(order, messages.Configure):
            options.limits.check(order.radio)
            options.protocol(order.rules)
            if options.value is not None:
                options.starting_value(None, order.rules)
            radio.configure(order.radio)
            self._transceiver, self._result = Transceiver([radio], order.radio, np.array([order.index])), None
        elif node is None:
            raise NodeError("got an order before it was configured")
        elif isinstance(order, messages.Begin):
            telemetry = {"value": self._begin(node, order)}
        elif isinstance(order, messages.Transmit):
            if order.cue is None and self._result is None:
                raise NodeError("was told to transmit before a trial began")
            node.transmit(order.absent) if order.cue is None else node.transmit_cue(order.cue)
            self._step = order
        elif isinstance(order, messages.Listen):
            if step is None:
                raise NodeError("was told to listen before it was told to transmit")
            heard = node.listen_to_cue(step.cue) if step.cue else self._listen(node, kept)
            telemetry = {key: float(column[0]) for key, column in filled(heard).items()}
        elif isinstance(order, messages.Run):
            if self._result is None:
                raise NodeError("was told to run before a trial began")
            self._running = order
        elif isinstance(order, messages.Rest):
            node.silence()
            if self._result is not None and order.complete:
                announce(self._result)
            self._result = None
        wanted = kept and isinstance(order, messages.Listen) and order.with_samples
        return messages.Done(order.ticket, order.seq, telemetry, kept[0].tobytes() if wanted else b"")

    def _take_step(self, order: messages.Run, radio: Device) -> messages.Step:
        assert self._transceiver is not None and self._result is not None
        self._transceiver.transmit()
        self.stopping.wait(STEP_S * random.uniform(0.5, 1.5))
        kept: list[Samples] = []
        heard = filled(self._listen(self._transceiver, kept))
        if heard["outcome"][0] != Outcome.RUNNING:
            self._running = None
        samples = kept[0].tobytes() if self._result["rounds"] <= order.with_samples else b""
        return messages.Step(
            order.ticket, order.seq, {k: float(column[0]) for k, column in heard.items()}, samples
        )

    def _begin(self, node: Transceiver, order: messages.Begin) -> float:
        node.silence()  # a sensor may be slow, and the watchdog cannot run meanwhile
        rules = order.rules
        value, kind = self._options.starting_value(order.value, rules), self._options.protocol(rules)
        node.begin(kind, rules, np.array([value]))
        self._result = {"node": self._options.name, "trial": rules.trial, "protocol": rules.protocol}
        self._result |= {"value": value, "result": value, "rounds": 0}
        self._result |= {"checked": False if kind.checks_result() else None, "holds_result": None}
        return value

    def _listen(self, node: Transceiver, kept: list[Samples]) -> object:
        telemetry, result = node.listen(lambda _, capture: kept.append(capture)), self._result or {}
        result.update(result=float(telemetry.x[0]), rounds=result["rounds"] + 1)
        if result["checked"] is not None:
            passed = bool(telemetry.outcome[0] == Outcome.DONE)
            # A consumer must not take the node's own value for a maximum that failed its check.
            result.update(checked=passed, result=result["result"] if passed else None)
            result["holds_result"] = bool(telemetry.holds_result[0])
        return telemetry

    def _start_afresh(self, reconnect: bool = False) -> None:
        self._transceiver, self._seq, self._hello_at = None, -1, -_RETRY_S
        self._ticket += 1
        self._running = None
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
