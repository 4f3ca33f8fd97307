"""What a node does on a controller's orders, from being configured until it is dismissed."""

import math
import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from baseband.arrays import Samples
from sdr_node.config.settings import Value
from sdr_node.errors import NodeError, OutOfRangeError
from sdr_node.link.calibration import Cue
from sdr_node.link.transceiver import Transceiver, bounds_of
from sdr_node.protocols.base import Outcome
from sdr_node.radios.base import Device
from sdr_node.radios.timed import TimedRadio
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.free_step import listen_once, take_step
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.runtime.result_line import TrialLine
from sdr_node.telemetry import RoundTelemetry, filled


@dataclass(frozen=True)
class Idle:
    """Between trials. Calibration may go on."""


@dataclass(frozen=True)
class InTrial:
    """Takes each round when it is told to."""

    line: TrialLine


@dataclass(frozen=True)
class FreeRunning(InTrial):
    """Has steps of its own left, which it reports under this order's number."""

    order: messages.Run


@dataclass(frozen=True)
class Transmitting:
    """Between an order to transmit and the one to listen."""

    cue: Cue | None  # None in a round of the protocol
    before: Idle | InTrial


@dataclass(frozen=True)
class Timing:
    """Between an order to time a round and the one to listen."""


class Owner:
    """Whoever has started the node. By default that is a user, who reads a line for each trial."""

    def value_for(self, order: messages.Begin) -> Value | None:
        """Unless the node has one of its own. Raises NodeError."""
        return order.value

    def follow(self, telemetry: RoundTelemetry) -> None:
        """After each round."""

    def tell(self, line: TrialLine, absent: Sequence[int]) -> None:
        """The trial is over, or the node sits it out."""
        line.announce()


