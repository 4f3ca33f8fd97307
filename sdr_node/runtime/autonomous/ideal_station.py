"""Carries a robot's actions out on the paper's channel, which has no samples and no noise.

A listener understands every frame that its neighbours have on the air.
"""

import typing
from dataclasses import dataclass

import numpy as np

from baseband.arrays import Floats, Ints
from baseband.multitone.value_code import NO_WORD
from sdr_node.config.settings import Duplex
from sdr_node.modems.ack_lane import AckLaneDecoding
from sdr_node.protocols.proof.acks import ALL_ACKS
from sdr_node.protocols.team_proof import TeamProof
from sdr_node.protocols.trial_setup import set_up
from sdr_node.runtime.autonomous import events
from sdr_node.runtime.autonomous.station import Outcomes

_NO_LEVELS: Floats = np.empty(0)


@dataclass(frozen=True)
class StepFrame:
    """What the frame of a proof says."""

    salt: int  # only nodes with the same can read it
    words: list[int]  # for each lane; NO_WORD for one that is silent
    ack_code: int
    acks: int


IdealFrame = StepFrame | events.ControlFrame


class IdealRadio(typing.Protocol):
    """A place on the paper's channel."""

    def transmit(self, frame: IdealFrame | None) -> None: ...

    def capture(self) -> list[IdealFrame]:
        """The frames that the neighbours have on the air now."""


@dataclass(frozen=True, kw_only=True)
class _IdealDecoding(AckLaneDecoding):
    """What one node has heard, with the frames themselves in place of the ACK lane's levels."""

    frames: list[StepFrame]

    def acks_under(self, codes: Ints, ack_slots: int) -> Ints:
        return np.array([_acks_in(self.frames, int(codes[0]))])


def _acks_in(frames: list[StepFrame], ack_code: int) -> int:
    acks = 0
    for frame in frames:
        acks |= frame.acks if frame.ack_code == ack_code else 0
    return acks


def _decoding(frames: list[StepFrame], lanes: int) -> _IdealDecoding:
    best = np.array(
        [[max((frame.words[lane] for frame in frames), default=NO_WORD) for lane in range(lanes)]]
    )
    no, zeros = np.zeros((1, lanes), dtype=bool), np.zeros((1, lanes), dtype=np.int64)
    return _IdealDecoding(
        word=np.maximum(best, 0),
        heard=best != NO_WORD,
        other=best,
        overloaded=no,
        flagged=no,
        prefix=zeros,
        known=zeros,
        snr_db=_NO_LEVELS,
        offset=_NO_LEVELS,
        ack_levels=_NO_LEVELS,
        frames=frames,
    )


def _highest_notice(frames: list[IdealFrame]) -> events.Notice | None:
    """The one that a receiver would decode."""
    if clashes := [frame for frame in frames if isinstance(frame, events.NameClash)]:
        return max(clashes, key=lambda clash: clash.place)
    numbers = [frame for frame in frames if isinstance(frame, events.AtQuestion)]
    return max(numbers, key=lambda at: (at.number, at.place), default=None)


class IdealStation:
    """A `Station` for the robot at the place `index`, which runs `TeamProof`."""

    def __init__(self, index: int, duplex: Duplex) -> None:
        self._index, self._duplex = np.array([index]), duplex
        self._proof: StepFrame | None = None

    def attach(self, radio: IdealRadio) -> None:
        self._radio = radio

    def carry_out(self, action: events.RadioAction) -> Outcomes:
        match action:
            case events.StartProtocol(rules, words):
                self._salt = rules.nonce
                self._protocol = TeamProof(np.array([words]), set_up(TeamProof, rules, self._index)[1])
                return events.ProtocolStarted(self._state())
            case events.TakeStep():
                frame, wants_to_send = self._next_frame(action.absent)
                sends = wants_to_send and not action.listen_only
                self._radio.transmit(frame if sends else None)
                yield action.dwell.seconds(sends)
                return self._end_step(action, sends)
            case events.SendControlFrame(control, dwell_s):
                self._radio.transmit(self._proof if isinstance(control, events.LastProof) else control)
                yield dwell_s
            case events.KeepProof(absent):
                frame, _ = self._next_frame(absent)
                self._proof = StepFrame(frame.salt, [NO_WORD] * len(frame.words), frame.ack_code, frame.acks)
            case events.GoSilent():
                self._radio.transmit(None)
        return None

    def _next_frame(self, absent: tuple[int, ...]) -> tuple[StepFrame, bool]:
        """The protocol's next frame, and whether it wants to send that."""
        self._protocol.absent = list(absent)
        symbols, sending = self._protocol.send()
        words = np.where(symbols["active"], symbols["words"], NO_WORD)[0].tolist()
        return StepFrame(self._salt, words, int(symbols["ack_code"][0]), int(symbols["acks"][0])), bool(
            sending[0]
        )

    def _end_step(self, step: events.TakeStep, sent: bool) -> events.Stepped:
        frames = [] if sent and self._duplex == "half" else self._radio.capture()
        steps = [frame for frame in frames if isinstance(frame, StepFrame)]
        readable = [frame for frame in steps if frame.salt == self._salt]
        self._protocol.update(received := _decoding(readable, self._protocol.setup.lanes))
        self._protocol.round += 1
        sets = [f.places for f in frames if isinstance(f, events.LeftOut) and f.number == step.reads_left_out]
        return events.Stepped(
            self._state(),
            sent,
            heard=bool(received.heard.any()),
            proof_is_needed=self._proof is not None
            and bool(_acks_in(steps, self._proof.ack_code) & ~ALL_ACKS),
            notice=_highest_notice(frames) if step.reads_notices else None,
            left_out=frozenset().union(*sets),
        )

    def _state(self) -> events.ProtocolState:
        protocol = self._protocol
        return events.ProtocolState(
            result=protocol.state[0].tolist(),
            proved=bool(protocol.acks.proved[0]),
            confirming=protocol.acks.confirming(0),
            has_twin=bool(protocol.has_twin[0]),
        )
