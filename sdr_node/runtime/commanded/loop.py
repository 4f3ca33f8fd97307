"""The commanded loop: a node joins a controller, obeys it, and goes silent whenever anything is amiss."""

import logging
import math
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from sdr_node.config.settings import MAX_VALUE
from sdr_node.errors import BlockedError, NodeError, OutOfRangeError, RadioError, RefusedError
from sdr_node.host.clock import HostClock
from sdr_node.radios import check_uri, open_radio
from sdr_node.radios.base import Device
from sdr_node.radios.reopening import RadioKeeper
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.command_handler import CommandHandler, FreeRunning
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
from sdr_node.runtime.commanded.question_relay import QuestionRelay
from sdr_node.runtime.commanded.result_line import TrialReporter
from sdr_node.runtime.mover import Mover
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.values.program_messages import Leave

log = logging.getLogger(__name__)

_LONELY_S = 5.0  # until the node says that no controller answers
_UNANSWERED_S = 3 * messages.HEARTBEAT_S  # until it tells a robot's program so
_WAIT_MS = 100  # for an order, before the node looks after its watchdog
_RELAYING_WAIT_MS = 5  # the same for a robot, whose question waits so long before it is passed on


@dataclass(frozen=True)
class Joining:
    """The state of a node that is silent, and asks to join. If it has no radio, it says why."""


@dataclass(frozen=True)
class Obeying:
    """The state of a node that a controller has configured."""

    handler: CommandHandler


@dataclass(frozen=True)
class Holding:
    """The state after a controller went quiet between two rounds: silent, and ready to go on with it."""

    handler: CommandHandler


def not_overtaken(orders: list[Order]) -> list[Order]:
    """What still counts of the orders that have queued up. A dismissal voids all but a question's outcome."""
    if not any(isinstance(order, Dismiss | Refuse) for order in orders):
        return orders
    return [o for o in orders if isinstance(o, Dismiss | Refuse | messages.Verdict | messages.Decline)]


