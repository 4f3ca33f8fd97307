"""Who sends a value frame in half duplex, where a sender is deaf. docs/internals/rules.md has the rules."""

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from baseband.multitone.value_code import Decoding
from sdr_node.config.protocol_setup import Setup
from sdr_node.protocols.flooding.flood import Flood

TOSS_CHANCE = 0.5  # to send first, where all have something to say: half of them send and half listen
ANSWER_CHANCE = 0.9  # under 1, or two neighbours could answer a third in step and never hear each other
IDLE_CHANCE = 1 / 3  # to send a word with no reason; as it then listens, a node sends in a frame of four
IDLE_CHANCE_OVER_HOPS = 0.2  # where values are known to travel far, since a sender holds up one that comes
_TOSS_DRAW = 1 << 62  # for `Setup.random`, beyond those of any frame


class HalfDuplexFlood(Flood):
    """A flood whose nodes listen after they transmit. Back-off, complaints and gain boosts stay the same."""

    def __init__(
        self, words: Ints, highest_word: int, draw: Floats, idle_chance: float = IDLE_CHANCE
    ) -> None:
        super().__init__(words, highest_word)
        self._idle_chance = idle_chance
        self._draw = draw  # the latest
        self.sending = self._tosses()
        self._unsent: Bools = np.ones(words.shape, dtype=bool)  # `best` has not been on the air

    def restart(self, rows: Bools, words: Ints) -> None:
        super().restart(rows, words)
        self.sending, self._unsent = np.where(rows, self._tosses(), self.sending), self._unsent | rows

    def _wants_to_send(self, news: Bools, heard: Bools, received: Decoding, draw: Floats) -> Bools:
        sent_word = self.sending & ~self._complaining
        self._draw, self._unsent = draw, news | (self._unsent & ~sent_word)
        has_a_reason = self._announces() | self._answers(heard, received, draw)
        return ~self._listens_after_transmit() & (has_a_reason | (draw < self._idle_chance))

    def _tosses(self) -> Bools:
        """Who wins the toss to send.

        All begin with a word, and if all sent at once, nobody would hear any.
        """
        return self._draw < TOSS_CHANCE

    def _listens_after_transmit(self) -> Bools:
        """Who must listen next: each node that has just sent, since its neighbours answer then."""
        return self.sending

    def _announces(self) -> Bools:
        """Who has a word that it has not sent yet, which goes out for sure."""
        return self._unsent

    def _answers(self, heard: Bools, received: Decoding, draw: Floats) -> Bools:
        """Who answers a lower word or an overload, by chance.

        Whoever sent that word, or had a part in the overload, now listens and can learn a higher one.
        """
        return ((heard & (received.word != self.best)) | received.overloaded) & (draw < ANSWER_CHANCE)


def flood_for(setup: Setup, words: Ints, highest_word: int, over_hops: bool = False) -> Flood:
    """A flood of these words, with the sending rules of the trial's duplex mode.

    `over_hops` is for nodes which know that not all hear each other.
    """
    if setup.duplex == "full":
        return Flood(words, highest_word)
    draws = setup.random(_TOSS_DRAW).repeat(words.size // len(words)).reshape(words.shape)
    return HalfDuplexFlood(words, highest_word, draws, IDLE_CHANCE_OVER_HOPS if over_hops else IDLE_CHANCE)
