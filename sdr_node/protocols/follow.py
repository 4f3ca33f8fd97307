"""A maximum that can fall, with no controller and no common clock."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints
from baseband.codewords import Decoding
from sdr_node.grid import Grid
from sdr_node.modems.codeword import ValueModem
from sdr_node.protocol_setup import Setup
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.half_duplex import flood_for
from sdr_node.protocols.traits import Answer, Ending
from sdr_node.settings import Rules

WINDOWS = 15  # numbers before they wrap. Odd, so that of two, one is always the later; one more base-16 digit
DEFAULT_WINDOW_STEPS = 48  # six for each hop of a network that is eight across
WHOLE = 0.5  # of its steps: a window that ends sooner was cut short, and may lack the maximum
NOTHING = 0  # the level of a node with no reading; the grid's points are the levels from 1


def levels_of(grid: Grid) -> int:
    return grid.steps + 2


class WindowModem(ValueModem):
    """Its words are longer and have another salt, so nodes that do not follow cannot read them."""

    def __init__(self, rules: Rules, setup: Setup) -> None:
        assert setup.grid is not None
        super().__init__(
            rules, replace(setup, grid=replace(setup.grid, steps=WINDOWS * levels_of(setup.grid) - 1))
        )


class Follow(Protocol):
    """A `Flood` of words = (the window's number) · levels + (the level of a reading).

    After `options["window"]` steps a node opens the next window, and one that hears a later window joins it.
    So the highest word has the newest window's maximum. The result is the highest level since the last whole
    window began: it rises at once, and falls within two windows.
    """

    modem = WindowModem
    default_steps = 2**16 - 1
    ending, answer = Ending.OWN_STEPS, Answer.EXACT_COPY

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid, self._levels = setup.grid, levels_of(setup.grid)
        self._window_steps = int(setup.options.get("window", DEFAULT_WINDOW_STEPS))
        zeros: Ints = np.zeros(len(values), dtype=np.int64)
        self._flood = flood_for(setup, zeros, WINDOWS * self._levels - 1)
        self._reading = zeros  # the level of the node's latest
        self._newcomer: Bools = zeros == 0  # has yet to learn the others' window, and is silent meanwhile
        self._age = zeros  # steps in this window
        self._last_whole = zeros  # the highest level of the last whole window
        self._cut_short, self._cut_steps = zeros, zeros  # that of the windows since, and their steps together
        self.has_result: Bools = zeros > 0  # False while nobody has had a reading
        self.ended_window: Bools = zeros > 0  # in the last step

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid:
        grid = super().grid_for(rules)
        assert grid is not None
        # One choice more than there are windows leaves room for the level NOTHING.
        grid.check_room(
            (WINDOWS + 1) * (rules.count if rules.winner else 1), "the window's number that --follow needs"
        )
        return grid

    @property
    def window(self) -> Ints:
        return self._flood.best // self._levels

    def offer(self, values: Floats, valid: Bools) -> None:
        """The nodes' latest readings. One that has none still relays the others'."""
        self._reading = np.where(valid, self._grid.index(values) + 1, NOTHING)
        self._enter_reading()

    def restart(self, rows: Bools) -> None:
        """These nodes forget all that they have heard, and come back as newcomers."""
        self._flood.restart(rows, 0 * self._age)
        self._newcomer, self._age = self._newcomer | rows, self._age * ~rows
        self._last_whole, self._cut_short, self._cut_steps = (
            a * ~rows for a in (self._last_whole, self._cut_short, self._cut_steps)
        )
        self._enter_reading()

    def send(self) -> tuple[NDArray[np.void], Bools]:
        return self._flood.symbols(), self._flood.sending & ~self._newcomer

    def update(self, received: Decoding) -> None:
        self._join(received)
        self._take_from_laggards(received)
        window, level = np.divmod(self._flood.best, self._levels)
        self._flood.hear(received, *(self.setup.random(2 * self.round + number) for number in range(2)))
        self._age = self._age + 1
        expired = (self.window == window) & (self._age >= self._window_steps)
        level = np.where(self.window == window, self._flood.best % self._levels, level)
        self._flood.restart(expired, (window + 1) % WINDOWS * self._levels)
        self._newcomer = self._newcomer & ~expired
        self._end_window(self.window != window, level)
        self._enter_reading()
        self.straining = self._flood.straining

    def _join(self, received: Decoding) -> None:
        """A newcomer takes the first number that it hears. One of its own might cut a window short."""
        joining = self._newcomer & received.heard & (received.word < WINDOWS * self._levels)
        self._flood.restart(joining, received.word)
        self._newcomer, self._age = self._newcomer & ~joining, self._age * ~joining
        self._centre_on_window()

    def _take_from_laggards(self, received: Decoding) -> None:
        """A sender that does not hear this node never joins its window, so its level counts as a reading.

        Any neighbour lags for a few steps as a window opens. If its old level counted, no result would fall.
        """
        window, level = np.divmod(received.other, self._levels)
        lag = (self.window - window) % WINDOWS
        still_behind = (lag > 1) | ((lag == 1) & (self._age >= WHOLE * self._window_steps))
        lags = received.heard & (window >= 0) & (window < WINDOWS) & (lag <= WINDOWS // 2) & still_behind
        word = self.window * self._levels + level
        self._flood.restart(lags & (word > self._flood.best), word)

    def _centre_on_window(self) -> None:
        """The seven numbers after a node's own count as later, and the seven before it as earlier."""
        self._flood.lowest = (self.window - WINDOWS // 2) % WINDOWS * self._levels

    def _end_window(self, ending: Bools, level: Ints) -> None:
        """Only a whole window replaces the last, or cut ones that add up to one, lest it stay for ever."""
        self._cut_short = np.where(ending, np.maximum(self._cut_short, level), self._cut_short)
        self._cut_steps = self._cut_steps + ending * self._age
        whole = ending & ((self._age >= WHOLE * self._window_steps) | (self._cut_steps >= self._window_steps))
        self._last_whole = np.where(whole, self._cut_short, self._last_whole)
        self._cut_short, self._cut_steps = self._cut_short * ~whole, self._cut_steps * ~whole
        self._age, self.ended_window = self._age * ~ending, ending

    def _enter_reading(self) -> None:
        self._centre_on_window()
        word = self.window * self._levels + self._reading
        self._flood.restart(word > self._flood.best, word)
        level = np.maximum(self._flood.best % self._levels, np.maximum(self._last_whole, self._cut_short))
        self.has_result, self.state = level != NOTHING, self._grid.value(np.maximum(level - 1, 0))
