"""A team's node with no controller. docs/internals/rules.md has the rules."""

import logging
import threading
import time
from contextlib import suppress

from baseband.arrays import Samples
from baseband.sync import beacon
from sdr_node.config.question import digest
from sdr_node.errors import NodeError
from sdr_node.protocols.proved import ProvedAsync
from sdr_node.radios import open_radio
from sdr_node.radios.base import Device
from sdr_node.runtime.team.control_frames import Counts, Pass
from sdr_node.runtime.team.dwell_time import BriskNode
from sdr_node.runtime.team.messages import Ask, Joining, Standing
from sdr_node.runtime.team.parts import Parts
from sdr_node.values.program import Program

log = logging.getLogger(__name__)

STALL_STEPS = 20  # with no news, after which something other than chance may be in the way
BEACON_CHANCE, COUNT_CHANCE = 0.2, 0.1  # before each step of a node that has stalled
HOLD_BACK_CHANCE = 0.7  # in each such step
REMINDER_CHANCE = 0.15  # to send its last pass unasked, for a neighbour that it does not hear
SIGHTINGS = 4  # of a later number. A neighbour that had passed this question would have said so by then
LINGER_STEPS, MOST_LINGER_S = 80, 3.0  # after a pass: in which nobody has needed it, and in all

_IDLE_S, _RETRY_S = 0.1, 1.0  # between looks at `stopping`, and between attempts to open the radio
_MOVED_ON = "Another robot had moved on to a later question."


