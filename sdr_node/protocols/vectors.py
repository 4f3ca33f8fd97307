"""`async`, `exact` and `tdma` for vectors. A state has shape (nodes, elements), and holds words."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from baseband import tones
from baseband.arrays import Bools, Floats, Ints, scramble
from baseband.codewords import NO_WORD
from baseband.long_packet import plan_train, train_samples
from baseband.received import Detection
from sdr_node.modems.vectors import LaneDecoding, LaneModem, LongPacketModem
from sdr_node.protocols.asynchronous import Async
from sdr_node.protocols.base import Outcome, Protocol, outcomes
from sdr_node.protocols.exact import Exact, patience
from sdr_node.protocols.half_duplex import roll_call_for
from sdr_node.protocols.lanes import LaneFloods
from sdr_node.protocols.tdma import Tdma
from sdr_node.told.protocol_setup import Setup
from sdr_node.told.settings import MAX_FRAME_SAMPLES, Rules
from sdr_node.told.value_map import value_map

_DRAWS = 4  # a frame's share of the numbers for `Setup.random`
_FLOOD_DRAWS, _PACE_DRAW = (0, 1), 3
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
        self._most_steps = min(setup.rounds * self._floods.turns, np.iinfo(int).max)
        self.holding = ~self._acts(frame=-1)
        self._has_begun = ~self.holding

    def _draw(self, frame: int, number: int) -> Floats:
        return self.setup.random(_DRAWS * (frame + 1) + number)

    def _acts(self, frame: int) -> Bools:
        """Who takes a step at the end of this frame. The others do not listen, and leave their frame on."""
        return (self._steps < self._most_steps) & (self._draw(frame, _PACE_DRAW) < self.setup.pace)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        symbols, sending, self.straining = self._floods.send(self._steps % self._floods.turns)
        return symbols, sending & self._has_begun

    def update(self, received: LaneDecoding) -> None:
        acting = self._acts(self.round)
        draws = (self._draw(self.round, number) for number in _FLOOD_DRAWS)
        if self._floods.hear(received, acting, *draws).any():
            self.state = self._floods.best.astype(float)
        self._steps, self._has_begun, self.holding = self._steps + acting, self._has_begun | acting, ~acting
        self.outcome = outcomes(done=self._steps >= self._most_steps)


def vector_schedule(setup: Setup, turns: int, pages: int) -> tuple[str, str]:
    """The kinds of the first frames, and those that then repeat: V carries values, and R calls the roll.

    A roll call counts only once every element is right, which is later than for one value. So the values
    first get the sweeps that they usually need. A sweep has a frame for each turn.
    """
    sweep, pace = "V" * turns, _PACES[setup.duplex]
    further = setup.hops - 1 + (pages - 1).bit_length()
    opening = sweep * (pace.sweeps + pace.more_sweeps * min(further, _MOST_HOPS_TO_AWAIT))
    cycle = "R" * min(max(pace.calls, pages + 1) * turns, _MOST_CALLS_IN_A_ROW) + sweep
    if further == 0:
        opening += ("R" * pace.calls_in_earshot + sweep) * _TRIES_IN_EARSHOT
    return opening, cycle


class VectorExact(Protocol):
    """As `Exact`, with one roll call whose tones depend on the whole vector.

    So a node that has heard every seat knows that all hold its vector. No element of a node ever falls, and a
    lane shows only what someone holds in that place. So that vector is the maximum in every place.
    """

    modem = LaneModem

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        self._floods, self._roll_call = LaneFloods(_words(values), setup), roll_call_for(setup)
        turns, pages = self._floods.turns, self._roll_call.pages
        self._opening, self._cycle = vector_schedule(setup, turns, pages)
        self._patience = turns * patience(setup.attempts, setup.hops, pages)
        self._idle = np.zeros(len(values), dtype=int)  # frames since the node heard of a new value or seat
        self._value_frames = 0
        self._excused: list[int] = []

    def _carries_values(self) -> bool:
        later = self.round - len(self._opening)
        return (self._opening[self.round] if later < 0 else self._cycle[later % len(self._cycle)]) == "V"

    def _fingerprints(self) -> Ints:
        """Two vectors that differ have the same with a chance of 2⁻⁶⁴."""
        best = self._floods.best
        return scramble(self.setup.key, np.arange(best.shape[1]), best).sum(axis=1)

    def send(self) -> tuple[NDArray[np.void], Bools]:
        if self.absent != self._excused:
            self._roll_call.excuse(self.absent)
            self._excused, self._idle = self.absent, 0 * self._idle
        if self._carries_values():
            turns = np.full(len(self._idle), self._value_frames % self._floods.turns)
            symbols, sending, self.straining = self._floods.send(turns)
            return symbols, sending
        symbols = np.zeros(len(self._idle), dtype=LaneModem.symbol_for(self.setup.lanes))
        symbols["word"], sending, self.straining = self._roll_call.call(self.setup.random(2 * self.round))
        symbols["code"] = scramble(self.setup.key ^ self.setup.salt, self.round, self._fingerprints())
        symbols["slots"] = self._roll_call.slots
        return symbols, sending

    def update(self, received: Detection) -> None:
        if isinstance(received, LaneDecoding):
            news = self._hear_values(received)
        else:
            news = self._roll_call.hear(received.word)
        self._idle = np.where(news, 0, self._idle + 1)
        passed, gave_up = self._roll_call.passed, self._idle >= self._patience
        self.outcome, self.relaying = outcomes(done=passed, failed=gave_up), passed & ~gave_up

    def _hear_values(self, received: LaneDecoding) -> Bools:
        """A pass is final, even if the radio of a lost node goes on repeating more."""
        self._value_frames += 1
        passed = self._roll_call.passed[:, None]
        received = replace(
            received, heard=received.heard & ~passed, other=np.where(passed, NO_WORD, received.other)
        )
        draws = (self.setup.random(2 * self.round + number) for number in range(2))
        risen = self._floods.hear(received, np.ones(len(self._idle), dtype=bool), *draws)
        if risen.any():
            self.state = self._floods.best.astype(float)
            self._roll_call.forget(risen)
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


_FORMS: dict[type[Protocol], type[Protocol]] = {Async: VectorAsync, Exact: VectorExact, Tdma: VectorTdma}


def vector_form(kind: type[Protocol]) -> type[Protocol] | None:
    """None for a protocol that takes the elements in turn, as does a subclass that changes what nodes do."""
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
    closeness: int = 1  # carriers must agree so many times as well as for one value
    has_lanes: bool = False  # more than one


def frames_of(kind: type[Protocol], rules: Rules) -> Frames:
    form = vector_form(kind) if rules.elements else None
    if form is None:
        return Frames(kind.modem_class().samples(rules.frame), rules.elements or 1)
    if form is not VectorTdma:
        return Frames(rules.lanes * tones.SAMPLES, rules.lane_turns, rules.lanes, has_lanes=rules.lanes > 1)
    words, short = value_map(rules, kind.grid_for(rules)).grid, rules.frame.packet_samples
    assert words is not None and rules.elements is not None
    times, _, symbols = plan_train(short, words.bits, rules.elements, MAX_FRAME_SAMPLES)
    return Frames(train_samples(times * short, symbols), closeness=times)
