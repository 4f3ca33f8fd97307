"""The ACKs that each node has gathered from those who hold the same state as itself."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from baseband.arrays import Bools, Ints
from baseband.multitone.slots import MAX_SLOTS

ALL_ACKS = 0b01  # the first slot of a frame: "I have heard everyone"
LAST_BLOCK = 0b10  # the second: "I have heard all of the block before this one"
FIRST_ACK = 2  # the slot of a block's first node
BLOCK = MAX_SLOTS - FIRST_ACK  # the most ACKs in one frame


def blocks_for(count: int) -> int:
    """The frames that the ACKs of so many nodes fill."""
    return -(-count // BLOCK)


def lacks_some(heard: Ints, word: Ints) -> Bools:
    """Whether each node has heard ACKs, but not all of those in its own `word`."""
    return (heard > 0) & (heard & ALL_ACKS == 0) & (heard & word != word)


class Acks:
    """The ACKs that each node has heard since its state last rose, and whether it has `proved` that state.

    `_heard` and `_last_sent` have shape (nodes, blocks), and hold slots as bits.
    """

    def __init__(self, index: Ints, count: int) -> None:
        self.blocks = blocks_for(count)
        self._count, self._block_size = count, -(-count // self.blocks)
        self.slots = FIRST_ACK + self._block_size
        self._self_acks = self._ack_of_each(index)
        self._expected = self._acks_of_all(np.arange(count))  # all but those of lost nodes
        self._heard = self._self_acks.copy()
        self._last_sent = np.zeros_like(self._self_acks)
        self.proved: Bools = np.zeros(len(index), dtype=bool)

    def _ack_of_each(self, index: Ints) -> Ints:
        """The ACK of each of these nodes, (nodes, blocks)."""
        block, place = np.divmod(index, self._block_size)
        return (block[:, None] == np.arange(self.blocks)) * (1 << FIRST_ACK + place)[:, None]

    def _acks_of_all(self, index: Ints) -> Ints:
        """The ACKs of these nodes together, (blocks,)."""
        block, place = np.divmod(index, self._block_size)
        acks = np.zeros(self.blocks, dtype=np.int64)
        np.bitwise_or.at(acks, block, 1 << FIRST_ACK + place)
        return acks

    def forget(self, nodes: Bools) -> None:
        """Drop the ACKs that these nodes have heard, since ACKs for one state say nothing of another."""
        self._heard[nodes], self._last_sent[nodes] = self._self_acks[nodes], 0

    def excuse(self, absent: Sequence[int]) -> None:
        """Begin anew without these nodes: one of them may have handed on a higher value as it left."""
        self._expected = self._acks_of_all(np.setdiff1d(np.arange(self._count), absent))
        self.forget(np.ones_like(self.proved))

    def confirming(self, node: int) -> list[int]:
        """The places of those whose ACKs this node of the batch has, with its own."""
        heard = self._expected if self.proved[node] else self._heard[node]
        return self._places_in(heard)

    def _places_in(self, acks: Ints) -> list[int]:
        return np.flatnonzero((self._ack_of_all & acks).any(axis=1)).tolist()

    @cached_property
    def _ack_of_all(self) -> Ints:
        return self._ack_of_each(np.arange(self._count))

    def vouches_for_self(self, word: Ints) -> Bools:
        """Whether a word of the first block has each node's own ACK, or a proof that needed it."""
        return word & (self._self_acks[:, 0] | ALL_ACKS) > 0

    def has_sent(self) -> Bools:
        """Who has sent ACKs since its state last rose."""
        return np.asarray(self._last_sent.any(axis=1))

    def _is_full(self, block: int) -> Bools:
        return self._heard[:, block] & self._expected[block] == self._expected[block]

    def word(self, block: int = 0) -> Ints:
        """The slots that each node would send. One stands for a full block, or for all, at full power."""
        acks = self._heard[:, block] * ~self._is_full(block)
        return np.where(self.proved, ALL_ACKS, acks | LAST_BLOCK * self._is_full(block - 1))

    def note_sent(self, sending: Bools, word: Ints, block: int = 0) -> None:
        self._last_sent[sending, block] = word[sending]

    def has_news(self, word: Ints, block: int = 0) -> Bools:
        """Who has not sent this word yet. News is sent for sure, so that it moves one hop in every turn."""
        return word != self._last_sent[:, block]

    def add(self, word: Ints, block: int = 0) -> Bools:
        """Take in the slots that each node has heard. Returns who had news: an ACK, or that all are there."""
        before = self._heard.copy()
        self._heard[:, block] |= word & self._expected[block]
        self._heard[word & LAST_BLOCK > 0, block - 1] |= self._expected[block - 1]
        everyone = (self._heard & self._expected == self._expected).all(axis=1)
        proving = ~self.proved & (everyone | (word & ALL_ACKS > 0))
        self.proved = self.proved | proving
        return proving | (self._heard != before).any(axis=1)
