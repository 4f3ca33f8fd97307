"""What a node does on a controller's orders, from being configured until it is dismissed."""

import math
import random
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from baseband.arrays import Samples
from sdr_node.config.settings import Value
from sdr_node.errors import NodeError, OutOfRangeError
from sdr_node.host.clock import HostClock
from sdr_node.link.calibration import Cue
from sdr_node.link.transceiver import Transceiver, bounds_of
from sdr_node.protocols.base import Outcome
from sdr_node.protocols.proof.proving import Proving
from sdr_node.radios.base import Device
from sdr_node.radios.timed import TimedRadio
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.result_line import TrialLine, TrialReporter
from sdr_node.runtime.dwell_time import DwellTimer
from sdr_node.runtime.free_step import begin_free_step, listen_once
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.telemetry import RoundTelemetry, filled

# A free-running trial ends after its `rounds` steps, which must outlast the delay between the nodes' starts.
_LEAST_FREE_STEP_S = 0.016


@dataclass(frozen=True)
class BetweenTrials:
    """The state outside a trial. Calibration may go on."""


@dataclass(frozen=True)
class InTrial:
    """The state in a trial whose rounds the controller calls."""

    line: TrialLine


@dataclass(frozen=True)
class FreeRunning(InTrial):
    """The state in a trial with free steps left, which the node reports under this order's number."""

    order: messages.Run


@dataclass(frozen=True)
class Transmitting:
    """The state between an order to transmit and the one to listen."""

    cue: Cue | None  # None in a round of the protocol
    before: BetweenTrials | InTrial


@dataclass(frozen=True)
class TimingRound:
    """The state between an order to time a round and the one to listen."""


