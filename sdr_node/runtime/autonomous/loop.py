"""The autonomous loop: it hands the state machine its events and the time, and has its actions done."""

import logging
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

from sdr_node.config.settings import RadioSettings
from sdr_node.errors import NodeError
from sdr_node.host.clock import Clock
from sdr_node.radios import open_radio
from sdr_node.radios.base import Device
from sdr_node.radios.reopening import RadioKeeper
from sdr_node.runtime.autonomous import events
from sdr_node.runtime.autonomous.machine import AutonomousNode
from sdr_node.runtime.autonomous.station import Station
from sdr_node.runtime.mover import Mover
from sdr_node.values.program_messages import Leave, Request
from sdr_node.values.source import ValueSource

log = logging.getLogger(__name__)

AFTER_A_STEP = -1.0
"""Marks the pause between a capture and the next frame, which a real node spends on its own work."""

_IDLE_S = 0.1  # between two looks at `stopping`, and at a radio that is missing


def open_configured(uri: str, name: str, settings: RadioSettings) -> Device:
    """Open a radio and configure it, as no controller will."""
    radio = open_radio(uri, name)
    try:
        radio.configure(settings)
    except NodeError:
        radio.close()
        raise
    return radio


class AutonomousLoop:
    """Runs one node with no controller. Unless it `reopens_radio`, a radio's failure ends it."""

    def __init__(
        self,
        node: AutonomousNode,
        station: Station,
        keeper: RadioKeeper,
        source: ValueSource,
        publish: Callable[[Any], None],
        clock: Clock,
        reopens_radio: bool = False,
    ) -> None:
        self._node, self._station, self._keeper, self._source = node, station, keeper, source
        self._publish, self._clock, self._reopens_radio = publish, clock, reopens_radio
        self._request: Request | None = None  # the last that the node was given
        self._reading: float | None = None  # likewise
        self._mover = Mover()

    def open_radio(self) -> Device:
        """Open the radio for the first time, before `run`. Raises NodeError."""
        self._attach(radio := self._keeper.open())
        return radio

    def run(self, wait: Callable[[float], None]) -> None:
        """Go on until the node finishes or the clock is `stopping`, and close the radio. Raises NodeError."""
        with closing(self.pauses()) as pauses:
            for seconds in pauses:
                if seconds is None:
                    self._source.wait_for_request(_IDLE_S)
                elif seconds != AFTER_A_STEP:
                    wait(seconds)

    def pauses(self) -> Generator[float | None, None, None]:
        """Like `run`, for a caller that does the waiting: so many seconds or, at None, for a request."""
        with closing(self._keeper):
            while not self._clock.stopping.is_set():
                try:
                    self._pass_on_values()
                    if self._keeper.radio is None:
                        self._seek_radio()
                    self._mover.follow(self._source.move, self._keeper.radio)
                    yield from self._carry_out(self._node.next_action(self._clock.now_s()))
                except NodeError as error:
                    if not self._reopens_radio or isinstance(self._request, Leave):
                        self._keeper.drop(str(error))
                        raise
                    self._lose_radio(error)

    def _handle(self, event: events.Event) -> None:
        self._node.handle(event, self._clock.now_s())

    def _pass_on_values(self) -> None:
        if (request := self._source.request) is not self._request and request is not None:
            self._request = request
            self._handle(request)
        if (reading := self._source.reading()) != self._reading:
            self._reading = reading
            self._handle(events.NewReading(reading))

    def _carry_out(self, action: events.Action) -> Generator[float | None, None, None]:
        if isinstance(action, events.Publish):
            self._publish(action.message)
        elif isinstance(action, events.AwaitRequest):
            yield _IDLE_S if self._keeper.radio is None else None
        elif isinstance(action, events.Finish):
            self._clock.stopping.set()
        elif (outcome := (yield from self._station.carry_out(action))) is not None:
            self._handle(outcome)
            if isinstance(outcome, events.Stepped):
                yield AFTER_A_STEP

    def _attach(self, radio: Device) -> None:
        self._station.attach(radio)
        self._handle(events.RadioOpened())

    def _lose_radio(self, error: NodeError) -> None:
        if self._keeper.radio is not None:
            log.warning("%s Trying again every second.", error)
        self._keeper.drop(str(error))
        self._handle(events.RadioLost(str(error)))

    def _seek_radio(self) -> None:
        """Try for the radio also with no question, since opening it silences it."""
        if isinstance(self._request, Leave):
            self.open_radio()  # a last attempt, whose failure tells the program that it may still radiate
        elif (radio := self._keeper.reopen_if_due(self._clock.now_s())) is not None:
            self._attach(radio)
        else:
            self._handle(events.RadioLost(self._keeper.problem))
