"""Floods a vector, with one `Flood` entry for each element.

A word is the whole number that stands for an element's value on the air. A frame has a few lanes, each of
which carries one word. A longer vector takes several frames, and a turn says which elements a frame has.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64, in_any_element
from baseband.multitone.value_code import NO_WORD
from sdr_node.config.protocol_setup import Setup
from sdr_node.modems.values import LaneDecoding
from sdr_node.protocols.flooding.flood import Flood
from sdr_node.protocols.flooding.half_duplex import flood_for


class LaneFloods:
    """The floods of all elements of all nodes. A node's lanes share its random draws, and its radio.

    In each round, `send` is called once and then `hear` once.
    """

    def __init__(self, words: Ints, setup: Setup, late: Bools | None = None, over_hops: bool = False) -> None:
        """`words` has shape (nodes, elements). Nodes that are `late` are silent until their first step."""
        assert setup.grid is not None
        (self._nodes, self._elements), self._lanes = words.shape, setup.lanes
        self._turn_count, self._key, self._is_half_duplex = setup.turns, setup.key, setup.duplex == "half"
        columns = np.arange(setup.turns * setup.lanes)
        padded = np.zeros((self._nodes, len(columns)), dtype=np.int64)
        padded[:, : self._elements] = words
        self._all = flood_for(setup, padded, setup.grid.steps, over_hops)
        self._is_used = np.tile(columns < self._elements, (self._nodes, 1))
        if late is not None:
            self._all.sending = self._all.sending & ~(late[:, None] & (columns < setup.lanes))

    @property
    def best(self) -> Ints:
        """The highest word that each node knows for each element."""
        return self._all.best[:, : self._elements]

    @property
    def fingerprints(self) -> Ints:
        """A hash of each node's `best`. Two vectors that differ have the same with a chance of 2⁻⁶⁴."""
        return hash64(self._key, np.arange(self._elements), self.best).sum(axis=1)

    def raise_first(self, words: Ints) -> None:
        """Take these words for the first element, where they are higher. Call it only on news."""
        best = self._all.best.copy()
        best[:, 0] = np.maximum(best[:, 0], words)
        self._all.best = best

    def _places(self, turns: Ints) -> Ints:
        """Where the lanes lie in the flattened arrays, from the turn of each node or of each lane."""
        firsts = np.arange(self._nodes)[:, None] * self._turn_count + turns.reshape(self._nodes, -1)
        return firsts * self._lanes + np.arange(self._lanes)

    def _at(self, turns: Ints) -> tuple[Flood, Bools]:
        """A copy of these turns' floods, and whether each lane has an element. Both are (nodes, lanes)."""
        if self._turn_count == 1:
            return copy(self._all), self._is_used
        places = self._places(turns)
        return self._all.part(places), self._is_used.take(places)

    def _keep(self, turns: Ints, flood: Flood, which: Bools) -> None:
        """The reverse of `_at`, for the nodes or lanes in `which`. The others stay as they were."""
        if not which.all():
            flood.take_from(self._at(turns)[0], ~which)
        if self._turn_count == 1:
            self._all = flood
        else:
            self._all.put(self._places(turns), flood)

    def send(self, turns: Ints, eager: Bools | None = None) -> tuple[NDArray[np.void], Bools, Bools]:
        """Each node's symbol for its turn, whether it sends it, and whether it listens with more gain.

        `eager` marks the nodes that have another reason to be on the air. Such a node sends in each lane that
        is not backing off.
        """
        flood, used = self._at(turns)
        if eager is not None:
            flood.join_in(eager[:, None])
        sending = in_any_element(flood.sending & used)
        if self._is_half_duplex:  # a sender is deaf in every lane, so it may as well use them all
            flood.join_in(sending[:, None])
        symbols = flood.symbols()
        symbols["active"], symbols["turn"] = flood.sending & used, turns
        self._on_air = turns, flood, used, sending
        return symbols, sending, ~sending & in_any_element(flood.boosting & used)

    def hear(self, received: LaneDecoding, acting: Bools, draw: Floats, second_draw: Floats) -> Bools:
        """Take in the frame that `send` began, at the nodes that are `acting`. Returns who had news."""
        turns, flood, used, sending = self._on_air
        acts, draws = acting[:, None], [self._in_each_lane(draw), self._in_each_lane(second_draw)]
        padded = self._elements % self._lanes > 0
        news = flood.hear(replace(received, heard=received.heard & used) if padded else received, *draws)
        if self._is_half_duplex:
            self._listen_in_all_lanes(flood, sending)
        self._keep(turns, flood, acts)
        if received.other_turn is not None:
            is_elsewhere = (received.other_turn != turns[:, None]) & (received.other_turn < self._turn_count)
            if (heard := acts & (received.other != NO_WORD) & is_elsewhere).any():
                news = news | self._hear_other_turns(
                    received, heard, np.where(heard, received.other_turn, 0), draws
                )
        return in_any_element(news) & acting

    def _listen_in_all_lanes(self, flood: Flood, sent: Bools) -> None:
        """Keep all lanes of a node silent in the next frame if it has sent in any, since it listens then."""
        if self._lanes > 1:
            flood.sending = flood.sending & ~sent[:, None]

    def _in_each_lane(self, draw: Floats) -> Floats:
        return draw[:, None].repeat(self._lanes, axis=1)

    def _hear_other_turns(
        self, received: LaneDecoding, heard: Bools, turns: Ints, draws: list[Floats]
    ) -> Bools:
        """Take in words that were sent in a turn other than the listener's, and return which lanes had news.

        Nodes with no common rounds may be at different turns, so a neighbour may send other elements.
        """
        (flood, used), no = self._at(turns), np.zeros_like(heard)
        other = replace(received, word=received.other, heard=heard & used, overloaded=no, flagged=no)
        news = flood.hear(other, *draws)
        self._keep(turns, flood, news)
        return news
