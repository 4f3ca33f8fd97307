"""Spreads the highest word through a network, in value frames. docs/internals/rules.md has the rules."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, clip
from baseband.multitone.value_code import Decoding, rank
from sdr_node.modems.values import symbol_type

OWN_REPEATS, RELAY_REPEATS = 3, 1  # steps in which a node sends a new word for sure: its own, and one heard
EAGER, IDLE = 0.8, 0.3  # the most and the least chance to send after that
AFTER_AN_ECHO, AFTER_NO_ECHO = 0.6, 1.2  # times that chance, so it settles where a node mostly hears one
BACK_OFF_STEPS = 1  # for a node that sees by itself that it is behind
COMPLAINT_BACK_OFF_STEPS = 4  # for one that learns it from a complaint, whose sender must listen in between
COMPLAINT_CHANCE = 0.5  # so that a complainer hears every other frame
BOOST_AFTER_STEPS, BOOST_CHANCE = 4, 0.5  # news comes sooner from near neighbours, which a gain boost clips


class Flood:
    """best⁺ = max(best, the highest word decoded). All else only decides who sends, and so how soon it ends.

    Arrays have the shape of the first `words`, with a row for each node. Every entry is a flood of its own.
    They are replaced and never changed in place, so a shallow copy is a snapshot.
    """

    def __init__(self, words: Ints, highest_word: int) -> None:
        zeros: Ints = np.zeros(words.shape, dtype=np.int64)
        no: Bools = np.zeros(words.shape, dtype=bool)
        self._highest_word = highest_word
        self.best = words  # the highest word that the node knows
        self.lowest = zeros  # words are compared upwards from this one
        self.sending: Bools = ~no  # in the next frame
        self.boosting: Bools = no  # listens to it with more gain
        self._complaining: Bools = no  # sends `_prefix` in it, and not `best`
        self._prefix, self._known = zeros, zeros  # the top digits of the last frame, and how many
        self._age = zeros  # steps since `best` rose
        self._repeats = zeros + OWN_REPEATS  # the age up to which it is sent for sure
        self._chance: Floats = zeros + EAGER  # to send it after that
        self._back_off = zeros  # steps of silence left
        self._overload_prefix = zeros  # of the last frame that was too full to decode

    def symbols(self) -> NDArray[np.void]:
        """What each node would send next, with a lane for each column."""
        nodes = len(self.best)
        symbols = np.zeros(nodes, dtype=symbol_type(self.best.size // nodes))
        symbols["words"] = np.where(self._complaining, self._prefix, self.best).reshape(nodes, -1)
        symbols["active"] = self.sending.reshape(nodes, -1)
        symbols["flag"] = self._complaining.reshape(nodes, -1)
        symbols["digits"] = self._known.reshape(nodes, -1)
        symbols["lowest"] = self.lowest.reshape(nodes, -1)
        return symbols

    def _arrays(self) -> dict[str, NDArray[np.generic]]:
        return {name: array for name, array in vars(self).items() if isinstance(array, np.ndarray)}

    def take_from(self, other: "Flood", which: Bools) -> None:
        """Put these entries into the state that they have in `other`."""
        for name, array in other._arrays().items():
            setattr(self, name, np.where(which, array, getattr(self, name)))

    def part(self, places: Ints) -> "Flood":
        """A flood of the entries at these places in the flattened arrays."""
        part = copy(self)
        vars(part).update({name: array.take(places) for name, array in self._arrays().items()})
        return part

    def put(self, places: Ints, part: "Flood") -> None:
        """The reverse of `part`."""
        for name, array in part._arrays().items():
            whole = getattr(self, name).copy()
            whole.put(places, array)
            setattr(self, name, whole)

    def join_in(self, on_air: Bools) -> None:
        """Send in each lane whose node is on the air anyway, unless that lane backs off."""
        self.sending = self.sending | (on_air & (self._back_off == 0))

    def restart(self, rows: Bools, words: Ints) -> None:
        """These nodes begin anew, with a word of their own."""
        if rows.any():
            fresh = Flood(words, self._highest_word)
            fresh.lowest = self.lowest
            self.take_from(fresh, rows)

    def is_above(self, words: Ints) -> Bools:
        return rank(words, self.lowest) > rank(self.best, self.lowest)

    def hear(self, received: Decoding, draw: Floats, second_draw: Floats) -> Bools:
        """Take in a frame, and choose what to do in the next. Returns who had news. Draws lie in [0, 1)."""
        heard = received.heard & (received.word <= self._highest_word)
        news = heard & self.is_above(received.word)
        self.best = np.where(news, received.word, self.best)
        self._age = np.where(news, 0, self._age + 1)
        self._repeats = np.where(news, RELAY_REPEATS, self._repeats)
        self._back_off_when_behind(news, received)
        sends_word = (self._back_off == 0) & self._wants_to_send(news, heard, received, draw)
        self._complaining = ~sends_word & self._complains(received, second_draw)
        self.sending = sends_word | self._complaining
        self.boosting = self._boosts_gain(second_draw)
        self._prefix, self._known = received.prefix, received.known
        return news

    def _wants_to_send(self, news: Bools, heard: Bools, received: Decoding, draw: Floats) -> Bools:
        """Who would send its word in the next frame. `sending` is still that of the last."""
        self._yield_to_echoes(news, echoed=heard & (received.word == self.best) & ~received.overloaded)
        return self._announces() | (draw < self._chance)

    def _announces(self) -> Bools:
        """Who has a new word, which is sent for sure so that it moves one hop in every frame."""
        return self._age < self._repeats

    def _yield_to_echoes(self, news: Bools, echoed: Bools) -> None:
        """Update each node's chance to send.

        A silent node that hears its word from others sends less, as self-interference masks far nodes.
        """
        changed = np.where(echoed, AFTER_AN_ECHO, AFTER_NO_ECHO) * self._chance
        self._chance = np.where(news, EAGER, np.where(self.sending, self._chance, clip(changed, IDLE, EAGER)))

    def _back_off_when_behind(self, news: Bools, received: Decoding) -> None:
        """Start a back-off at the nodes that are behind, and count the others' down.

        When a frame is too full to decode, its top digits still show who is behind.
        """
        if not (received.overloaded | received.flagged | (self._back_off > 0)).any():
            return
        by_complaint = received.flagged & ~received.overloaded & ~self._complaining
        behind = (received.overloaded | by_complaint) & self.is_above(received.prefix)
        steps = np.where(by_complaint, COMPLAINT_BACK_OFF_STEPS, BACK_OFF_STEPS)
        left = np.maximum(self._back_off - 1, 0)
        self._back_off = np.where(behind, np.maximum(steps, left), ~news * left)

    def _complains(self, received: Decoding, draw: Floats) -> Bools:
        """Who complains of a lasting overload.

        Hidden nodes do not know that together they overload a third, so that one tells them.
        """
        if not received.overloaded.any():
            return received.overloaded
        stuck = received.overloaded & (received.prefix == self._overload_prefix)
        self._overload_prefix = np.where(received.overloaded, received.prefix, self._overload_prefix)
        return stuck & ~received.flagged & (draw < COMPLAINT_CHANCE)

    def _boosts_gain(self, draw: Floats) -> Bools:
        """Who listens with more gain: some silent nodes with no news.

        The gain lifts a far neighbour out of the noise.
        """
        return ~self.sending & (self._age >= BOOST_AFTER_STEPS) & (draw > 1 - BOOST_CHANCE)