class CommandedLoop:
    """Runs one node under the controller at `address`.

    To `stay` is to wait for the next controller when a run ends. A robot's node has a `relay`.
    """

    def __init__(
        self,
        options: NodeOptions,
        uri: str,
        address: str,
        clock: HostClock,
        keys: Path | None = None,
        stay: bool = False,
        relay: QuestionRelay | None = None,
    ) -> None:
        check_uri(uri)
        self._options, self._uri, self._clock, self._stay, self._relay = options, uri, clock, stay, relay
        self._link = ControllerLink(address, keys, options.name, _RELAYING_WAIT_MS if relay else _WAIT_MS)
        self._keeper = RadioKeeper(partial(open_radio, uri, options.name))
        self._software = version("otamax")
        self._state: Joining | Obeying | Holding = Joining()
        self._ticket, self._seq = secrets.randbits(48), -1
        self._heard_at_s, self._hello_at_s = clock.now_s(), -math.inf
        self._has_warned = False  # that no controller answers
        self._mover = Mover()

    def open_radio(self) -> Device:
        """Open the radio before `run`, which would otherwise keep trying. Raises NodeError."""
        return self._keeper.open()

    def run(self) -> None:
        """Go on until the clock is `stopping` or the controller has finished. Raises NodeError."""
        with closing(self._link):
            try:
                while not self._clock.stopping.is_set() and not isinstance(
                    self._options.source.request, Leave
                ):
                    self._take_turn()
            finally:
                self._leave()

    def _leave(self) -> None:
        """Close the radio and say goodbye, or the controller would wait for this node."""
        try:
            self._keeper.close()
        finally:
            self._link.send(Goodbye(self._ticket))

    def _take_turn(self) -> None:
        if self._relay:
            self._serve_program(self._relay)
        if not isinstance(self._state, Obeying):
            self._seek_controller()
        busy = isinstance(self._state, Obeying) and isinstance(self._state.handler.state, FreeRunning)
        orders = self._orders_for_this_node(self._link.receive(wait=not busy))
        if orders:
            self._heard_at_s, self._has_warned = self._clock.now_s(), False
        elif isinstance(self._state, Obeying) and self._quiet_s() > messages.WATCHDOG_S:
            self._lose_controller(self._state)  # judged here, as a radio that froze delays the next look
        for order in not_overtaken(orders):
            self._handle(order)
        if isinstance(self._state, Obeying) and isinstance(step := self._state.handler.state, FreeRunning):
            self._take_step(self._state.handler, step)

    def _serve_program(self, relay: QuestionRelay) -> None:
        """Pass on a robot's question and its moves. Once it stops waiting, the radio goes off unbidden."""
        if asked := relay.question_to_pass_on(self._ticket, self._hindrance()):
            self._link.send(asked)
        try:
            self._mover.follow(self._options.source.move, self._keeper.radio)
            if relay.has_stopped_waiting() and isinstance(self._state, Obeying):
                self._state.handler.silence()
        except RadioError as error:
            log.error("%s", error)
            self._start_afresh(reconnect=True)

    def _orders_for_this_node(self, orders: list[Order]) -> list[Order]:
        """The orders with its ticket. One that is holding has two out, and keeps the first that is used."""
        tickets = {order.ticket for order in orders}
        if isinstance(state := self._state, Holding) and self._ticket in tickets:
            self._state = Obeying(state.handler)
        elif isinstance(state, Holding) and self._ticket + 1 in tickets:
            self._start_afresh()
        return [order for order in orders if order.ticket == self._ticket]

    def _lose_controller(self, state: Obeying) -> None:
        log.warning("lost the controller; silent, and waiting for it or the next")
        if state.handler.is_in_mid_round:  # the others would hear another round than the one that they think
            return self._start_afresh()
        try:
            state.handler.silence()
        except RadioError as error:
            log.error("%s", error)
            return self._start_afresh(reconnect=True)
        self._state = Holding(state.handler)

    def _quiet_s(self) -> float:
        return self._clock.now_s() - self._heard_at_s

    def _hindrance(self) -> str:
        """The likeliest reason why a robot's question does not begin."""
        if self._keeper.radio is None:
            return self._keeper.problem
        if self._quiet_s() > _UNANSWERED_S:
            return f"No controller answers at {self._link.address}. If one runs there, check the keys."
        return "No other robot asked the same question in time."

    def _seek_controller(self) -> None:
        self._keeper.reopen_if_due(self._clock.now_s())
        if self._clock.now_s() - self._hello_at_s > messages.HEARTBEAT_S:
            self._say_hello()
        if not self._has_warned and self._quiet_s() > _LONELY_S:
            self._has_warned = True
            log.warning(
                "waiting for a controller at %s. If one runs there, check the keys.", self._link.address
            )

    def _say_hello(self) -> None:
        radio = self._keeper.radio
        identity = {"uri": self._uri} | ({} if radio is None else radio.identity)
        problem = self._keeper.problem if radio is None else None
        holds = self._ticket if isinstance(self._state, Holding) else None
        ticket = self._ticket if holds is None else holds + 1
        self._link.send(Hello(ticket, self._options.name, self._software, identity, problem, holds))
        self._hello_at_s = self._clock.now_s()

    def _handle(self, order: Order) -> None:
        if order.ticket != self._ticket:
            return
        if isinstance(order, Ping):
            if isinstance(self._state, Obeying):
                self._link.send(order)
        elif isinstance(order, Refuse):
            raise RefusedError(f"the controller refused this node: {order.reason}")
        elif isinstance(order, messages.Decline) and self._relay:
            self._relay.declined(order)
        elif isinstance(order, messages.Verdict) and self._relay:
            self._relay.concluded(order)
        elif isinstance(order, Dismiss):
            self._link.send(Goodbye(order.ticket))
            if order.finished and not self._stay:
                self._clock.stopping.set()
            else:
                self._start_afresh()
        elif isinstance(order, Numbered) and order.seq > self._seq:
            self._seq = order.seq
            with self._reporting_faults(order):
                self._link.send(self._obey(order))

    def _obey(self, order: Numbered) -> Done:
        state, radio = self._state, self._keeper.radio
        if radio is None:
            raise NodeError(self._keeper.problem)
        if isinstance(order, Configure):
            self._state = Obeying(CommandHandler(self._options, radio, order, self._relay or TrialReporter()))
            settings = radio.describe()["settings"]
            return Done(order.ticket, order.seq, notes={name: str(value) for name, value in settings.items()})
        if isinstance(order, messages.Describe):
            return Done(order.ticket, order.seq, description=radio.describe())
        if isinstance(order, messages.Mark):
            if order.mark is not None:
                radio.leave_mark(order.mark)
            mark = radio.read_mark()
            return Done(order.ticket, order.seq, {} if mark is None else {"mark": mark})
        if not isinstance(state, Obeying):
            raise NodeError("got an order before it was configured")
        return state.handler.obey(order)

    def _take_step(self, handler: CommandHandler, step: FreeRunning) -> None:
        with self._reporting_faults(step.order):
            self._link.send(handler.take_step(step, self._clock))

    @contextmanager
    def _reporting_faults(self, order: Numbered) -> Iterator[None]:
        """Turn a NodeError into a `Fault` for the controller, and start afresh."""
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
        """Draw a new ticket and ask to join again, with the radio silenced or, to `reconnect`, dropped."""
        self._ticket, self._seq, self._hello_at_s = self._ticket + 1, -1, -math.inf
        self._state = Joining()
        if (radio := self._keeper.radio) is None:
            return
        try:
            if not reconnect:
                return radio.silence()
        except RadioError as error:
            log.error("%s", error)
        self._keeper.drop(f"{self._uri}: the radio dropped out.")