class CommandHandler:
    """Carries out one controller's orders on a configured radio. After a NodeError it is of no more use."""

    def __init__(
        self, options: NodeOptions, radio: Device, order: messages.Configure, reporter: TrialReporter
    ) -> None:
        options.limits.check(order.radio)
        reach = options.protocol(order.rules).modem_class().reach
        options.source.check(order.rules)
        radio.configure(order.radio)
        self._options, self._names, self._radio = options, order.names, radio
        self._reporter, self._timed = reporter, TimedRadio(radio)
        self._dwell_timer = DwellTimer(random.Random(), _LEAST_FREE_STEP_S)  # nodes must not keep step
        self._transceiver = Transceiver(
            [self._timed],
            order.radio,
            np.array([order.index]),
            bounds=[bounds_of(radio, options.limits, order.radio, reach)],
        )
        self.state: BetweenTrials | InTrial | Transmitting | TimingRound = BetweenTrials()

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
        """Power the transmitter down until the next step."""
        self._transceiver.silence()

    @property
    def is_in_mid_round(self) -> bool:
        return isinstance(self.state, Transmitting | TimingRound)

    def _settled(self) -> BetweenTrials | InTrial:
        """The state without the step that was under way, which a new order ends."""
        state = self.state.before if isinstance(self.state, Transmitting) else self.state
        return InTrial(state.line) if isinstance(state, InTrial) else BetweenTrials()

    def _trial(self, verb: str) -> InTrial:
        if not isinstance(state := self._settled(), InTrial):
            raise NodeError(f"was told to {verb} before a trial began")
        return state

    def _begin(self, order: messages.Begin) -> Value:
        self._transceiver.silence()  # a sensor may be slow, and the watchdog cannot run meanwhile
        rules = order.rules
        if rules.winner and len(self._names) != rules.count:
            raise NodeError("was told to name a winner, but not the nodes' names")
        kind = self._options.protocol(rules)
        line = TrialLine(
            self._options.name, rules.trial, rules.protocol, None, None, objective=rules.objective
        )
        line.checked = False if kind.checks_result() else None
        self._reporter.trial_began(order)
        try:
            value = self._options.source.starting_value(rules, order.value, order.question)
        except NodeError as error:  # whoever reads a line for each trial must not fall out of step
            line.value = error.value if isinstance(error, OutOfRangeError) else None
            line.sat_out, line.missing = str(error), None
            self._reporter.trial_ended(line, ())
            raise
        line.value = line.result = value
        self._transceiver.begin(kind, rules, np.array([value]))
        self.state = InTrial(line)
        return value

    def _offer(self, order: messages.Offer) -> float:
        """Hand the protocol the node's present reading. Returns that, or NaN for none."""
        line = self._trial("take a reading").line
        if not self._transceiver.runner.protocol.takes_readings():
            raise NodeError("was offered a reading, but its protocol takes none")
        held = line.value
        assert not isinstance(held, tuple)  # such a protocol takes no vectors
        reading = self._options.source.reading(order.value if order.is_new else held)
        if order.is_new or reading != held:
            line.value = reading
            self._transceiver.runner.offer(np.array([reading], dtype=float))
        return math.nan if line.value is None else float(np.array(line.value))

    def _transmit(self, order: messages.Transmit) -> None:
        if order.cue is None or order.cue.task != "noise":  # in which all are silent
            self._check_may_send(is_in_trial=order.cue is None)
        if order.cue is None:
            self.state = Transmitting(None, self._trial("transmit"))
            self._transceiver.transmit(order.absent, may_hold=False)
        else:
            self.state = Transmitting(order.cue, self._settled())
            self._transceiver.transmit_cue(order.cue)

    def _check_may_send(self, is_in_trial: bool) -> None:
        if reason := self._reporter.forbids_sending(is_in_trial):
            raise NodeError(reason)

    def _time_load(self, order: messages.TimeLoad) -> None:
        rules = order.rules
        middle = np.full((1, *rules.seeks_the_least.shape), sum(rules.range) / 2)
        self._transceiver.begin(self._options.protocol(rules), rules, middle)
        self._transceiver.transmit(really_sent=np.array([order.sends]))
        self.state = TimingRound()

    def _time_capture(self, order: messages.Listen) -> messages.Done:
        self.state = BetweenTrials()
        telemetry, capture = listen_once(self._transceiver)
        times: dict[str, Any] = {"load_s": self._timed.load_s, "capture_s": self._timed.capture_s}
        times["work_s"] = _plain(telemetry)["work_s"]
        return messages.Done(order.ticket, order.seq, times, _as_bytes(capture, order.with_samples))

    def _listen(self, order: messages.Listen) -> messages.Done:
        if isinstance(self.state, TimingRound):
            return self._time_capture(order)
        if not isinstance(step := self.state, Transmitting):
            raise NodeError("was told to listen before it was told to transmit")
        self.state = step.before
        if step.cue is not None:
            return messages.Done(order.ticket, order.seq, _plain(self._transceiver.listen_to_cue(step.cue)))
        line = self._trial("listen").line
        telemetry, capture = listen_once(self._transceiver)
        self._note(line, telemetry)
        return messages.Done(
            order.ticket, order.seq, _plain(telemetry), _as_bytes(capture, order.with_samples)
        )

    def _note(self, line: TrialLine, telemetry: RoundTelemetry) -> None:
        line.note(telemetry, self._names)
        protocol = self._transceiver.runner.protocol
        self._reporter.round_ended(
            telemetry, protocol.acks.confirming(0) if isinstance(protocol, Proving) else None
        )

    def take_step(self, state: FreeRunning, clock: HostClock) -> messages.Step:
        """Take the next step of a free-running trial."""
        self._check_may_send(is_in_trial=True)
        dwell = self._dwell_timer.begin_step(clock.now_s())
        clock.wait(begin_free_step(self._transceiver, dwell))
        telemetry, capture = listen_once(self._transceiver)
        self._dwell_timer.end_step(bool(self._transceiver.sending[0]), clock.now_s())
        self._note(state.line, telemetry)
        if self._has_ended:
            self.state = InTrial(state.line)
        samples = _as_bytes(capture, state.line.rounds <= state.order.with_samples)
        return messages.Step(state.order.ticket, state.order.seq, _plain(telemetry), samples)

    @property
    def _has_ended(self) -> bool:
        return bool(self._transceiver.runner.protocol.outcome[0] != Outcome.RUNNING)

    def _rest(self, order: messages.Rest) -> None:
        self._transceiver.silence()
        if isinstance(state := self._settled(), InTrial) and order.complete:
            state.line.missing = len(order.absent)
            self._reporter.trial_ended(state.line, order.absent)
        self.state = BetweenTrials()


def _plain(telemetry: object) -> dict[str, Any]:
    """One node's telemetry as numbers and lists, for a message."""
    return {name: column[0].astype(float).tolist() for name, column in filled(telemetry).items()}


def _as_bytes(capture: Samples | None, wanted: bool) -> bytes:
    return capture.tobytes() if wanted and capture is not None else b""
