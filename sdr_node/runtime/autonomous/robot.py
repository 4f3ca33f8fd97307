"""Puts together the node of a robot with no controller, for its own process or for a simulation."""

import random
from collections.abc import Callable
from typing import Any

from sdr_node.config.question import digest
from sdr_node.host.clock import Clock
from sdr_node.protocols.team_proof import TeamProof
from sdr_node.radios.reopening import RadioKeeper
from sdr_node.runtime.autonomous.ideal_station import IdealStation
from sdr_node.runtime.autonomous.loop import AutonomousLoop
from sdr_node.runtime.autonomous.machine import AutonomousNode
from sdr_node.runtime.autonomous.questions import AnswerQuestions
from sdr_node.runtime.autonomous.station import RadioStation, Station
from sdr_node.values.program_messages import Report, RobotConfig
from sdr_node.values.source import ValueSource


def robot_loop(
    config: RobotConfig,
    open_radio: Callable[[], Any],
    program: ValueSource,
    publish: Callable[[Report], None],
    clock: Clock,
    rng: random.Random,
    is_ideal: bool = False,
) -> AutonomousLoop:
    """The loop that answers the `program`'s questions. `open_radio` gives a radio that is configured.

    That is a `Device` or, if the channel `is_ideal`, an `IdealRadio`.
    """
    station: Station
    if is_ideal:
        station = IdealStation(config.index, config.radio.duplex)
    else:
        salt = digest(config.nonce, config.names)
        station = RadioStation(TeamProof, config.radio, config.limits, config.index, len(config.names), salt)
    node = AutonomousNode(AnswerQuestions(config, rng), rng)
    return AutonomousLoop(node, station, RadioKeeper(open_radio), program, publish, clock, reopens_radio=True)
