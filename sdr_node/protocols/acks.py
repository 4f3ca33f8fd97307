"""The proof of `exact` and of `async`: each node gathers the seats of all who hold the same value."""

from collections.abc import Sequence

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from baseband.multitone.slots import MAX_SLOTS

ALL_ACKS, LAST_PAGE = 0b01, 0b10  # the first two slots: "I have heard everyone", "and all of the last page"
FIRST_ACK = 2
PAGE = MAX_SLOTS - FIRST_ACK  # the most seats in one frame

REPEAT_CHANCES = (0.5, 0.25, 0.125)  # turn by turn, without news; the lower ones let a cluster fall silent
STRAIN_FROM_TURN = 2  # a kind network is done before
PLAIN_EVERY = 4  # turns, a silent node listens at its usual gain, as boosting clips a near neighbour


def pages_for(count: int) -> int:
    return -(-count // PAGE)


class Seats:
    """The seats that each node has heard since its value last rose, and whether it has `passed`.

    `_seats` and `_told` have shape (nodes, pages) and hold slots as bits. The other arrays are (nodes,).
    """

    def __init__(self, index: Ints, count: int) -> None:
        self.pages = pages_for(count)
        self._count, self._page_size = count, -(-count // self.pages)
        self.slots = FIRST_ACK + self._page_size
        self._own = self._seats_of(index)
        self._expected = self._page_seats(np.arange(count))  # (pages,): all but those of lost nodes
        self._seats = self._own.copy()
        self._told = np.zeros_like(self._own)  # the word that it last sent for each page
        self.passed: Bools = np.zeros(len(index), dtype=bool)

    def _seats_of(self, index: Ints) -> Ints:
        page, seat = np.divmod(index, self._page_size)
        return (page[:, None] == np.arange(self.pages)) * (1 << FIRST_ACK + seat)[:, None]

    def _page_seats(self, index: Ints) -> Ints:
        """The seats of these nodes together, (pages,)."""
        page, seat = np.divmod(index, self._page_size)
        seats = np.zeros(self.pages, dtype=np.int64)
        np.bitwise_or.at(seats, page, 1 << FIRST_ACK + seat)
        return seats

    def forget(self, nodes: Bools) -> None:
        """Seats that were heard under one value say nothing of another."""
        self._seats[nodes], self._told[nodes] = self._own[nodes], 0

    def excuse(self, absent: Sequence[int]) -> None:
        """Begin anew without these nodes: one of them may have handed on a higher value as it left."""
        self._expected = self._page_seats(np.setdiff1d(np.arange(self._count), absent))
        self.forget(np.ones_like(self.passed))

    def lacking(self, node: int) -> list[int]:
        """The places of those whose seats this node of the batch still waits for."""
        unheard = self._expected & ~self._seats[node] * ~self.passed[node]
        return np.flatnonzero((self._seats_of(np.arange(self._count)) & unheard).any(axis=1)).tolist()

    def _is_full(self, page: int) -> Bools:
        return self._seats[:, page] & self._expected[page] == self._expected[page]

    def word(self, page: int = 0) -> Ints:
        """What each node would light. One slot stands for a full page, or for all, and gets all the power."""
        seats = self._seats[:, page] * ~self._is_full(page)
        return np.where(self.passed, ALL_ACKS, seats | LAST_PAGE * self._is_full(page - 1))

    def note_told(self, sending: Bools, word: Ints, page: int = 0) -> None:
        self._told[sending, page] = word[sending]

    def has_news(self, word: Ints, page: int = 0) -> Bools:
        """News is sent for sure, so that it moves one hop in every turn."""
        return word != self._told[:, page]

    def add(self, word: Ints, page: int = 0) -> Bools:
        """The slots that each node has heard. Returns who has had news: a seat, or that all are there."""
        before = self._seats.copy()
        self._seats[:, page] |= word & self._expected[page]
        self._seats[word & LAST_PAGE > 0, page - 1] |= self._expected[page - 1]
        everyone = (self._seats & self._expected == self._expected).all(axis=1)
        passing = ~self.passed & (everyone | (word & ALL_ACKS > 0))
        self.passed = self.passed | passing
        return passing | (self._seats != before).any(axis=1)


class RollCall(Seats):
    """In common rounds, the seats are called one page at a time. A node lights all that it has heard."""

    def __init__(self, index: Ints, count: int) -> None:
        super().__init__(index, count)
        self._calls = 0

    def call(self, draw: Floats) -> tuple[Ints, Bools, Bools]:
        """Each node's word for this frame, whether it sends it, and whether it listens with more gain."""
        turn, page = divmod(self._calls, self.pages)
        word = self.word(page)
        sending = (word > 0) & self._wants_to_tell(word, turn, page, draw) & self._has_the_floor(turn, page)
        self.note_told(sending, word, page)
        return word, sending, ~sending & self._strains(turn)

    def _wants_to_tell(self, word: Ints, turn: int, page: int, draw: Floats) -> Bools:
        return self.has_news(word, page) | self._repeats(turn, draw)

    def _repeats(self, turn: int, draw: Floats) -> Bools:
        """The rest only now and then: a node hears a weak neighbour while it and its near ones are silent."""
        return draw < REPEAT_CHANCES[turn % len(REPEAT_CHANCES)]

    def _has_the_floor(self, turn: int, page: int) -> Bools:
        """A page's first turn is for its own nodes. A thousand who say "last page" would drown them."""
        return (turn > 0) | (self._own[:, page] > 0) | self.passed

    def _strains(self, turn: int) -> bool:
        """A silent node listens with more gain, which lifts a far neighbour out of the converter's noise."""
        return turn >= STRAIN_FROM_TURN and turn % PLAIN_EVERY > 0

    def hear(self, word: Ints) -> Bools:
        """Of the page that `call` began. Returns who has had news."""
        self._calls += 1
        return self.add(word, (self._calls - 1) % self.pages)