class CommandHandler:
    """Every method raises NodeError, after which the duty is over."""

    def __init__(self, options: NodeOptions, radio: Device, order: messages.Configure, owner: Owner) -> None:
        options.limits.check(order.radio)
        reach = options.protocol(order.rules).modem_class().reach
        if options.value is not None:
            options.starting_value(None, order.rules)
        radio.configure(order.radio)
        self._options, self._names, self._radio = options, order.names, radio
        self._owner, self._timed = owner, TimedRadio(radio)
        self._node = Transceiver(
            [self._timed],
            order.radio,
            np.array([order.index]),
            bounds=[bounds_of(radio, options.limits, order.radio, reach)],
        )
        self.state: Idle | InTrial | Transmitting | Timing = Idle()

    def obey(self, order: messages.Numbered) -> messages.Done:
        if isinstance(order, messages.Listen):
            return self._listen(order)
        if isinstance(order, messages.ReadBack):
            changes = "; ".join(self._radio.read_back())[: messages.MAX_TEXT]
            return messages.Done(order.ticket, order.seq, notes={"changes": changes})
        if isinstance(order, messages.TestRadio):
            self.pause()
            found = self._radio.self_test()
            notes = (
                {} if found is None else {k: text[: messages.MAX_TEXT] for k, text in asdict(found).items()}
            )
            return messages.Done(order.ticket, order.seq, notes=notes)
        telemetry: dict[str, Any] = {}
        if isinstance(order, messages.Begin):
            telemetry["value"] = self._begin(order)
        elif isinstance(order, messages.Offer):
            telemetry["value"] = self._offer(order)
        elif isinstance(order, messages.Transmit):
            self._transmit(order)
        elif isinstance(order, messages.Run):
            trial = self._trial("run")
            self.state = trial if self._has_ended else FreeRunning(trial.line, order)
        elif isinstance(order, messages.TimeLoad):
            self._time_load(order)
        elif isinstance(order, messages.Pause):
            self.pause()
        elif isinstance(order, messages.Rest):
            self._rest(order)
        return messages.Done(order.ticket, order.seq, telemetry)

    def pause(self) -> None:
        self.silence()
        self.state = self._settled()

    def silence(self) -> None:
        """The next step goes on the air again."""
        self._node.silence()

    @property
    def is_in_mid_round(self) -> bool:
        return isinstance(self.state, Transmitting | Timing)

    def _settled(self) -> Idle | InTrial:
        """A new order ends the step that was under way."""
        state = self.state.before if isinstance(self.state, Transmitting) else self.state
        return InTrial(state.line) if isinstance(state, InTrial) else Idle()

    def _trial(self, verb: str) -> InTrial:
        if not isinstance(state := self._settled(), InTrial):
            raise NodeError(f"was told to {verb} before a trial began")
        return state

    def _begin(self, order: messages.Begin) -> Value:
        self._node.silence()  # a sensor may be slow, and the watchdog cannot run meanwhile
        rules = order.rules
        if rules.winner and len(self._names) != rules.count:
            raise NodeError("was told to name a winner, but not the nodes' names")
        kind = self._options.protocol(rules)
        line = TrialLine(
            self._options.name, rules.trial, rules.protocol, None, None, objective=rules.objective
        )
        line.checked = False if kind.checks_result() else None
        try:
            value = self._options.starting_value(self._owner.value_for(order), rules)
        except NodeError as error:  # whoever reads a line for each trial must not fall out of step
            line.value = error.value if isinstance(error, OutOfRangeError) else None
            line.sat_out, line.missing = str(error), None
            self._owner.tell(line, ())
            raise
        line.value = line.result = value
        self._node.begin(kind, rules, np.array([value]))
        self.state = InTrial(line)
        return value

    def _offer(self, order: messages.Offer) -> float:
        """Returns the node's reading, or NaN for none."""
        line, options = self._trial("take a reading").line, self._options
        if not self._node.runner.protocol.takes_readings():
            raise NodeError("was offered a reading, but its protocol takes none")
        reading, is_new = order.value, order.is_new and options.value is None
        if options.value_from is not None:
            reading = options.reading()
            is_new = reading != line.value
        if is_new:
            line.value = reading
            self._node.runner.offer(np.array([reading], dtype=float))
        return math.nan if line.value is None else float(np.array(line.value))

    def _transmit(self, order: messages.Transmit) -> None:
        if order.cue is None:
            self.state = Transmitting(None, self._trial("transmit"))
            self._node.transmit(order.absent, may_hold=False)
        else:
            self.state = Transmitting(order.cue, self._settled())
            self._node.transmit_cue(order.cue)

    def _time_load(self, order: messages.TimeLoad) -> None:
        rules = order.rules
        middle = np.full((1, *rules.seeks_the_least.shape), sum(rules.range) / 2)
        self._node.begin(self._options.protocol(rules), rules, middle)
        self._node.transmit(really_sent=np.array([order.sends]))
        self.state = Timing()

    def _time_capture(self, order: messages.Listen) -> messages.Done:
        self.state = Idle()
        telemetry, capture = listen_once(self._node)
        times: dict[str, Any] = {"load_s": self._timed.load_s, "capture_s": self._timed.capture_s}
        times["work_s"] = _plain(telemetry)["work_s"]
        return messages.Done(order.ticket, order.seq, times, _as_bytes(capture, order.with_samples))

    def _listen(self, order: messages.Listen) -> messages.Done:
        if isinstance(self.state, Timing):
            return self._time_capture(order)
        if not isinstance(step := self.state, Transmitting):
            raise NodeError("was told to listen before it was told to transmit")
        self.state = step.before
        if step.cue is not None:
            return messages.Done(order.ticket, order.seq, _plain(self._node.listen_to_cue(step.cue)))
        line = self._trial("listen").line
        telemetry, capture = listen_once(self._node)
        self._note(line, telemetry)
        return messages.Done(
            order.ticket, order.seq, _plain(telemetry), _as_bytes(capture, order.with_samples)
        )

    def _note(self, line: TrialLine, telemetry: RoundTelemetry) -> None:
        line.note(telemetry, self._names)
        self._owner.follow(telemetry)

    def take_step(self, state: FreeRunning, stopping: threading.Event) -> messages.Step:
        telemetry, capture = take_step(self._node, stopping)
        self._note(state.line, telemetry)
        if self._has_ended:
            self.state = InTrial(state.line)
        samples = _as_bytes(capture, state.line.rounds <= state.order.with_samples)
        return messages.Step(state.order.ticket, state.order.seq, _plain(telemetry), samples)

    @property
    def _has_ended(self) -> bool:
        return bool(self._node.runner.protocol.outcome[0] != Outcome.RUNNING)

    def _rest(self, order: messages.Rest) -> None:
        self._node.silence()
        if isinstance(state := self._settled(), InTrial) and order.complete:
            state.line.missing = len(order.absent)
            self._owner.tell(state.line, order.absent)
        self.state = Idle()


def _plain(telemetry: object) -> dict[str, Any]:
    return {name: column[0].astype(float).tolist() for name, column in filled(telemetry).items()}


def _as_bytes(capture: Samples | None, wanted: bool) -> bytes:
    return capture.tobytes() if wanted and capture is not None else b""
