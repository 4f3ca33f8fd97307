"""Runs a protocol that knows only single values on vectors: one instance for each element, frame by frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from baseband.arrays import Floats, Ints
from baseband.meters import Silence
from sdr_node.config.settings import Rules
from sdr_node.modems.base import FrameFormat, Outgoing
from sdr_node.protocols.base import Outcome, Protocol, outcomes
from sdr_node.protocols.runner import ProtocolRunner
from sdr_node.protocols.trial_setup import set_up
from sdr_node.telemetry import RoundTelemetry


class InTurnRunner:
    """A `ProtocolRunner` for each element, with the same interface. Frame k belongs to element k mod E.

    `modem` and `protocol` are those of the frame that is under way.
    """

    def __init__(self, kind: type[Protocol], rules: Rules, index: Ints, values: Floats) -> None:
        self._runners = [
            ProtocolRunner(kind, rules.of_element(element), index, column)
            for element, column in enumerate(values.T)
        ]
        self._frame = 0
        self._states = np.column_stack([runner.state() for runner in self._runners])
        self._winners = np.broadcast_to(index[:, None], values.shape).copy() if rules.winner else None
        self._outcomes = np.full(values.shape, Outcome.RUNNING)
        self._holds, self._relaying = np.zeros((2, *values.shape), dtype=bool)
        self._turn_to(0)

    def _turn_to(self, element: int) -> None:
        self._element, self._runner = element, self._runners[element]
        self.modem, self.protocol = self._runner.modem, self._runner.protocol

    def hand_over(self, silence: Silence) -> None:
        for runner in self._runners:
            runner.hand_over(silence)

    def state(self) -> Floats:
        return self._states.copy()

    def winners(self) -> Ints | None:
        return None if self._winners is None else self._winners.copy()

    def offer(self, readings: Floats) -> None:
        raise NotImplementedError("a protocol that takes readings takes no vectors")

    def send(self, absent: Sequence[int] = ()) -> Outgoing:
        self._turn_to(self._frame % len(self._runners))
        sent = self._runner.send(absent)
        return replace(sent, holding=np.zeros_like(sent.holding))  # the frame before was another element's

    def update(self, received: Any) -> RoundTelemetry:
        """End the round of the element whose turn it is.

        A node is done once it is done with every element. Otherwise it has failed once none is left running.
        """
        latest, element = self._runner.update(received), self._element
        self._frame += 1
        self._states[:, element], self._outcomes[:, element] = latest.x, latest.outcome
        self._holds[:, element], self._relaying[:, element] = latest.holds_result, latest.relaying
        if self._winners is not None and latest.winner is not None:
            self._winners[:, element] = latest.winner
        done = (self._outcomes == Outcome.DONE).all(axis=1)
        ended = (self._outcomes != Outcome.RUNNING).all(axis=1)
        return replace(
            latest,
            x=self.state(),
            winner=self.winners(),
            outcome=outcomes(done=done, failed=ended),
            holds_result=self._holds.copy(),
            relaying=self._relaying.any(axis=1),
        )


Runner = ProtocolRunner | InTurnRunner


def takes_turns(kind: type[Protocol], rules: Rules) -> bool:
    """Whether the question is a vector, and the protocol knows only single values."""
    return rules.elements is not None and not kind.takes_vectors


def runner_for(kind: type[Protocol], rules: Rules, index: Ints, values: Floats) -> Runner:
    """The runner of a trial for the nodes at `index`, which have these values."""
    return (InTurnRunner if takes_turns(kind, rules) else ProtocolRunner)(kind, rules, index, values)


def frames_of(kind: type[Protocol], rules: Rules) -> FrameFormat:
    """What the modem says of a trial's frames, before any runner is made."""
    if takes_turns(kind, rules):
        return replace(frames_of(kind, rules.of_element(0)), turns=rules.elements or 1)
    return kind.modem_class().frame_format(rules, set_up(kind, rules, np.arange(1))[1])
