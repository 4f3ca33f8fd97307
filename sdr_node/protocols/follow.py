"""`follow`: a maximum that can fall, with no common clock. docs/internals/rules.md has the rules."""

from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints
from baseband.multitone.value_code import Decoding
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Rules
from sdr_node.errors import RuleError
from sdr_node.modems.values import LaneDecoding, ValueModem
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.flooding.half_duplex import flood_for
from sdr_node.protocols.flooding.hopping import Hopping
from sdr_node.protocols.flooding.steps import flood_draws, spare_draw, takes_a_step
from sdr_node.protocols.traits import StateKind

WINDOWS = 15  # numbers before they wrap. Odd, so that of two, one is always the later; one more base-16 digit
DEFAULT_WINDOW_STEPS = 48  # six for each hop of a network that is eight across
LEAST_WINDOW_STEPS, MOST_WINDOW_STEPS = 4, 10**6
WHOLE = 0.5  # of its steps: a window that ends sooner was cut short, and may lack the maximum
NOTHING = 0  # the level of a node with no reading; the grid's points are the levels from 1

PROTEST_AFTER = 2  # windows in a row that were too fast. A single one is two groups that meet
STRETCH, MOST_STRETCH = 2.0, 8.0  # times as long: a window after a protest, and at most
FIRST_SHRINK, LEAST_SHRINK = 0.4, 0.02
"""A window without a protest makes the next one shorter by such a share, so that windows recover when a slow
node leaves. Each protest halves the share, so that they settle while it stays."""
DOUBT_WINDOWS = 2  # after a troubled one, whose level stays in the result for so long
LEAP_CHANCE = 0.1  # in each step. Round a ring, nodes that all leapt at once would stay as far apart
STAND_CHANCE = 0.02  # in each window of a chase. If many nodes stood at once, they would keep it going


def levels_of(grid: Grid) -> int:
    """The number of levels: NOTHING, the grid's points, and above them all a protest."""
    return grid.steps + 3


