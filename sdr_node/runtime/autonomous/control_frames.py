"""The frames that a team's node sends between the steps of a question, and how it knows them in a capture."""

from dataclasses import replace

import numpy as np

from baseband.arrays import Ints, Samples
from baseband.multitone import tones
from baseband.multitone.value_code import NO_WORD, ValueCode
from baseband.multitone.value_frame import ValueFrame
from sdr_node.config.question import MAX_NUMBER
from sdr_node.modems.values import PATTERNS
from sdr_node.protocols.async_proof import MOST_NODES, ProvedAsync
from sdr_node.protocols.in_turn import Runner
from sdr_node.protocols.proof.acks import ALL_ACKS


class ProofFrame:
    """The frame of a proof that this node has completed, and that its neighbours may still lack.

    It has the signal "proved" and no value. Every node that had a part in the proof holds the value,
    and a robot that has since restarted must not take that for the answer to a value which it never sent.
    """

    def __init__(self, runner: Runner, without: tuple[int, ...]) -> None:
        assert isinstance(runner.protocol, ProvedAsync)
        self._modem, self._protocol = runner.modem, runner.protocol
        self._silent = replace(runner.send(without), sending=np.array([False]))
        self._silent.symbols["active"] = False
        self.samples, _ = self._modem.modulate(self._silent)

    def is_needed_by(self, capture: Samples) -> bool:
        """Whether a capture holds the ACKs of a neighbour that still works on this proof."""
        frame = capture[None, : self.samples.shape[1]]
        heard = self._protocol.acks_in(self._modem.demodulate(frame, self._silent, None))
        return bool(heard[0] & ~ALL_ACKS)


class QuestionNumberCode:
    """The value frames that say which question their sender is at: word = 50 · number + place."""

    def __init__(self, salt: int, index: int) -> None:
        code = ValueCode(((MAX_NUMBER + 1) * MOST_NODES).bit_length(), salt, patterns=PATTERNS)
        self._frame, self._index = ValueFrame(code, tones.SAMPLES), index

    def frame(self, number: int, keys: Ints) -> Samples:
        """The frame for a question's number, in a pattern that the random `keys` choose."""
        word = np.array([MOST_NODES * number + self._index])
        active = self._frame.code.tones(word, np.zeros(1, dtype=int), np.array([False]))
        return self._frame.build(active, keys % PATTERNS, keys)

    def find(self, capture: Samples) -> tuple[int, int] | None:
        """A question's number, and the place of the neighbour that is at it."""
        found, _ = self._frame.receive(capture[None, : tones.SAMPLES], patterns=np.zeros(1, dtype=int))
        return None if (word := int(found.other[0])) == NO_WORD else divmod(word, MOST_NODES)
