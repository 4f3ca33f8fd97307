"""Carries the autonomous node's actions out on a radio. Samples and the protocol's arrays stay in here."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from baseband.arrays import Samples
from baseband.multitone import tones
from baseband.sync import beacon
from sdr_node.config.settings import RadioSettings
from sdr_node.link.transceiver import Transceiver, bounds_of
from sdr_node.protocols.async_proof import ProvedAsync
from sdr_node.protocols.base import Outcome
from sdr_node.protocols.follow import Follow
from sdr_node.radios.base import Device
from sdr_node.runtime.autonomous import events
from sdr_node.runtime.autonomous.control_frames import ProofFrame, QuestionNumberCode
from sdr_node.runtime.free_step import take_free_step
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.telemetry import RoundTelemetry

log = logging.getLogger(__name__)


class Station:
    """One node's transceiver with no controller: it finds its gain and carrier from its own captures.

    `index` is the node's place in the scenario, and `team_salt` keeps other teams' question numbers out.
    """

    def __init__(
        self,
        options: NodeOptions,
        settings: RadioSettings,
        index: int,
        wait: Callable[[float], None],
        team_salt: int = 0,
    ) -> None:
        self._options, self._settings, self._index, self._wait = options, settings, index, wait
        self._question_numbers = QuestionNumberCode(team_salt, index)
        self._proof: ProofFrame | None = None  # the last. It outlasts the radio

    def attach(self, radio: Device) -> None:
        """Work on this radio, which is configured, from now on."""
        bounds = bounds_of(radio, self._options.limits, self._settings)
        self._radio = radio
        self._transceiver = Transceiver([radio], self._settings, np.array([self._index]), bounds=[bounds])
        self._transceiver.least_capture_samples = tones.SAMPLES  # to find beacons and question numbers in

    def carry_out(self, action: events.RadioAction) -> events.Event | None:
        """Do one action, and return its outcome if it has one. Raises NodeError."""
        match action:
            case events.StartProtocol(rules, value):
                self._transceiver.begin(self._options.protocol(rules), rules, np.array([value]))
                return events.ProtocolStarted(self._state())
            case events.OfferReading():
                self._offer(action)
                return events.ReadingTaken(self._state())
            case events.TakeStep():
                return self._take_step(action)
            case events.SendControlFrame():
                self._transceiver.transmit_control_frame(self._samples_of(action))
                self._wait(action.dwell_s)
            case events.KeepProof(absent):
                self._proof = ProofFrame(self._transceiver.runner, absent)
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
        if isinstance(action.frame, events.AtQuestion):
            return self._question_numbers.frame(action.frame.number, keys)
        assert self._proof is not None
        return self._proof.samples

    def _take_step(self, step: events.TakeStep) -> events.Stepped:
        transceiver = self._transceiver
        telemetry, capture = take_free_step(
            transceiver, step.dwell, self._wait, step.absent, step.listen_only
        )
        sent, heard = bool(transceiver.sending[0]), bool(telemetry.heard[0])
        if capture is None:
            return events.Stepped(self._state(), sent, heard)
        self._track_gain_and_carrier(telemetry, capture, sent)
        return events.Stepped(
            self._state(),
            sent,
            heard,
            proof_is_needed=self._proof is not None and self._proof.is_needed_by(capture),
            neighbour_at=self._question_numbers.find(capture) if step.reads_question_numbers else None,
        )

    def _track_gain_and_carrier(self, telemetry: RoundTelemetry, capture: Samples, sent: bool) -> None:
        calibration = self._transceiver.calibration
        was_at_usual_gain = telemetry.clipped is not None and np.isfinite(telemetry.clipped[0])
        if was_at_usual_gain:
            calibration.track_gain(capture[None])
        if not sent:
            calibration.follow_beacons(capture[None, : tones.SAMPLES])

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
            missing=protocol.acks.lacking(0) if isinstance(protocol, ProvedAsync) else [],
            sure=protocol.sure is not None and bool(protocol.sure[0]),
            trim_hz=float(self._transceiver.calibration.trim_hz[0]),
        )
