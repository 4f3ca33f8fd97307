"""`async`, `exact` and `tdma` for vectors. A state has shape (nodes, elements), and holds words."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints
from baseband.multitone import tones
from baseband.multitone.lanes import ACK_LANES
from baseband.multitone.value_code import Decoding
from baseband.packet.train import plan_train, train_samples
from baseband.received import Detection
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import MAX_FRAME_SAMPLES, Rules
from sdr_node.config.value_map import value_map
from sdr_node.modems.vectors import LaneDecoding, LaneModem, LongPacketModem
from sdr_node.protocols.asynchronous import Async, flood_draws, takes_a_step
from sdr_node.protocols.base import Outcome, Protocol, outcomes
from sdr_node.protocols.briefing import briefing
from sdr_node.protocols.exact import Exact, ProvingInRounds
from sdr_node.protocols.lanes import LaneFloods
from sdr_node.protocols.proved import ProvedAsync
from sdr_node.protocols.tdma import Tdma

_MOST_CALLS_IN_A_ROW = 8
_TRIES_IN_EARSHOT = 3
_MOST_HOPS_TO_AWAIT = 20  # `hops` may be far too high, and the opening must end well within the patience


@dataclass(frozen=True)
class _Pace:
    sweeps: int  # that the values need in earshot
    more_sweeps: int  # for each further hop, and for each doubling of the roll call's pages
    calls_in_earshot: int  # that a roll call takes there
    calls: int  # for each later sweep


_PACES = {"full": _Pace(3, 1, 1, 2), "half": _Pace(6, 2, 3, 3)}


def _words(values: Floats) -> Ints:
    return values.astype(np.int64)


class VectorAsync(Protocol):
    """A node goes through the turns by its own steps, and takes `rounds` steps for each turn."""

    modem = LaneModem

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self._floods = LaneFloods(_words(values), setup)
        self._steps = np.zeros(len(values), dtype=int)
        self._most_steps = min(setup.rounds * setup.turns, np.iinfo(int).max)
        self.holding = ~takes_a_step(setup, frame=-1)
        self._has_begun = ~self.holding

    def send(self) -> tuple[NDArray[np.void], Bools]:
        symbols, sending, self.boosting = self._floods.send(self._steps % self.setup.turns)
        return symbols, sending & self._has_begun

    def update(self, received: LaneDecoding) -> None:
        acting = (self._steps < self._most_steps) & takes_a_step(self.setup, self.round)
        if self._floods.hear(received, acting, *flood_draws(self.setup, self.round)).any():
            self.state = self._floods.best.astype(float)
        self._steps, self._has_begun, self.holding = self._steps + acting, self._has_begun | acting, ~acting
        self.outcome = outcomes(done=self._steps >= self._most_steps)


def vector_schedule(setup: Setup, turns: int, pages: int) -> tuple[str, str]:
    """A roll call counts only once every element is right, which is later than for one value.

    So the values first get the sweeps that they usually need. A sweep has a frame for each turn.
    """
    sweep, pace = "V" * turns, _PACES[setup.duplex]
    further = setup.hops - 1 + (pages - 1).bit_length()
    opening = sweep * (pace.sweeps + pace.more_sweeps * min(further, _MOST_HOPS_TO_AWAIT))
    cycle = "R" * min(max(pace.calls, pages + 1) * turns, _MOST_CALLS_IN_A_ROW) + sweep
    if further == 0:
        opening += ("R" * pace.calls_in_earshot + sweep) * _TRIES_IN_EARSHOT
    return opening, cycle


class VectorExact(ProvingInRounds):
    """As `Exact`, with one roll call whose tones depend on the whole vector.

    So a node that has heard every seat knows that all hold its vector. No element of a node ever falls, and a
    lane shows only what someone holds in that place. So that vector is the maximum in every place.
    """

    modem = LaneModem

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self._floods = LaneFloods(_words(values), setup)
        self._value_frames = 0

    def _schedule(self) -> tuple[str, str]:
        return vector_schedule(self.setup, self.setup.turns, self._roll_call.pages)

    def _send_values(self) -> tuple[NDArray[np.void], Bools]:
        turns = np.full(len(self.state), self._value_frames % self.setup.turns)
        symbols, sending, self.boosting = self._floods.send(turns)
        return symbols, sending

    def _for_a_roll_call(self) -> tuple[NDArray[np.void], Ints]:
        symbols = np.zeros(len(self.state), dtype=LaneModem.symbol_for(self.setup.lanes))
        return symbols, self._floods.fingerprints

    def _hear_values(self, received: Decoding, draw: Floats, second_draw: Floats) -> Bools:
        assert isinstance(received, LaneDecoding)
        self._value_frames += 1
        everyone = np.ones(len(self.state), dtype=bool)
        risen = self._floods.hear(received.unless(self._roll_call.passed), everyone, draw, second_draw)
        if risen.any():
            self.state = self._floods.best.astype(float)
        return risen


class VectorTdma(Protocol):
    """As `Tdma`, with the whole vector in each packet."""

    modem = LongPacketModem

    def send(self) -> tuple[NDArray[np.void], Bools]:
        symbols = np.zeros(len(self.state), dtype=[("words", np.int64, self.state.shape[1:])])
        symbols["words"] = self.state
        return symbols, self.setup.index == self.round % self.setup.count

    def update(self, received: Detection) -> None:
        valid = received.heard & (received.word <= self.setup.high)
        self.state = np.where(valid, np.maximum(self.state, received.word), self.state)
        if self.round + 1 >= self.setup.hops * self.setup.count:
            self.outcome = np.full(len(self.state), Outcome.DONE)


_FORMS: dict[type[Protocol], type[Protocol]] = {
    Async: VectorAsync,
    ProvedAsync: ProvedAsync,
    Exact: VectorExact,
    Tdma: VectorTdma,
}


def vector_form(kind: type[Protocol]) -> type[Protocol] | None:
    """None for a protocol that takes the elements in turn, as does a subclass that changes what nodes do."""
    if kind.takes_vectors:
        return kind
    for base, form in _FORMS.items():
        added = (vars(own) for own in kind.__mro__ if own not in base.__mro__)
        if issubclass(kind, base) and not any(
            callable(own) or name == "modem" for one in added for name, own in one.items()
        ):
            return form
    return None


@dataclass(frozen=True)
class Frames:
    """What a trial's frames are like."""

    samples: int
    turns: int = 1  # so many frames carry every element once
    cfo_sensitivity: int = 1  # carriers must agree so many times as well as for one value
    has_lanes: bool = False  # more than one


def frames_of(kind: type[Protocol], rules: Rules) -> Frames:
    if kind is ProvedAsync:
        lanes = rules.lanes + ACK_LANES
        return Frames(lanes * tones.SAMPLES, rules.lane_turns, lanes, has_lanes=rules.lanes > 1)
    form = vector_form(kind) if rules.elements else None
    if form is None or kind.takes_vectors:
        told = rules if kind.takes_vectors else rules.of_element(0)
        _, setup = briefing(kind, told, np.arange(1))
        turns = 1 if kind.takes_vectors else rules.elements or 1
        return Frames(kind.modem_class().frame_samples(told, setup), turns)
    if form is not VectorTdma:
        return Frames(rules.lanes * tones.SAMPLES, rules.lane_turns, rules.lanes, has_lanes=rules.lanes > 1)
    words, short = value_map(rules, kind.grid_for(rules)).grid, rules.frame.packet_samples
    assert words is not None and rules.elements is not None
    times, _, symbols = plan_train(short, words.bits, rules.elements, MAX_FRAME_SAMPLES)
    return Frames(train_samples(times * short, symbols), cfo_sensitivity=times)
