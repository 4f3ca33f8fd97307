"""The command `channel-sim`: serves a scenario's simulated air as radios on loopback."""

import argparse
import json
import os
import sys
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from channel_sim.servers.pluto.firmware import FIRMWARE, LATEST
from otamax.cli.exits import guarded
from otamax.errors import BenchError, InputError
from sdr_node.host import lasting_imports

if TYPE_CHECKING:
    from channel_sim.models.medium import Medium
    from otamax.scenario.world import World

_LINGER_S = 5.0
_POLL_S = 0.2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="channel-sim",
        description="The software channel alone, on loopback. Prints each node's radio URI.",
    )
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO")
    add(
        "--virtual-pluto", action="store_true", help="serve an iiod for each node, for pyadi-iio and iio_info"
    )
    add("--firmware", choices=FIRMWARE, help=f"of the virtual Plutos (default: {LATEST.version})")
    add("--port", type=int, default=0, help="the port; virtual Plutos count up from it (default: free ones)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of the scenario")
    add("--json", action="store_true", help="print the URIs as one line of JSON")
    add("--attached", action="store_true", help=argparse.SUPPRESS)  # exit when standard input closes
    add("--steered", type=int, help=argparse.SUPPRESS)  # the port of the bench that sets links and time
    add("--source", help=argparse.SUPPRESS)  # the file that the scenario is a copy of
    return parser


def follow_the_hosts_clock(medium: "Medium", world: "World") -> None:
    """Let the links follow real time from the first frame on, since a channel knows no rounds.

    They also follow the robots that say where they are.
    """
    zero_s: float | None = None

    def relink() -> None:
        nonlocal zero_s
        zero_s = time.monotonic() if zero_s is None else zero_s
        if world.changes:
            medium.relink(world.at(time.monotonic() - zero_s).links)

    medium.before_frame, medium.on_move = relink, world.move_one


def _give_up(text: str) -> NoReturn:
    """End the process at once when a user's fading model fails in a server's thread.

    No node must take a round without the model.
    """
    print(f"channel-sim: {text}", file=sys.stderr, flush=True)
    os._exit(2)


def _serve(arguments: argparse.Namespace) -> None:
    """Build the medium, print the radios' URIs, and serve until told to stop."""
    with lasting_imports():
        from msgspec import structs

        from channel_sim.servers.pluto.iiod import PlutoServers
        from channel_sim.servers.radio_server import ChannelServer
        from channel_sim.servers.steering import SteeringServer
        from otamax.formats.limits import MAX_IQ_SAMPLES, MAX_PROCESSES
        from otamax.scenario.derive import medium_of
        from otamax.scenario.loader import load_with
        from otamax.scenario.loading.changes import parse_change
        from otamax.scenario.world import World
        from sdr_node.host import stop_on_signals

    scenario = load_with(arguments.scenario, [parse_change(text, "--set") for text in arguments.set])
    scenario = structs.replace(scenario, source=arguments.source or scenario.source)
    count, port = len(scenario.nodes), arguments.port
    if count > MAX_PROCESSES or count * scenario.frame.samples > MAX_IQ_SAMPLES:
        raise InputError(
            f"{scenario.source}: the channel serves at most {MAX_PROCESSES} nodes. Use `otamax simulate`."
        )
    if not 0 <= port <= 65536 - (count if arguments.virtual_pluto else 1):
        raise InputError(f"--port {port} is out of range. Choose a lower one, or 0 for any.")
    if arguments.firmware and not arguments.virtual_pluto:
        raise InputError("--firmware applies to --virtual-pluto. Add that, or remove this.")
    world = World(scenario)
    medium = medium_of(scenario, world.scene.links, fail=_give_up)
    if arguments.steered is None:
        follow_the_hosts_clock(medium, world)
    stopping = threading.Event()
    stop_on_signals(stopping, arguments.attached)
    try:
        server = (
            PlutoServers(medium, port, FIRMWARE.get(arguments.firmware, LATEST))
            if arguments.virtual_pluto
            else ChannelServer(medium, scenario.names, port)
        )
    except OSError as error:
        raise BenchError(f"cannot listen on port {port}: {error.strerror}. Choose another --port.") from error
    with closing(server), ExitStack() as stack:
        steering = arguments.steered and stack.enter_context(
            closing(SteeringServer(medium, arguments.steered))
        )
        uris = dict(zip(scenario.names, server.uris, strict=True))
        for warning in scenario.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        print(
            json.dumps(uris) if arguments.json else "\n".join(f"{name}\t{uri}" for name, uri in uris.items()),
            flush=True,
        )
        while not stopping.wait(0 if steering else _POLL_S):
            if steering:
                steering.listen(_POLL_S)
        # If the parent died, its nodes are leaving too, and need the channel to power down.
        deadline_s = time.monotonic() + (_LINGER_S if arguments.attached else 0)
        while server.clients and time.monotonic() < deadline_s:
            time.sleep(0.02)
        if radiating := [name for name, on in zip(uris, medium.oscillator_on, strict=True) if on]:
            print(
                f"channel-sim: stopped with these transmit oscillators on: {', '.join(radiating)}",
                file=sys.stderr,
            )


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    guarded("channel-sim", lambda: _serve(_parser().parse_args()))
