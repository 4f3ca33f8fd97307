"""A `Flood` for each element of a vector. A frame has lanes for a few, and the others wait their turn."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.arrays import Bools, Floats, Ints, hash64, in_any_element
from baseband.multitone.value_code import NO_WORD, Decoding
from sdr_node.config.protocol_setup import Setup
from sdr_node.modems.vectors import LaneDecoding, LaneModem
from sdr_node.protocols.half_duplex import flood_for


class LaneFloods:
    """One flood has a row for each node, turn and lane. A node's lanes share its random draws."""

    def __init__(self, words: Ints, setup: Setup) -> None:
        """`words` has shape (nodes, elements)."""
        assert setup.grid is not None
        (self._nodes, self._elements), self._lanes = words.shape, setup.lanes
        self._turn_count, self._key = setup.turns, setup.key
        places = setup.turns * self._lanes
        self._is_used = np.tile(np.arange(places) < self._elements, self._nodes)
        self._is_half_duplex = setup.duplex == "half"
        padded = np.pad(words, ((0, 0), (0, places - self._elements))).ravel()
        self._all = flood_for(replace(setup, index=setup.index.repeat(places)), padded, setup.grid.steps)

    @property
    def best(self) -> Ints:
        return self._all.best.reshape(self._nodes, -1)[:, : self._elements]

    @property
    def fingerprints(self) -> Ints:
        """Two vectors that differ have the same with a chance of 2⁻⁶⁴."""
        return hash64(self._key, np.arange(self._elements), self.best).sum(axis=1)

    def _rows(self, turns: Ints) -> Ints:
        """From the turn of each lane of each node, or of each node."""
        firsts = np.arange(self._nodes)[:, None] * self._turn_count + turns.reshape(self._nodes, -1)
        return (firsts * self._lanes + np.arange(self._lanes)).ravel()

    def _any(self, lanes: Bools) -> Bools:
        return in_any_element(lanes.reshape(self._nodes, -1))

    def _all_lanes(self, nodes: NDArray[Any]) -> NDArray[Any]:
        return nodes.repeat(self._lanes)

    def send(self, turns: Ints, eager: Bools | None = None) -> tuple[NDArray[np.void], Bools, Bools]:
        """Each node's symbol for its turn, whether it sends it, and whether it listens with more gain.

        A node that is `eager` has another reason to be on the air, and sends in each lane that does not rest.
        """
        rows = self._rows(turns)
        self._turns, self._flood = turns, self._all.rows(rows)
        flood, used = self._flood, self._is_used[rows]
        if eager is not None:
            flood.join_in(self._all_lanes(eager))
        self._sending = self._any(flood.sending & used)
        if self._is_half_duplex:  # a sender is deaf in every lane, so it may as well use them all
            flood.join_in(self._all_lanes(self._sending))
        lanes = flood.symbols().reshape(self._nodes, -1)
        symbols = np.zeros(self._nodes, dtype=LaneModem.symbol_for(self._lanes))
        symbols["words"], symbols["digits"], symbols["flag"] = lanes["word"], lanes["digits"], lanes["flag"]
        symbols["lit"], symbols["turn"] = (flood.sending & used).reshape(self._nodes, -1), turns
        return symbols, self._sending, ~self._sending & self._any(flood.boosting & used)

    def hear(self, received: LaneDecoding, acting: Bools, draw: Floats, second_draw: Floats) -> Bools:
        """Of the frame that `send` began, for the nodes that are `acting`. Returns who had news."""
        named = ((own.name, getattr(received, own.name)) for own in fields(Decoding))
        lanes = Decoding(**{name: own.ravel() for name, own in named if own is not None})
        acts, draws = self._all_lanes(acting), (self._all_lanes(draw), self._all_lanes(second_draw))
        rows = self._rows(self._turns)
        news = self._flood.hear(replace(lanes, heard=lanes.heard & self._is_used[rows]), *draws)
        if self._is_half_duplex:  # a node that has sent listens next, in all of its lanes
            self._flood.sending = self._flood.sending & ~self._all_lanes(self._sending)
        self._all.put(rows[acts], self._flood.rows(acts))
        turns = received.other_turn.ravel()
        elsewhere = acts & (lanes.other != NO_WORD) & (turns != self._all_lanes(self._turns))
        if elsewhere.any():
            news = news | self._hear_other_turns(lanes, turns, elsewhere & (turns < self._turn_count), draws)
        return self._any(news & acts)

    def _hear_other_turns(
        self, lanes: Decoding, turns: Ints, heard: Bools, draws: tuple[Floats, ...]
    ) -> Bools:
        """Nodes with no common rounds are at different turns."""
        rows, no = self._rows(np.where(heard, turns, 0)), np.zeros_like(heard)
        other = replace(lanes, word=lanes.other, heard=heard & self._is_used[rows], crowded=no, flagged=no)
        flood = self._all.rows(rows)
        news = flood.hear(other, *draws)
        self._all.put(rows[news], flood.rows(news))
        return news