class UnservedNode:
    def __init__(self, joining: Joining, program: Program) -> None:
        """Raises NodeError."""
        self._joining, self._program = joining, program
        self.stopping = threading.Event()
        self._counts = Counts(digest(joining.nonce, joining.names), joining.index)
        self._numbers: dict[int, int] = {}  # of the question at which each neighbour was last heard
        self._parts: Parts | None = None  # of the question that is on the air
        self._pass: Pass | None = None  # the last
        self._owes_its_pass = False
        self._steps_without_news = self._sightings = 0
        self._linger_steps, self._linger_until_s = 0, 0.0
        self._radio: Device | None = None
        self._open_radio()

    def _open_radio(self) -> None:
        joining = self._joining
        radio = open_radio(joining.uri, joining.names[joining.index])
        try:
            radio.configure(joining.radio)
        except NodeError:
            radio.close()
            raise
        self._node = BriskNode(radio, joining.radio, joining.limits, joining.index, self.stopping)
        self._radio, self._is_on_the_air = radio, False

    def serve(self) -> None:
        """Until the program has left or ended. Raises NodeError if the radio cannot be silenced then."""
        try:
            while not self.stopping.is_set():
                try:
                    self._take_turn()
                except NodeError as error:
                    self._lose_radio(error)
        finally:
            if self._radio is not None:
                self._radio.close()

    def _take_turn(self) -> None:
        if self._radio is None:
            self._open_radio()  # also with no question, since that silences it
        ask = self._program.waiting
        if ask is None:
            self._parts = None
        elif self._parts is None or self._parts.ask is not ask:
            self._begin(ask)
        if self._parts is not None:
            self._work_on(self._parts)
        elif self._linger_steps > 0 and time.monotonic() < self._linger_until_s:
            self._linger()
        else:
            self._rest()

    def _rest(self) -> None:
        if self._is_on_the_air:
            self._node.transceiver.silence()
            self._is_on_the_air = False
        if self._program.is_leaving:
            self.stopping.set()
        else:
            self._program.wait(_IDLE_S)

    def _lose_radio(self, error: NodeError) -> None:
        """The question begins anew once the radio is back."""
        if self._radio is not None:
            log.warning("%s Trying again every second.", error)
            with suppress(NodeError):
                self._radio.close()
        self._radio, self._parts, self._linger_steps = None, None, 0
        if (ask := self._program.waiting) is not None:
            self._program.tell(self._nothing_yet(ask, reason=str(error)))
        if self._program.is_leaving:
            raise error
        self.stopping.wait(_RETRY_S)

    def _latest(self, ask: Ask) -> int:
        """A robot that the question leaves out may count as it likes."""
        numbers = (self._numbers.get(node, 0) for node in self._joining.others(ask.question))
        return max(ask.question.number, *numbers)

    def _nothing_yet(self, ask: Ask, reason: str, is_final: bool = False) -> Standing:
        others = self._joining.others(ask.question)
        return Standing(ask.question.number, self._latest(ask), others, is_final=is_final, reason=reason)

    def _begin(self, ask: Ask) -> None:
        if self._latest(ask) > ask.question.number:
            self._parts = None
            self._program.tell(self._nothing_yet(ask, _MOVED_ON, is_final=True))
            return
        self._parts, self._sightings = Parts(self._joining, ask), 0
        self._node.begin(ProvedAsync, *self._parts.present())

    def _work_on(self, parts: Parts) -> None:
        question = parts.ask.question
        has_stalled = self._steps_without_news >= STALL_STEPS or not self._node.heard
        self._send_pass(may_remind=has_stalled)
        if has_stalled:
            self._call_out(question.number)
        capture = self._take_step(question.without, only_listens=has_stalled and self._holds_back())
        if has_stalled and capture is not None:
            self._look_for_counts(capture, parts.ask)
        standing = self._standing(parts)
        if self._node.has_passed:
            self._move_on(parts, standing)
        is_news = self._program.tell(standing)
        self._steps_without_news = 0 if is_news else self._steps_without_news + 1

    def _standing(self, parts: Parts) -> Standing:
        node, protocol = self._node, self._node.transceiver.runner.protocol
        assert isinstance(protocol, ProvedAsync)
        values = parts.values + node.result
        proved = node.has_passed and len(values) == len(parts.ask.values)
        is_overtaken = self._sightings >= SIGHTINGS and not proved
        return Standing(
            parts.ask.question.number,
            self._latest(parts.ask),
            protocol.seats.lacking(0),
            values,
            [] if node.winner is None else parts.winners + node.winner.tolist(),
            proved,
            is_final=proved or is_overtaken,
            reason=_MOVED_ON if is_overtaken else None,
        )

    def _move_on(self, parts: Parts, standing: Standing) -> None:
        self._pass = Pass(self._node.transceiver.runner, parts.ask.question.without)
        self._owes_its_pass = True
        self._linger_steps, self._linger_until_s = LINGER_STEPS, time.monotonic() + MOST_LINGER_S
        parts.values, parts.winners = standing.values, standing.winners
        if not parts.are_proved:
            self._node.begin(ProvedAsync, *parts.present())

    def _send_pass(self, may_remind: bool) -> None:
        reminds = may_remind and self._node.rng.random() < REMINDER_CHANCE
        if self._pass is not None and (self._owes_its_pass or reminds):
            self._is_on_the_air, self._owes_its_pass = True, False
            self._node.send_control_frame(self._pass.frame)

    def _call_out(self, number: int) -> None:
        """The others may be on another carrier, or at another question."""
        node, draw = self._node, self._node.rng.random()
        self._is_on_the_air = True
        if draw < BEACON_CHANCE:
            node.send_control_frame(beacon.build(node.new_keys()))
        elif draw < BEACON_CHANCE + COUNT_CHANCE:
            node.send_control_frame(self._counts.frame(number, node.new_keys()))

    def _holds_back(self) -> bool:
        """In full duplex a node that hears nobody sends in most steps, and its leak then hides any beacon."""
        return self._joining.radio.duplex == "full" and self._node.rng.random() < HOLD_BACK_CHANCE

    def _take_step(self, without: tuple[int, ...], only_listens: bool) -> Samples | None:
        self._is_on_the_air = True
        capture = self._node.take_step(without, only_listens)
        if capture is not None and self._pass is not None:
            self._owes_its_pass = self._pass.is_needed_by(capture)
        return capture

    def _look_for_counts(self, capture: Samples, ask: Ask) -> None:
        if (found := self._counts.find(capture)) is not None:
            number, node = found
            self._numbers[node] = number
            self._sightings += number > ask.question.number and node not in ask.question.without

    def _linger(self) -> None:
        self._send_pass(may_remind=True)
        self._take_step((), only_listens=True)
        self._linger_steps = LINGER_STEPS if self._owes_its_pass else self._linger_steps - 1
