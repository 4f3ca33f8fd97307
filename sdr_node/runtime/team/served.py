"""A team's node under `otamax controller --serve`: a node process whose values come from the program."""

import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec import structs

from sdr_node.config.question import digest
from sdr_node.config.settings import Value
from sdr_node.errors import NodeError
from sdr_node.radios import open_radio
from sdr_node.runtime.commanded import messages
from sdr_node.runtime.commanded.command_handler import Owner
from sdr_node.runtime.commanded.process import NodeProcess, NoRadio, Waiting
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.runtime.result_line import TrialLine
from sdr_node.runtime.team.messages import Ask, Joining, Standing
from sdr_node.telemetry import RoundTelemetry
from sdr_node.values.program import Program

_UNANSWERED_S = 3 * messages.HEARTBEAT_S


class _Robot(Owner):
    """Hands the program's values to the trials, and their outcome back."""

    def __init__(self, joining: Joining, program: Program) -> None:
        self._joining, self._program = joining, program
        self._asks: deque[Ask] = deque(maxlen=2)  # one may begin just as the program moves on to the next
        self._standing = Standing(-1, -1, [])  # of the last that began

    def note(self, ask: Ask, reason: str) -> None:
        """`reason` says why its question has not begun, should it never do so."""
        if ask not in self._asks:
            self._asks.append(ask)
        if (number := ask.question.number) != self._standing.number:
            self._program.tell(Standing(number, number, self._joining.others(ask.question), reason=reason))

    def declined(self, order: messages.Decline) -> None:
        if (ask := self._program.waiting) is not None and ask.question.number == order.number:
            others = self._joining.others(ask.question)
            self._program.tell(
                Standing(order.number, order.latest, others, is_final=True, reason=order.reason)
            )

    def value_for(self, order: messages.Begin) -> Value:
        ask = next((own for own in self._asks if own.question.number == order.question), None)
        if ask is None:
            self._standing = Standing(-1, -1, [])
            raise NodeError("its program has not asked this question. Start the controller with --serve.")
        self._without, number = ask.question.without, ask.question.number
        self._tell(Standing(number, number, [], reason="The question had begun, and not yet ended."))
        return ask.values[0] if ask.question.elements is None else ask.values

    def follow(self, telemetry: RoundTelemetry) -> None:
        winners = [] if telemetry.winner is None else np.ravel(telemetry.winner).tolist()
        self._tell(structs.replace(self._standing, values=np.ravel(telemetry.x).tolist(), winners=winners))

    def tell(self, line: TrialLine, absent: Sequence[int]) -> None:
        if self._standing.number < 0:
            return
        missing = [node for node in absent if node not in self._without]
        proved = bool(line.checked) and not missing
        reason = None if proved or missing else _why_unchecked(line)
        self._tell(
            structs.replace(self._standing, missing=missing, proved=proved, is_final=True, reason=reason)
        )

    def _tell(self, standing: Standing) -> None:
        self._standing = standing
        if (ask := self._program.waiting) is not None and ask.question.number == standing.number:
            self._program.tell(standing)


def _why_unchecked(line: TrialLine) -> str:
    if line.sat_out is not None:
        return f"This robot {line.sat_out}"
    if line.checked is None:
        return f"`{line.protocol}` has no proof. Use `exact`, or `async` with `proof: true`."
    return "The nodes could not complete their proof. The controller's warnings say why."


class ServedNode(NodeProcess):
    wait_ms = 5  # a question waits so long, at most, before it is passed on

    def __init__(self, joining: Joining, program: Program) -> None:
        """Raises NodeError."""
        assert joining.controller is not None
        name, folders = joining.names[joining.index], (Path(joining.folder), Path())
        options = NodeOptions(
            name, limits=joining.limits, allowed_protocols=(joining.rules.protocol,), protocol_folders=folders
        )
        keys = None if joining.keys is None else Path(joining.keys)
        super().__init__(options, joining.uri, joining.controller, keys, stay=True)
        self._state = Waiting(open_radio(joining.uri, name))
        self._owner = self._robot = _Robot(joining, program)
        self._program, self._team = program, (digest(joining.nonce), digest(joining.names))
        self._passed_on: tuple[Ask | None, float] = None, 0.0  # and when

    def _take_turn(self) -> None:
        if self._program.is_leaving:
            return self.stopping.set()
        if (ask := self._program.waiting) is not None:
            self._pass_on(ask)
        super()._take_turn()

    def _pass_on(self, ask: Ask) -> None:
        (last, at_s), now_s = self._passed_on, time.monotonic()
        if ask is not last or now_s - at_s > messages.HEARTBEAT_S:
            self._passed_on = ask, now_s
            self._robot.note(ask, self._hindrance())
            times_s = ask.timeout_s, ask.deadline_s - now_s
            self._link.send(messages.Asked(self._ticket, ask.question, *self._team, *times_s))

    def _hindrance(self) -> str:
        if isinstance(self._state, NoRadio):
            return self._state.problem
        if self._quiet_s() > _UNANSWERED_S:
            return f"No controller answers at {self._link.address}. If one runs there, check the keys."
        return "No other robot asked the same question in time."

    def _handle(self, order: messages.Order) -> None:
        if isinstance(order, messages.Decline):
            return self._robot.declined(order)
        super()._handle(order)