class WindowModem(ValueModem):
    """The modem of `follow`. Its words are longer and have another salt, so no other protocol reads them."""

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

    Arrays are replaced and never changed in place, so a shallow copy is a snapshot.
    """

    modem = WindowModem
    default_steps = 2**16 - 1
    state_kind = StateKind.EXACT_COPY
    option_names, setup_keys = ("window",), ()

    def __init__(self, values: Floats, setup: Setup) -> None:
        super().__init__(values, setup)
        assert setup.grid is not None
        self._grid, self._levels = setup.grid, levels_of(setup.grid)
        self._protest = self._levels - 1  # the level that says: these windows are too fast for someone
        self._window_steps = int(setup.options.get("window", DEFAULT_WINDOW_STEPS))
        zeros: Ints = np.zeros(len(values), dtype=np.int64)
        no: Bools = np.zeros(len(values), dtype=bool)
        self._flood = flood_for(setup, zeros, WINDOWS * self._levels - 1)
        self._hopping = Hopping(len(values))
        self._reading = zeros  # the level of the node's latest
        self._newcomer: Bools = no  # has yet to learn the others' window, and is silent meanwhile
        self._age = zeros  # steps in this window
        self._length: Floats = zeros + float(self._window_steps)  # after which it opens the next
        self._shrink: Floats = zeros + FIRST_SHRINK
        self._last_whole = zeros  # the highest level of the last whole window
        self._since_whole = zeros  # the highest since then, this window's included
        self._cut_steps = zeros  # of the windows since then that were cut short
        self._cuts = zeros  # windows in a row that were
        self._heard_laggard: Bools = no  # in this window
        self._heard_deaf_laggard: Bools = no  # and as late as in its second half
        self._too_fast = (
            zeros  # windows in a row that were cut short or had a laggard, since the last protest
        )
        self._standing: Bools = no  # joins no other window until its own is up
        self._doubts = zeros  # windows that must yet end well before it is sure again
        self.has_result: Bools = no  # False while nobody has had a reading
        self.ended_window: Bools = no  # in the last step
        self.holding = ~self._acts(frame=-1)
        self.offer(values, ~no)

    @classmethod
    def grid_for(cls, rules: Rules) -> Grid:
        window = rules.options.get("window", DEFAULT_WINDOW_STEPS)
        if isinstance(window, str) or window % 1 or not LEAST_WINDOW_STEPS <= window <= MOST_WINDOW_STEPS:
            raise RuleError(
                f"`options.window` is {window}. Give a whole number of steps from {LEAST_WINDOW_STEPS} to "
                f"{MOST_WINDOW_STEPS:,}.",
                ("options",),
            )
        grid = super().grid_for(rules)
        assert grid is not None
        # One choice more than there are windows leaves room for NOTHING and the protest.
        grid.check_room((WINDOWS + 1) * (rules.count if rules.winner else 1), "the window's number")
        return grid

    @classmethod
    def takes_pace(cls) -> bool:
        return True

    @property
    def window(self) -> Ints:
        return self._flood.best // self._levels

    @property
    def _level(self) -> Ints:
        return self._flood.best % self._levels

    @property
    def _in_second_half(self) -> Bools:
        return self._age >= WHOLE * self._window_steps

    def offer(self, values: Floats, valid: Bools) -> None:
        """The nodes' latest readings. One that has none still relays the others'."""
        self._reading = np.where(valid, self._grid.index(values) + 1, NOTHING)
        if self.round == 0:  # the value that it began with has reached nobody, and may be a stand-in
            self._flood.restart(~valid, self.window * self._levels)
            self._since_whole = np.where(valid, self._since_whole, NOTHING)
        self._raise_to(self._reading, ~self.holding)
        self._show_result()

    def restart(self, rows: Bools) -> None:
        """These nodes forget all that they have heard, and come back as newcomers."""
        self._flood.restart(rows, np.zeros_like(self._age))
        self._newcomer, self._standing = self._newcomer | rows, self._standing & ~rows
        for name in ("_age", "_last_whole", "_since_whole", "_cut_steps", "_cuts", "_too_fast"):
            setattr(self, name, np.where(rows, 0, getattr(self, name)))
        self._raise_to(self._reading, rows)
        self._show_result()

    def send(self) -> tuple[NDArray[np.void], Bools]:
        symbols = self._flood.symbols()
        symbols["pattern"] = self._hopping.patterns
        return symbols, self._flood.sending & ~self._newcomer

    def update(self, received: LaneDecoding) -> None:
        before, flood_before = copy(self), copy(self._flood)
        self._take_step(received.first_lane())
        self.holding = ~self._acts(self.round)
        if self.holding.any():
            self._undo_step(before)
            self._flood.take_from(flood_before, self.holding)
        self._hopping.step(received, ~self.holding)
        self.boosting = self._flood.boosting
        self._show_result()

    def _acts(self, frame: int) -> Bools:
        return takes_a_step(self.setup, frame)

    def _undo_step(self, before: "Follow") -> None:
        for name, array in vars(before).items():
            if isinstance(array, np.ndarray) and name != "holding":
                setattr(self, name, np.where(self.holding, array, getattr(self, name)))
        self.ended_window = self.ended_window & ~self.holding

    def _take_step(self, received: Decoding) -> None:
        self._join_as_newcomer(received)
        leaps = self._leaps(self._take_from_laggards(received))
        window, level = self.window, self._level
        self._flood.hear(self._unless_standing(received), *flood_draws(self.setup, self.round))
        self._age = self._age + 1
        joined = self.window != window
        level = np.where(joined, level, self._level)
        self._note(level)
        self.ended_window = joined | self._open_when_due(~joined, leaps)
        if self.ended_window.any():
            self._end_window(self.ended_window, protested=level == self._protest)
        self._raise_to(self._reading, ~np.zeros_like(joined))
        self._raise_to(np.full_like(level, self._protest), self._too_fast >= PROTEST_AFTER)

    def _join_as_newcomer(self, received: Decoding) -> None:
        """Let each newcomer take the first window number that it hears.

        A number of its own might cut a window short.
        """
        joining = self._newcomer & received.heard & (received.word < WINDOWS * self._levels)
        self._flood.restart(joining, received.word)
        self._newcomer, self._age = self._newcomer & ~joining, np.where(joining, 0, self._age)
        self._centre_on_window()

    def _centre_on_window(self) -> None:
        """Centre the order of window numbers on each node's own.

        The seven numbers after a node's own count as later, and the seven before it as earlier.
        """
        self._flood.lowest = (self.window - WINDOWS // 2) % WINDOWS * self._levels

    def _take_from_laggards(self, received: Decoding) -> Ints:
        """Take a lagging sender's level as a reading, and return its lag in windows; 0 for no laggard.

        A sender that does not hear this node never joins its window. Any neighbour lags for a few steps as a
        window opens, and is passed over then: if its old level counted, no result would fall.
        """
        window, level = np.divmod(received.other, self._levels)
        lag = (self.window - window) % WINDOWS
        still_behind = (lag > 1) | ((lag == 1) & self._in_second_half)
        is_word = received.heard & (window >= 0) & (window < WINDOWS)
        lags = is_word & (lag <= WINDOWS // 2) & still_behind
        self._heard_laggard = self._heard_laggard | lags
        self._heard_deaf_laggard = self._heard_deaf_laggard | (lags & self._in_second_half)
        self._raise_to(level, lags & (level != self._protest))
        return np.where(lags, lag, 0)

    def _leaps(self, lag: Ints) -> Bools:
        """Which nodes leap ahead, by chance, to meet a laggard that stays behind.

        Window numbers cannot go back, but from seven windows further on, the laggard counts as later.
        """
        stays_behind = (lag > 1) & self._in_second_half
        return stays_behind & (spare_draw(self.setup, self.round) < LEAP_CHANCE)

    def _unless_standing(self, received: Decoding) -> Decoding:
        elsewhere = received.word // self._levels != self.window
        return replace(received, heard=received.heard & ~(self._standing & elsewhere))

    def _open_when_due(self, stayed: Bools, leaps: Bools) -> Bools:
        due = stayed & (leaps | (self._age >= self._length))
        self._flood.restart(due, (self.window + np.where(leaps, WINDOWS // 2, 1)) % WINDOWS * self._levels)
        self._newcomer, self._standing = self._newcomer & ~due, self._standing & ~due
        return due

    def _end_window(self, ending: Bools, protested: Bools) -> None:
        cut_short = ending & (self._age < WHOLE * self._window_steps)
        self._forget(ending & ~protested, cut_short)
        self._pace_windows(ending, cut_short, protested)
        self._stand_in_a_chase(ending, cut_short)
        self._doubt(ending, troubled=cut_short | protested | self._heard_laggard)
        self._age, self._heard_laggard = np.where(ending, 0, self._age), self._heard_laggard & ~ending
        self._heard_deaf_laggard = self._heard_deaf_laggard & ~ending

    def _forget(self, ending: Bools, cut_short: Bools) -> None:
        """Replace the last window's level at the nodes whose window is `ending` whole.

        Windows that were cut short count once they add up to a whole one, lest an old level stay for ever.
        """
        self._cut_steps = np.where(ending, self._cut_steps + self._age, self._cut_steps)
        whole = ending & (~cut_short | (self._cut_steps >= self._window_steps))
        self._last_whole = np.where(whole, self._since_whole, self._last_whole)
        self._since_whole = np.where(whole, NOTHING, self._since_whole)
        self._cut_steps = np.where(whole, 0, self._cut_steps)

    def _pace_windows(self, ending: Bools, cut_short: Bools, protested: Bools) -> None:
        """Adjust the length of each node's next window, and count the signs that the node is too fast.

        The fastest node opens every window. After a protest, all that kept up with that node wait longer.
        """
        too_fast = np.where((cut_short | self._heard_laggard) & ~protested, self._too_fast + 1, 0)
        # This node has passed the laggard's old level on as a new one. Only a protest tells the others.
        too_fast = np.where(self._heard_deaf_laggard & ~protested, PROTEST_AFTER, too_fast)
        self._too_fast = np.where(ending, too_fast, self._too_fast)
        stretches = ending & protested & ~cut_short
        shrink = np.where(self._length > self._window_steps, self._shrink, FIRST_SHRINK)
        self._shrink = np.where(stretches, np.maximum(shrink / 2, LEAST_SHRINK), self._shrink)
        change = np.where(stretches, STRETCH, 1 - self._shrink)
        length = np.clip(change * self._length, self._window_steps, MOST_STRETCH * self._window_steps)
        self._length = np.where(ending, length, self._length)

    def _stand_in_a_chase(self, ending: Bools, cut_short: Bools) -> None:
        """Let a node stand still, by chance, once its windows are cut short again and again.

        Round a ring, each number can be later than the next, for ever. A node that stands absorbs the
        numbers.
        """
        self._cuts = np.where(ending, np.where(cut_short, self._cuts + 1, 0), self._cuts)
        chased = ending & (self._cuts >= WINDOWS)
        self._standing = self._standing | (chased & (spare_draw(self.setup, self.round) < STAND_CHANCE))

    def _doubt(self, ending: Bools, troubled: Bools) -> None:
        doubts = np.where(troubled, DOUBT_WINDOWS, np.maximum(self._doubts - 1, 0))
        self._doubts = np.where(ending, doubts, self._doubts)

    def _raise_to(self, level: Ints, rows: Bools) -> None:
        """These nodes spread this level in their window, if it is higher than what they know."""
        self._centre_on_window()
        self._flood.restart(rows & (level > self._level), self.window * self._levels + level)
        self._note(self._level)

    def _note(self, level: Ints) -> None:
        self._since_whole = np.where(
            level == self._protest, self._since_whole, np.maximum(self._since_whole, level)
        )

    def _show_result(self) -> None:
        """Set each node's `state`, `has_result` and `sure`.

        A node is sure unless it has a sign that its result may be more than two windows old.
        """
        level = np.maximum(self._reading, np.maximum(self._last_whole, self._since_whole))
        self.has_result, self.state = level != NOTHING, self._grid.value(np.maximum(level - 1, 0))
        troubled = (self._doubts > 0) | self._heard_laggard | self._standing | (self._level == self._protest)
        stretched = self._length > self._window_steps
        self.sure = self.has_result & ~self._newcomer & ~troubled & ~stretched
