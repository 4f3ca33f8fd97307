"""The node process: joins a controller, obeys it, and goes silent whenever anything is amiss."""

import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from sdr_node.config.settings import MAX_VALUE
from sdr_node.errors import BlockedError, NodeError, OutOfRangeError, RadioError, RefusedError
from sdr_node.radios import check_uri, open_radio
from sdr_node.radios.base import Device
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.command_handler import CommandHandler, FreeRunning, Owner
from sdr_node.runtime.commanded.controller_link import ControllerLink
from sdr_node.runtime.commanded.messages import (
    Configure,
    Dismiss,
    Done,
    Fault,
    Goodbye,
    Hello,
    Numbered,
    Order,
    Ping,
    Refuse,
)
from sdr_node.runtime.node_options import NodeOptions

log = logging.getLogger(__name__)

_RETRY_S = 1.0  # between attempts to open the radio
_LONELY_S = 5.0  # until the node says that no controller answers


@dataclass(frozen=True)
class NoRadio:
    """Tries to open it, and tells any controller why it cannot."""

    problem: str


@dataclass(frozen=True)
class Waiting:
    """Silent, and asking to join."""

    radio: Device


@dataclass(frozen=True)
class Serving(Waiting):
    """Configured by a controller."""

    duty: CommandHandler


@dataclass(frozen=True)
class Holding(Waiting):
    """Its controller has gone quiet between two rounds. It is silent, and goes on if that one comes back."""

    duty: CommandHandler


