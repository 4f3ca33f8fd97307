"""The order of the value frames (V) and the ACK rounds (A) of `exact`, which all nodes know."""

import math
from dataclasses import dataclass

from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Duplex
from sdr_node.protocols.proof.acks import BLOCK, blocks_for


@dataclass(frozen=True)
class FrameSchedule:
    """The kinds of the first frames, and of those that then repeat."""

    opening: str
    cycle: str

    def carries_values(self, frame: int) -> bool:
        later = frame - len(self.opening)
        return (self.opening[frame] if later < 0 else self.cycle[later % len(self.cycle)]) == "V"


FULLY_CONNECTED = {
    # More nodes overload the first frames for longer. With over 32, some ACKs need a third round.
    "full": {
        12: FrameSchedule("VVAVA", "VAA"),
        32: FrameSchedule("VVVAA", "VAA"),
        BLOCK: FrameSchedule("VVVAAA", "VAAA"),
    },
    # The ACKs take three rounds or more: some send, the others add theirs, and the first say "all".
    "half": {
        12: FrameSchedule("VVVAAA", "VAAA"),
        32: FrameSchedule("VVVVAAAA", "VVAAAA"),
        BLOCK: FrameSchedule("VVVVVAAAAA", "VVAAAAA"),
    },
}
"""The schedule for up to so many nodes that all hear each other."""

MOST_ACK_ROUNDS_IN_A_ROW = 4  # between two value frames, where there are many blocks
MOST_HOPS_TO_AWAIT = 20  # `hops` may be far too high, and the opening must end well within the patience
VALUE_FRAMES_PER_HOP = 1.25  # a new value crosses a hop in most frames
WAIT_AT_A_LONE_NODE = 1.5  # frames that a value loses in half duplex, at a hop with only one node
LEAST_HALF_DUPLEX_ROW = 6  # ACK rounds; a wider network has more in a row, as its value is seldom late


@dataclass(frozen=True)
class _HopNeeds:
    """What a network of several hops usually takes."""

    value_frames: int
    rows: int  # of ACK rounds. The value frames in between are for a node that is still behind
    ack_rounds_in_a_row: int
    cycle: str  # a trial that has come this far is as likely to lack the value as an ACK


def _full_duplex_needs(hops: int) -> _HopNeeds:
    return _HopNeeds(round(VALUE_FRAMES_PER_HOP * hops) + 1, math.ceil(hops / 2), 4, "VVAAAA")


def _half_duplex_needs(hops: int, nodes_per_hop: float) -> _HopNeeds:
    """A value waits at a hop whose nodes all happen to send. The fewer they are, the more often that is."""
    value_frames = round(hops * (1 + WAIT_AT_A_LONE_NODE / nodes_per_hop)) + 2
    in_a_row = min(max(round(3 * nodes_per_hop), LEAST_HALF_DUPLEX_ROW), 3 * hops)
    return _HopNeeds(value_frames, math.ceil(3 * hops / in_a_row), in_a_row, "VVVAAAAA")


def single_value_schedule(count: int, hops: int = 1, duplex: Duplex = "full") -> FrameSchedule:
    """The short schedule, for one element.

    No ACK counts before its node holds the maximum. So the value first gets the frames that it usually needs.
    """
    value_frames = round(VALUE_FRAMES_PER_HOP * (min(hops, MOST_HOPS_TO_AWAIT) - 1))
    if (blocks := blocks_for(count)) > 1:
        value_frames += (2 + blocks.bit_length()) * (1 if duplex == "full" else 2)  # these grow as log n
        return FrameSchedule("V" * value_frames, "A" * min(blocks + 1, MOST_ACK_ROUNDS_IN_A_ROW) + "V")
    fully_connected = next(schedule for most, schedule in FULLY_CONNECTED[duplex].items() if count <= most)
    if hops == 1:
        return fully_connected
    # A bound as high as a line's is what nodes get when nobody knows their links. These may well be few.
    first_try = fully_connected.opening if hops >= count - 1 else ""
    awaited = min(hops, MOST_HOPS_TO_AWAIT)
    if duplex == "full":
        return _over_several_hops(_full_duplex_needs(awaited), first_try)
    return _over_several_hops(_half_duplex_needs(awaited, max(count / hops, 1)), first_try)


def _over_several_hops(needs: _HopNeeds, first_try: str) -> FrameSchedule:
    value_frames = needs.value_frames - first_try.count("V")
    acks = "V".join(["A" * needs.ack_rounds_in_a_row] * needs.rows)
    return FrameSchedule(first_try + "V" * value_frames + acks, needs.cycle)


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


def vector_schedule(setup: Setup, blocks: int) -> FrameSchedule:
    """The schedule for several elements. An ACK counts only once all are right, which takes longer."""
    sweep, needs = "V" * setup.turns, _VECTOR_NEEDS[setup.duplex]
    further = setup.hops - 1 + (blocks - 1).bit_length()
    opening = sweep * (needs.sweeps + needs.more_sweeps * min(further, MOST_HOPS_TO_AWAIT))
    if further == 0:
        opening += ("A" * needs.first_ack_rounds + sweep) * _FULLY_CONNECTED_TRIES
    ack_rounds = min(max(needs.later_ack_rounds, blocks + 1) * setup.turns, _MOST_VECTOR_ACK_ROUNDS_IN_A_ROW)
    return FrameSchedule(opening, "A" * ack_rounds + sweep)


def schedule_for(setup: Setup, blocks: int) -> FrameSchedule:
    """The schedule of a trial whose ACKs fill so many `blocks`."""
    if setup.elements == 1:
        return single_value_schedule(setup.count, setup.hops, setup.duplex)
    return vector_schedule(setup, blocks)
