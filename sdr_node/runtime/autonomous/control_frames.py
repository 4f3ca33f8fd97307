"""The frames that a team's node sends between the steps of a question, and how it knows them in a capture."""

from dataclasses import replace

import numpy as np

from baseband.arrays import Ints, Samples, hash64
from baseband.multitone import slots, tones
from baseband.multitone.value_code import NO_WORD, ValueCode
from baseband.multitone.value_frame import ValueFrame
from sdr_node.config.question import MAX_NUMBER
from sdr_node.modems.values import PATTERNS
from sdr_node.protocols.async_proof import MOST_NODES, ProvedAsync
from sdr_node.protocols.in_turn import Runner
from sdr_node.protocols.proof.acks import ALL_ACKS
from sdr_node.runtime.autonomous.events import AtQuestion, LeftOut, NameClash, Notice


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


class NoticeCode:
    """The value frames of a `Notice`: word = 50 · number + place.

    A `NameClash` has the number after that of the last question.
    """

    def __init__(self, salt: int) -> None:
        code = ValueCode(((MAX_NUMBER + 2) * MOST_NODES).bit_length(), salt, patterns=PATTERNS)
        self._frame = ValueFrame(code, tones.SAMPLES)

    def frame(self, notice: Notice, keys: Ints) -> Samples:
        """The frame of a notice, in a pattern that the random `keys` choose."""
        number = notice.number if isinstance(notice, AtQuestion) else MAX_NUMBER + 1
        word = np.array([MOST_NODES * number + notice.place])
        active = self._frame.code.tones(word, np.zeros(1, dtype=int), np.array([False]))
        return self._frame.build(active, keys % PATTERNS, keys)

    def find(self, capture: Samples) -> Notice | None:
        found, _ = self._frame.receive(capture[None, : tones.SAMPLES], patterns=np.zeros(1, dtype=int))
        if (word := int(found.other[0])) == NO_WORD:
            return None
        number, place = divmod(word, MOST_NODES)
        return AtQuestion(number, place) if number <= MAX_NUMBER else NameClash(place)


class LeftOutCode:
    """The slot frames of `LeftOut`, with a slot for each of `count` robots. The air unites several sets."""

    def __init__(self, salt: int, count: int) -> None:
        self._salt, self._count = salt, count

    def frame(self, left_out: LeftOut, keys: Ints) -> Samples:
        word = np.array([sum(1 << place for place in left_out.places)])
        return slots.build(word, hash64(self._salt, left_out.number), self._count, keys, tones.SAMPLES)

    def find(self, capture: Samples, number: int) -> frozenset[int]:
        """The places that any neighbour leaves out of this question."""
        (word,) = slots.detect(capture[None, : tones.SAMPLES], hash64(self._salt, number), self._count).word
        return frozenset(place for place in range(self._count) if int(word) >> place & 1)
