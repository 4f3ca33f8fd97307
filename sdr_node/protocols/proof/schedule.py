"""The order of the value frames (V) and the ACK rounds (A) of `exact`, which all nodes know."""

from dataclasses import dataclass

from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Duplex


@dataclass(frozen=True)
class FrameSchedule:
    """The kinds of the first frames, and of those that then repeat."""

    opening: str
    cycle: str

    def carries_values(self, frame: int) -> bool:
        later = frame - len(self.opening)
        return (self.opening[frame] if later < 0 else self.cycle[later % len(self.cycle)]) == "V"


ONE_BLOCK = {
    # The first five frames settle a small, fully connected network. One that is still at it has hops, which
    # the value must cross before any ACK counts. The ACKs cross the network twice, and the value once.
    "full": FrameSchedule("VVAVAVVVA", "VAA"),
    # Fully connected, the ACKs take three frames: some send, the others add theirs, and the first say that
    # all are there. A value takes about two frames for each hop.
    "half": FrameSchedule("VVVAAAVAAA" + "V" * 7, "VAAA"),
}
MOST_ACK_ROUNDS_IN_A_ROW = 4  # between two value frames, where there are many blocks


def single_value_schedule(blocks: int, duplex: Duplex = "full") -> FrameSchedule:
    """The short schedule, for one element.

    A block whose round comes before its nodes hold the maximum waits a whole turn for its next. So with
    several blocks, the value first gets the frames that it needs fully connected, which grow as log n.
    """
    if blocks == 1:
        return ONE_BLOCK[duplex]
    value_frames = (2 + blocks.bit_length()) * (1 if duplex == "full" else 2)
    return FrameSchedule("V" * value_frames, "A" * min(blocks + 1, MOST_ACK_ROUNDS_IN_A_ROW) + "V")


@dataclass(frozen=True)
class _VectorNeeds:
    """What a vector usually takes. A sweep has a value frame for each turn."""

    sweeps: int  # in a fully connected network
    more_sweeps: int  # for each further hop, and for each doubling of the blocks
    first_ack_rounds: int  # in a fully connected network
    later_ack_rounds: int  # for each later sweep


_VECTOR_NEEDS = {"full": _VectorNeeds(3, 1, 1, 2), "half": _VectorNeeds(6, 2, 3, 3)}
_MOST_VECTOR_ACK_ROUNDS_IN_A_ROW = 8
_FULLY_CONNECTED_TRIES = 3
_MOST_HOPS_TO_AWAIT = 20  # `hops` may be far too high, and the opening must end well within the patience


def vector_schedule(setup: Setup, blocks: int) -> FrameSchedule:
    """The schedule for several elements. An ACK counts only once all are right, which takes longer."""
    sweep, needs = "V" * setup.turns, _VECTOR_NEEDS[setup.duplex]
    further = setup.hops - 1 + (blocks - 1).bit_length()
    opening = sweep * (needs.sweeps + needs.more_sweeps * min(further, _MOST_HOPS_TO_AWAIT))
    if further == 0:
        opening += ("A" * needs.first_ack_rounds + sweep) * _FULLY_CONNECTED_TRIES
    ack_rounds = min(max(needs.later_ack_rounds, blocks + 1) * setup.turns, _MOST_VECTOR_ACK_ROUNDS_IN_A_ROW)
    return FrameSchedule(opening, "A" * ack_rounds + sweep)


def schedule_for(setup: Setup, blocks: int) -> FrameSchedule:
    """The schedule of a trial whose ACKs fill so many `blocks`."""
    if setup.elements == 1:
        return single_value_schedule(blocks, setup.duplex)
    return vector_schedule(setup, blocks)
