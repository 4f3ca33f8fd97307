"""Carries the autonomous node's actions out on a radio. Samples and the protocol's arrays stay in here."""

import logging
import typing
from collections.abc import Generator
from typing import Any

import numpy as np

from baseband.arrays import Samples
from baseband.multitone import tones
from baseband.sync import beacon
from sdr_node.config.settings import RadioSettings
from sdr_node.config.transmit_limits import Limits
from sdr_node.link.transceiver import Transceiver, bounds_of
from sdr_node.protocols.base import Outcome, Protocol
from sdr_node.protocols.follow import Follow
from sdr_node.protocols.team_proof import TeamProof
from sdr_node.radios.base import Device
from sdr_node.runtime.autonomous import events
from sdr_node.runtime.autonomous.control_frames import LeftOutCode, NoticeCode, ProofFrame
from sdr_node.runtime.free_step import begin_free_step, listen_once

log = logging.getLogger(__name__)


Outcomes = Generator[float, None, events.Event | None]
"""An action under way. It yields each time in seconds that must pass, and returns its outcome, if any."""


class Station(typing.Protocol):
    """What carries the autonomous node's actions out."""

    def attach(self, radio: Any) -> None:
        """Work on this radio, which is configured, from now on."""

    def carry_out(self, action: events.RadioAction) -> Outcomes:
        """Do one action. Raises NodeError."""


class RadioStation:
    """One node's transceiver with no controller: it finds its gain and carrier from its own captures.

    It runs protocols of this `kind`, at the place `index` among `count` nodes. `team_salt` keeps other teams'
    control frames out.
    """

    def __init__(
        self,
        kind: type[Protocol],
        settings: RadioSettings,
        limits: Limits,
        index: int,
        count: int,
        team_salt: int = 0,
    ) -> None:
        self._kind, self._settings, self._limits, self._index = kind, settings, limits, index
        self._notices, self._left_out = NoticeCode(team_salt), LeftOutCode(team_salt, count)
        self._proof: ProofFrame | None = None  # the last. It outlasts the radio

    def attach(self, radio: Device) -> None:
        bounds = bounds_of(radio, self._limits, self._settings)
        self._radio = radio
        self._transceiver = Transceiver([radio], self._settings, np.array([self._index]), bounds=[bounds])
        self._make_room()

    def _make_room(self) -> None:
        """A capture must hold a control frame, and a frame of the question that the node has proved."""
        proof_samples = 0 if self._proof is None else self._proof.samples.shape[1]
        self._transceiver.least_capture_samples = max(tones.SAMPLES, proof_samples)

    def carry_out(self, action: events.RadioAction) -> Outcomes:
        match action:
            case events.StartProtocol(rules, value):
                self._transceiver.begin(self._kind, rules, np.array([value]))
                return events.ProtocolStarted(self._state())
            case events.OfferReading():
                self._offer(action)
                return events.ReadingTaken(self._state())
            case events.TakeStep():
                yield begin_free_step(self._transceiver, action.dwell, action.absent, action.listen_only)
                return self._end_step(action)
            case events.SendControlFrame():
                self._transceiver.transmit_control_frame(self._samples_of(action))
                yield action.dwell_s
            case events.KeepProof(absent):
                self._proof = ProofFrame(self._transceiver.runner, absent)
                self._make_room()
            case events.CheckSettings():
                self._check_settings()
            case events.GoSilent():
                self._transceiver.silence()
        return None

    def _offer(self, offer: events.OfferReading) -> None:
        runner = self._transceiver.runner
        runner.offer(np.array([offer.value], dtype=float))
        if offer.rejoin:
            assert isinstance(runner.protocol, Follow)
            runner.protocol.restart(np.array([True]))

    def _samples_of(self, action: events.SendControlFrame) -> Samples:
        keys = np.array([action.key])
        if isinstance(action.frame, events.Beacon):
            return beacon.build(keys)
        if isinstance(action.frame, events.LeftOut):
            return self._left_out.frame(action.frame, keys)
        if isinstance(action.frame, events.LastProof):
            assert self._proof is not None
            return self._proof.samples
        return self._notices.frame(action.frame, keys)

    def _end_step(self, step: events.TakeStep) -> events.Stepped:
        telemetry, capture = listen_once(self._transceiver)
        sent, heard = bool(self._transceiver.sending[0]), bool(telemetry.heard[0])
        if capture is None:
            return events.Stepped(self._state(), sent, heard)
        calibration, number = self._transceiver.calibration, step.reads_left_out
        was_at_usual_gain = telemetry.clipped is not None and np.isfinite(telemetry.clipped[0])
        if was_at_usual_gain:
            calibration.track_gain(capture[None])
        other_carrier = not sent and bool(calibration.follow_beacons(capture[None, : tones.SAMPLES])[0])
        return events.Stepped(
            self._state(),
            sent,
            heard,
            other_carrier,
            proof_is_needed=self._proof is not None and self._proof.is_needed_by(capture),
            notice=self._notices.find(capture) if step.reads_notices else None,
            left_out=frozenset() if number is None else self._left_out.find(capture, number),
        )

    def _check_settings(self) -> None:
        if changes := self._radio.read_back():
            log.warning("The radio changed by itself: %s.", "; ".join(changes))
            self._radio.silence()  # the next frame checks the transmitter, and powers it up again

    def _state(self) -> events.ProtocolState:
        runner = self._transceiver.runner
        protocol, winners = runner.protocol, runner.winners()
        result: Any = runner.state()[0].tolist()
        winner: Any = None if winners is None else winners[0].tolist()
        if isinstance(protocol, Follow) and not protocol.has_result[0]:
            result = winner = None
        return events.ProtocolState(
            result=result,
            winner=winner,
            proved=bool(protocol.outcome[0] == Outcome.DONE),
            confirming=protocol.acks.confirming(0) if isinstance(protocol, TeamProof) else [],
            has_twin=isinstance(protocol, TeamProof) and bool(protocol.has_twin[0]),
            sure=protocol.sure is not None and bool(protocol.sure[0]),
            trim_hz=float(self._transceiver.calibration.trim_hz[0]),
        )
