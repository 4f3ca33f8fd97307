"""Who sends in the ACK rounds of `exact`, in both duplex modes. docs/internals/rules.md has the rules."""

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from sdr_node.config.protocol_setup import Setup
from sdr_node.protocols.flooding.half_duplex import ANSWER_CHANCE, TOSS_CHANCE
from sdr_node.protocols.proof.acks import Acks, lacks_some

REPEAT_CHANCES = (0.5, 0.25, 0.125)  # turn by turn, without news; the lower ones let a cluster fall silent
HALF_DUPLEX_REPEAT_CHANCES = (0.25, 0.125)
RELAY_CHANCE = 0.8  # to send new ACKs at once in a wide network, where near senders would mask far ones
WIDE_FROM_NODES_PER_HOP = 5
BOOST_FROM_TURN = 2  # a kind network is done before
PLAIN_EVERY = 4  # turns, a silent node listens at its usual gain, as a gain boost clips a near neighbour


class AckRounds(Acks):
    """ACKs in common rounds, one block in each. A node sends all that it has heard of that block.

    A turn has a round for each block.
    """

    def __init__(self, index: Ints, count: int) -> None:
        super().__init__(index, count)
        self._rounds = 0

    def send(self, draw: Floats) -> tuple[Ints, Bools, Bools]:
        """Each node's word for this round, whether it sends it, and whether it listens with more gain."""
        turn, block = divmod(self._rounds, self.blocks)
        word = self.word(block)
        sending = (word > 0) & self._wants_to_send(word, turn, block, draw) & self._has_the_floor(turn, block)
        self.note_sent(sending, word, block)
        return word, sending, ~sending & self._boosts_gain(turn)

    def _wants_to_send(self, word: Ints, turn: int, block: int, draw: Floats) -> Bools:
        return self.has_news(word, block) | self._repeats(turn, draw)

    def _repeats(self, turn: int, draw: Floats) -> Bools:
        """Who repeats old ACKs in this turn.

        Few do, so that a weak neighbour is heard while near ones are silent.
        """
        return draw < REPEAT_CHANCES[turn % len(REPEAT_CHANCES)]

    def _has_the_floor(self, turn: int, block: int) -> Bools:
        """Who may send in this turn of a block.

        The first turn is for the block's own nodes and those that have proved the result. A thousand others
        who say "last block" would drown them.
        """
        return (turn > 0) | (self._self_acks[:, block] > 0) | self.proved

    def _boosts_gain(self, turn: int) -> bool:
        """Whether silent nodes listen with more gain in this turn.

        The gain lifts a far neighbour out of the converter's noise.
        """
        return turn >= BOOST_FROM_TURN and turn % PLAIN_EVERY > 0

    def hear(self, word: Ints) -> Bools:
        """Take in the round that `send` began. Returns who had news."""
        self._rounds += 1
        return self.add(word, (self._rounds - 1) % self.blocks)


class HalfDuplexAckRounds(AckRounds):
    """ACK rounds whose nodes listen after they transmit. The proof is the same as in full duplex."""

    def __init__(self, index: Ints, count: int, hops: int = 1) -> None:
        super().__init__(index, count)
        is_wide = hops > 1 and count / hops >= WIDE_FROM_NODES_PER_HOP
        self._relay_chance = RELAY_CHANCE if is_wide else 1.0
        self._sent = np.zeros((len(index), self.blocks), dtype=bool)  # in each block's last turn
        self._last_heard = np.zeros((len(index), self.blocks), dtype=np.int64)  # likewise

    def send(self, draw: Floats) -> tuple[Ints, Bools, Bools]:
        word, sending, boosting = super().send(draw)
        self._sent[:, self._rounds % self.blocks] = sending
        return word, sending, boosting

    def hear(self, word: Ints) -> Bools:
        self._last_heard[:, self._rounds % self.blocks] = word
        return super().hear(word)

    def _wants_to_send(self, word: Ints, turn: int, block: int, draw: Floats) -> Bools:
        has_a_reason = (
            self._relays(word, block, draw) | self._answers(word, block, draw) | self._repeats(turn, draw)
        )
        wants = np.where(self._tosses(block), draw < TOSS_CHANCE, has_a_reason)
        return wants & ~self._listens_after_transmit(block)

    def _relays(self, word: Ints, block: int, draw: Floats) -> Bools:
        """Who sends new ACKs. In a wide network they wait a turn now and then."""
        return self.has_news(word, block) & (self.proved | (draw < self._relay_chance))

    def _answers(self, word: Ints, block: int, draw: Floats) -> Bools:
        """Who sends old ACKs again, by chance: the last turn's senders lacked some, and now listen."""
        is_missed = lacks_some(self._last_heard[:, block], word) & ~self.has_news(word, block)
        return is_missed & (draw < ANSWER_CHANCE)

    def _tosses(self, block: int) -> Bools:
        """Who has neither sent nor heard an ACK. All begin so, and neighbours learn a value together."""
        has_heard_none = self._heard[:, block] == self._self_acks[:, block]
        return (self._last_sent[:, block] == 0) & has_heard_none & ~self.proved

    def _listens_after_transmit(self, block: int) -> Bools:
        """Who must listen in this turn: each node that sent in the block's previous turn.

        Its neighbours add their ACKs now.
        """
        return self._sent[:, block]

    def _repeats(self, turn: int, draw: Floats) -> Bools:
        """Who repeats old ACKs: fewer than in full duplex, since a sender misses its neighbours' news."""
        return draw < HALF_DUPLEX_REPEAT_CHANCES[turn % len(HALF_DUPLEX_REPEAT_CHANCES)]


def ack_rounds_for(setup: Setup) -> AckRounds:
    """ACK rounds with the sending rules of the trial's duplex mode."""
    if setup.duplex == "full":
        return AckRounds(setup.index, setup.count)
    return HalfDuplexAckRounds(setup.index, setup.count, setup.hops)
