"""The process behind `otamax.join`: one of the two loops, with the robot's program as its source of values.

The program's messages come on standard input, and the node's go out on standard output.
"""

import logging
import os
import random
import sys
from pathlib import Path

from sdr_node.config.question import digest
from sdr_node.errors import NodeError, RefusedError
from sdr_node.host.clock import HostClock
from sdr_node.host.signals import set_on_signals
from sdr_node.runtime.autonomous.loop import AutonomousLoop, keeper_of
from sdr_node.runtime.autonomous.machine import AutonomousNode
from sdr_node.runtime.autonomous.questions import AnswerQuestions
from sdr_node.runtime.autonomous.station import Station
from sdr_node.runtime.commanded.loop import CommandedLoop
from sdr_node.runtime.commanded.question_relay import QuestionRelay
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.values.program import RobotProgram
from sdr_node.values.program_messages import Ask, Failed, Leave, Outbox, Ready, RobotConfig, unpack

_LAST_MESSAGE_S = 1.0  # for a program that does not read it


def _loop_for(
    config: RobotConfig, program: RobotProgram, outbox: Outbox, clock: HostClock
) -> AutonomousLoop | CommandedLoop:
    folders = (Path(config.folder), Path())
    options = NodeOptions(config.name, program, config.limits, (config.rules.protocol,), folders)
    if config.controller is not None:
        keys = None if config.keys is None else Path(config.keys)
        relay = QuestionRelay(config, program, outbox.send)
        return CommandedLoop(options, config.uri, config.controller, clock, keys, stay=True, relay=relay)
    rng = random.Random()  # not seeded, or robots that were started alike would keep step
    return AutonomousLoop(
        AutonomousNode(AnswerQuestions(config, rng), rng),
        Station(options, config.radio, config.index, clock.wait, digest(config.nonce, config.names)),
        keeper_of(config.uri, config.name, config.radio),
        program,
        outbox.send,
        clock,
        reopens_radio=True,
    )


def main() -> None:
    pipe, outbox = open(os.dup(0), "rb"), Outbox(open(os.dup(1), "wb"))  # noqa: SIM115
    os.dup2(2, 1)  # what a driver or a protocol prints is no message
    if (config := next(unpack(pipe, RobotConfig), None)) is None:
        return
    logging.basicConfig(format=f"otamax node {config.name.replace('%', '%%')}: %(message)s")
    program, clock = RobotProgram(config.program, unpack(pipe, Ask | Leave)), HostClock()
    try:
        loop = _loop_for(config, program, outbox, clock)
        loop.open_radio()
        set_on_signals(clock.stopping)
        program.start(clock.stopping)
        outbox.send(Ready())
        loop.run()
    except NodeError as error:
        outbox.send(Failed(str(error), refused=isinstance(error, RefusedError)))
        sys.exit(2 if isinstance(error, RefusedError) else 3)
    finally:
        outbox.close(_LAST_MESSAGE_S)


if __name__ == "__main__":
    main()