class NodeProcess:
    wait_ms = 100  # for an order, before the node looks after its watchdog

    def __init__(
        self, options: NodeOptions, uri: str, address: str, keys: Path | None = None, stay: bool = False
    ):
        check_uri(uri)
        self._options, self._uri, self._stay = options, uri, stay
        self._link = ControllerLink(address, keys, options.name, self.wait_ms)
        self._owner = Owner()
        self._software = version("otamax")
        self._state: NoRadio | Waiting = NoRadio("has no radio")
        self._ticket, self._seq = secrets.randbits(48), -1
        self._heard_at = time.monotonic()
        self._hello_at = self._tried_at = -_RETRY_S
        self._lonely = False
        self.stopping = threading.Event()

    def serve(self) -> None:
        """Runs until `stopping` is set or the controller has finished. Raises NodeError."""
        with closing(self._link):
            try:
                while not self.stopping.is_set():
                    self._take_turn()
            finally:
                self._leave()

    def _leave(self) -> None:
        """It says so, or the controller would wait for it."""
        try:
            if isinstance(self._state, Waiting):
                self._state.radio.close()
        finally:
            self._link.send(Goodbye(self._ticket))

    def _take_turn(self) -> None:
        if not isinstance(self._state, Serving):
            self._seek_controller()
        busy = isinstance(self._state, Serving) and isinstance(self._state.duty.state, FreeRunning)
        orders = self._own_orders(self._link.receive(wait=not busy))
        if orders:
            self._heard_at, self._lonely = time.monotonic(), False
        elif isinstance(self._state, Serving) and self._quiet_s() > messages.WATCHDOG_S:
            self._lose_controller(self._state)  # judged here, as a radio that froze delays the next look
        # After a stall, the queue may hold orders that a later dismissal has overtaken.
        for order in [o for o in orders if isinstance(o, Dismiss | Refuse)] or orders:
            self._handle(order)
        if isinstance(self._state, Serving) and isinstance(step := self._state.duty.state, FreeRunning):
            self._take_step(self._state.duty, step)

    def _own_orders(self, orders: list[Order]) -> list[Order]:
        """A node that is holding has two tickets out. The first that is used decides whom it serves."""
        tickets = {order.ticket for order in orders}
        if isinstance(state := self._state, Holding) and self._ticket in tickets:
            self._state = Serving(state.radio, state.duty)
        elif isinstance(state, Holding) and self._ticket + 1 in tickets:
            self._start_afresh()
        return [order for order in orders if order.ticket == self._ticket]

    def _lose_controller(self, state: Serving) -> None:
        log.warning("lost the controller; silent, and waiting for it or the next")
        if state.duty.is_in_mid_round:  # the others would hear another round than the one that they think
            return self._start_afresh()
        try:
            state.duty.silence()
        except RadioError as error:
            log.error("%s", error)
            return self._start_afresh(reconnect=True)
        self._state = Holding(state.radio, state.duty)

    def _quiet_s(self) -> float:
        return time.monotonic() - self._heard_at

    def _seek_controller(self) -> None:
        if isinstance(self._state, NoRadio) and time.monotonic() - self._tried_at > _RETRY_S:
            self._state, self._tried_at = self._open_radio(), time.monotonic()
        if time.monotonic() - self._hello_at > messages.HEARTBEAT_S:
            state = self._state
            identity, problem = (
                ({}, state.problem) if isinstance(state, NoRadio) else (state.radio.identity, None)
            )
            holds = self._ticket if isinstance(state, Holding) else None
            ticket, radio = self._ticket if holds is None else holds + 1, {"uri": self._uri} | identity
            self._link.send(Hello(ticket, self._options.name, self._software, radio, problem, holds))
            self._hello_at = time.monotonic()
        if not self._lonely and self._quiet_s() > _LONELY_S:
            self._lonely = True
            log.warning(
                "waiting for a controller at %s. If one runs there, check the keys.", self._link.address
            )

    def _open_radio(self) -> NoRadio | Waiting:
        try:
            return Waiting(open_radio(self._uri, self._options.name))
        except RadioError as error:
            if NoRadio(str(error)) != self._state:
                log.warning("%s Trying again every second.", error)
            return NoRadio(str(error))

    def _handle(self, order: Order) -> None:
        if order.ticket != self._ticket:
            return
        if isinstance(order, Ping):
            if isinstance(self._state, Serving):
                self._link.send(order)
        elif isinstance(order, Refuse):
            raise RefusedError(f"the controller refused this node: {order.reason}")
        elif isinstance(order, Dismiss):
            self._link.send(Goodbye(order.ticket))
            if order.finished and not self._stay:
                self.stopping.set()
            else:
                self._start_afresh()
        elif isinstance(order, Numbered) and order.seq > self._seq:
            self._seq = order.seq
            with self._reporting_faults(order):
                self._link.send(self._obey(order))

    def _obey(self, order: Numbered) -> Done:
        state = self._state
        if isinstance(state, NoRadio):
            raise NodeError(state.problem)
        if isinstance(order, Configure):
            self._state = Serving(state.radio, CommandHandler(self._options, state.radio, order, self._owner))
            settings = state.radio.describe()["settings"]
            return Done(order.ticket, order.seq, notes={name: str(value) for name, value in settings.items()})
        if isinstance(order, messages.Describe):
            return Done(order.ticket, order.seq, description=state.radio.describe())
        if isinstance(order, messages.Mark):
            if order.mark is not None:
                state.radio.leave_mark(order.mark)
            mark = state.radio.read_mark()
            return Done(order.ticket, order.seq, {} if mark is None else {"mark": mark})
        if not isinstance(state, Serving):
            raise NodeError("got an order before it was configured")
        return state.duty.obey(order)

    def _take_step(self, duty: CommandHandler, step: FreeRunning) -> None:
        with self._reporting_faults(step.order):
            self._link.send(duty.take_step(step, self.stopping))

    @contextmanager
    def _reporting_faults(self, order: Numbered) -> Iterator[None]:
        try:
            yield
        except NodeError as error:
            log.error("%s", error)
            reading = None
            if isinstance(error, OutOfRangeError):
                reading = np.clip(error.value, -MAX_VALUE, MAX_VALUE).tolist()
            reason = str(error)[: messages.MAX_TEXT]
            refused, blocked = isinstance(error, RefusedError), isinstance(error, BlockedError)
            self._link.send(Fault(order.ticket, order.seq, reason, refused, blocked, reading))
            self._start_afresh(reconnect=isinstance(error, RadioError))

    def _start_afresh(self, reconnect: bool = False) -> None:
        self._ticket, self._seq, self._hello_at = self._ticket + 1, -1, -_RETRY_S
        if isinstance(self._state, NoRadio):
            return
        radio = self._state.radio
        self._state = Waiting(radio)
        try:
            if not reconnect:
                return radio.silence()
        except RadioError as error:
            log.error("%s", error)
        self._state = NoRadio(f"{self._uri}: the radio dropped out.")
        with suppress(RadioError):
            radio.close()  # opening it again powers it down, if this could not
