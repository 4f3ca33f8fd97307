"""Spreads the highest word through a network, in value frames. docs/internals/rules.md has the rules."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, clip
from baseband.multitone.value_code import Decoding, rank
from sdr_node.modems.values import ValueModem

OWN_REPEATS, RELAY_REPEATS = 3, 1  # steps in which a node sends a new word for sure: its own, and one heard
EAGER, IDLE = 0.8, 0.3  # the most and the least chance to send after that
AFTER_AN_ECHO, AFTER_NO_ECHO = 0.6, 1.2  # times that chance, so it settles where a node mostly hears one
REST_STEPS = 1  # for a node that sees itself that it is behind
TOLD_REST_STEPS = 4  # for one that is told so, since the complainer has to listen in between
COMPLAINT_CHANCE = 0.5  # so that a complainer hears every other frame
STRAIN_AFTER_STEPS, STRAIN_CHANCE = 4, 0.5  # news comes sooner from near neighbours, which boosting clips


class Flood:
    """best⁺ = max(best, the highest word decoded). All else only decides who sends, and so how soon it ends.

    Arrays have shape (nodes,). They are replaced and never changed in place, so a shallow copy is a snapshot.
    """

    def __init__(self, words: Ints, highest_word: int) -> None:
        zeros: Ints = np.zeros(len(words), dtype=np.int64)
        no: Bools = np.zeros(len(words), dtype=bool)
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
        self._rest = zeros  # steps of silence left
        self._crowd_prefix = zeros  # of the last frame that was too full to decode

    def symbols(self) -> NDArray[np.void]:
        symbols = np.zeros(len(self.best), dtype=ValueModem.symbol)
        symbols["word"] = np.where(self._complaining, self._prefix, self.best)
        symbols["digits"], symbols["flag"], symbols["lowest"] = self._known, self._complaining, self.lowest
        return symbols

    def take_rows(self, other: "Flood", rows: Bools) -> None:
        """Put these nodes into the state that they have in `other`."""
        for name, array in vars(other).items():
            if isinstance(array, np.ndarray):
                setattr(self, name, np.where(rows, array, getattr(self, name)))

    def rows(self, rows: Ints | Bools) -> "Flood":
        """A flood of these rows alone."""
        part = copy(self)
        vars(part).update(
            {name: own[rows] for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        )
        return part

    def put(self, rows: Ints, part: "Flood") -> None:
        """The reverse of `rows`."""
        for name, array in vars(part).items():
            if isinstance(array, np.ndarray):
                whole = getattr(self, name).copy()
                whole[rows] = array
                setattr(self, name, whole)

    def join_in(self, on_air: Bools) -> None:
        """For a lane whose node is on the air anyway: it sends too, unless it rests."""
        self.sending = self.sending | (on_air & (self._rest == 0))

    def restart(self, rows: Bools, words: Ints) -> None:
        """These nodes begin anew, with a word of their own."""
        if rows.any():
            fresh = Flood(words, self._highest_word)
            fresh.lowest = self.lowest
            self.take_rows(fresh, rows)

    def is_above(self, words: Ints) -> Bools:
        return rank(words, self.lowest) > rank(self.best, self.lowest)

    def hear(self, received: Decoding, draw: Floats, second_draw: Floats) -> Bools:
        """Take in a frame, and choose what to do in the next. Returns who had news. Draws lie in [0, 1)."""
        heard = received.heard & (received.word <= self._highest_word)
        news = heard & self.is_above(received.word)
        self.best = np.where(news, received.word, self.best)
        self._age, self._repeats = (
            np.where(news, 0, self._age + 1),
            np.where(news, RELAY_REPEATS, self._repeats),
        )
        self._rest_when_behind(news, received)
        tells = (self._rest == 0) & self._wants_to_tell(news, heard, received, draw)
        self._complaining = ~tells & self._complains(received, second_draw)
        self.sending = tells | self._complaining
        self.boosting = self._strains(second_draw)
        self._prefix, self._known = received.prefix, received.known
        return news

    def _wants_to_tell(self, news: Bools, heard: Bools, received: Decoding, draw: Floats) -> Bools:
        """Who would send its word in the next frame. `sending` is still that of the last."""
        self._yield_to_echoes(news, echoed=heard & (received.word == self.best) & ~received.crowded)
        return self._announces() | (draw < self._chance)

    def _announces(self) -> Bools:
        """A new word is sent for sure, so that it moves one hop in every frame."""
        return self._age < self._repeats

    def _yield_to_echoes(self, news: Bools, echoed: Bools) -> None:
        """A silent node that hears its word from others sends less, and so hears what its leak would mask."""
        changed = np.where(echoed, AFTER_AN_ECHO, AFTER_NO_ECHO) * self._chance
        self._chance = np.where(news, EAGER, np.where(self.sending, self._chance, clip(changed, IDLE, EAGER)))

    def _rest_when_behind(self, news: Bools, received: Decoding) -> None:
        """When a frame is too full to decode, its top digits still show who is behind, and those rest."""
        if not (received.crowded | received.flagged | (self._rest > 0)).any():
            return
        told = received.flagged & ~received.crowded & ~self._complaining
        behind = (received.crowded | told) & self.is_above(received.prefix)
        left = np.maximum(self._rest - 1, 0)
        self._rest = np.where(
            behind, np.maximum(np.where(told, TOLD_REST_STEPS, REST_STEPS), left), ~news * left
        )

    def _complains(self, received: Decoding, draw: Floats) -> Bools:
        """Nodes that cannot hear each other do not know that they crowd a third, so that one tells them."""
        if not received.crowded.any():
            return received.crowded
        stuck = received.crowded & (received.prefix == self._crowd_prefix)
        self._crowd_prefix = np.where(received.crowded, received.prefix, self._crowd_prefix)
        return stuck & ~received.flagged & (draw < COMPLAINT_CHANCE)

    def _strains(self, draw: Floats) -> Bools:
        """A silent node with no news listens with more gain, which lifts a far neighbour out of the noise."""
        return ~self.sending & (self._age >= STRAIN_AFTER_STEPS) & (draw > 1 - STRAIN_CHANCE)
