"""The process behind `otamax.join`: one of the two loops, with the robot's program as its source of values.

The program's messages come on standard input, and the node's go out on standard output.
"""

import logging
import os
import random
import sys
from functools import partial
from pathlib import Path

from sdr_node.errors import NodeError, RefusedError
from sdr_node.host.clock import HostClock
from sdr_node.host.signals import set_on_signals
from sdr_node.radios.base import Device
from sdr_node.runtime.autonomous.loop import open_configured
from sdr_node.runtime.autonomous.robot import robot_loop
from sdr_node.runtime.commanded.loop import CommandedLoop
from sdr_node.runtime.commanded.question_relay import QuestionRelay
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.values.program import RobotProgram
from sdr_node.values.program_messages import Failed, Move, Outbox, Ready, Request, RobotConfig, unpack

_LAST_MESSAGE_S = 1.0  # for a program that does not read it


def _serve(config: RobotConfig, program: RobotProgram, outbox: Outbox, clock: HostClock) -> None:
    """Open the radio, say so, and run the loop that the team needs. Raises NodeError."""

    def announce(radio: Device) -> None:
        set_on_signals(clock.stopping)
        program.start(clock.stopping)
        outbox.send(Ready(radio.identity))

    if config.controller is None:
        rng = random.Random()  # not seeded, or robots that were started alike would keep step
        open_radio = partial(open_configured, config.uri, config.name, config.radio)
        loop = robot_loop(config, open_radio, program, outbox.send, clock, rng)
        announce(loop.open_radio())
        return loop.run(clock.wait)
    folders, keys = (Path(config.folder), Path()), None if config.keys is None else Path(config.keys)
    options = NodeOptions(config.name, program, config.limits, (config.rules.protocol,), folders)
    relay = QuestionRelay(config, program, outbox.send)
    commanded = CommandedLoop(options, config.uri, config.controller, clock, keys, stay=True, relay=relay)
    announce(commanded.open_radio())
    commanded.run()


def main() -> None:
    pipe, outbox = open(os.dup(0), "rb"), Outbox(open(os.dup(1), "wb"))  # noqa: SIM115
    os.dup2(2, 1)  # what a driver or a protocol prints is no message
    if (config := next(unpack(pipe, RobotConfig), None)) is None:
        return
    logging.basicConfig(format=f"otamax node {config.name.replace('%', '%%')}: %(message)s")
    program, clock = RobotProgram(config.program, unpack(pipe, Request | Move)), HostClock()
    try:
        _serve(config, program, outbox, clock)
    except NodeError as error:
        outbox.send(Failed(str(error), refused=isinstance(error, RefusedError)))
        sys.exit(2 if isinstance(error, RefusedError) else 3)
    finally:
        outbox.close(_LAST_MESSAGE_S)


if __name__ == "__main__":
    main()
