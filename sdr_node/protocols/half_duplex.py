"""Who sends, where a sender is deaf. docs/internals/rules.md lists the rules.

What a node does with the frames that it hears is the same as in full duplex, and so is the proof of `exact`.
"""

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from baseband.multitone.value_code import Decoding
from sdr_node.config.protocol_setup import Setup
from sdr_node.protocols.acks import RollCall
from sdr_node.protocols.flood import Flood

ANALOG_CHANCE = 0.35  # to send on the paper's frame. Above 0.5, too few listen and learn that they lag
TOSS_CHANCE = 0.5  # to send first, where all have something to say: half of them send and half listen
ANSWER_CHANCE = 0.9  # under 1, or two neighbours could answer a third in step and never hear each other
IDLE_CHANCE = 1 / 3  # to send a word with no reason; a node that then breathes sends in a frame of four
REPEAT_CHANCES = (0.25, 0.125)  # to send old seats, turn by turn

_TOSS_DRAW = 1 << 62  # for `Setup.random`, beyond those of any frame


class HalfDuplexFlood(Flood):
    """Resting, complaining and boosting are those of `Flood`. There is no leak to yield to."""

    def __init__(self, words: Ints, highest_word: int, draw: Floats) -> None:
        super().__init__(words, highest_word)
        self._draw = draw  # the latest
        self.sending = self._tosses()
        self._unsent: Bools = np.ones(len(words), dtype=bool)  # `best` has not been on the air

    def restart(self, rows: Bools, words: Ints) -> None:
        super().restart(rows, words)
        self.sending, self._unsent = np.where(rows, self._tosses(), self.sending), self._unsent | rows

    def _wants_to_tell(self, news: Bools, heard: Bools, received: Decoding, draw: Floats) -> Bools:
        told = self.sending & ~self._complaining
        self._draw, self._unsent = draw, news | (self._unsent & ~told)
        has_a_reason = self._announces() | self._answers(heard, received, draw)
        return ~self._breathes() & (has_a_reason | (draw < IDLE_CHANCE))

    def _tosses(self) -> Bools:
        """All begin with a word of their own. If all sent it at once, nobody would hear any."""
        return self._draw < TOSS_CHANCE

    def _breathes(self) -> Bools:
        """A node that has sent listens next, which is when its neighbours answer."""
        return self.sending

    def _announces(self) -> Bools:
        """A word that the node has not sent yet goes out for sure."""
        return self._unsent

    def _answers(self, heard: Bools, received: Decoding, draw: Floats) -> Bools:
        """Whoever sent a lower word, or was part of a crowd, now breathes and can be told a higher one."""
        return ((heard & (received.word != self.best)) | received.crowded) & (draw < ANSWER_CHANCE)


class HalfDuplexRollCall(RollCall):
    def __init__(self, index: Ints, count: int) -> None:
        super().__init__(index, count)
        self._sent = np.zeros((len(index), self.pages), dtype=bool)  # in each page's last turn

    def call(self, draw: Floats) -> tuple[Ints, Bools, Bools]:
        word, sending, boosting = super().call(draw)
        self._sent[:, self._calls % self.pages] = sending
        return word, sending, boosting

    def _wants_to_tell(self, word: Ints, turn: int, page: int, draw: Floats) -> Bools:
        wants = np.where(
            self._tosses(page), draw < TOSS_CHANCE, super()._wants_to_tell(word, turn, page, draw)
        )
        return wants & ~self._breathes(page)

    def _tosses(self, page: int) -> Bools:
        """Who has neither sent nor heard a seat. All begin so, and neighbours learn a value together."""
        return (self._told[:, page] == 0) & (self._seats[:, page] == self._own[:, page]) & ~self.passed

    def _breathes(self, page: int) -> Bools:
        """A node that has sent listens in the page's next turn, when its neighbours add their seats."""
        return self._sent[:, page]

    def _repeats(self, turn: int, draw: Floats) -> Bools:
        """More rarely than in full duplex, since a node that repeats itself misses its neighbours' news."""
        return draw < REPEAT_CHANCES[turn % len(REPEAT_CHANCES)]


def flood_for(setup: Setup, words: Ints, highest_word: int) -> Flood:
    if setup.duplex == "full":
        return Flood(words, highest_word)
    return HalfDuplexFlood(words, highest_word, setup.random(_TOSS_DRAW))


def roll_call_for(setup: Setup) -> RollCall:
    return (RollCall if setup.duplex == "full" else HalfDuplexRollCall)(setup.index, setup.count)
