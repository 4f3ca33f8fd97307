"""Starts and stops the processes of a bench on this host."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from channel_sim.models.topology import Topology
from channel_sim.servers.steering import SteeringClient
from otamax.bench.child_process import START_S, STOP_S, ChildProcess, silence_left_radio
from otamax.errors import BenchError
from otamax.record.layout import SCENARIO, file_stem
from otamax.scenario.loader import Scenario
from sdr_node.config import ANY_SETTING, Limits
from sdr_node.protocols import BUILT_IN

_MAX_RESTARTS = 3  # for each node
_ATTACHED = "--attached"  # makes a node or a channel exit when its standard input closes


def _first_line(child: ChildProcess) -> bytes:
    """A child's first line. It is cut short if the child ends first, or takes too long and is killed."""
    assert child.process.stdout is not None
    impatience = threading.Timer(START_S, child.process.kill)
    impatience.start()
    try:
        with child.process.stdout as output:
            return output.readline()
    finally:
        impatience.cancel()


class SteeredChannel:
    """Sets the links and the time in the channel's process."""

    def __init__(self, timeout_s: float) -> None:
        self.client = SteeringClient(timeout_s)

    def relink(self, topology: Topology) -> None:
        with self._answering():
            self.client.relink(topology)

    def pass_time(self, seconds: float) -> None:
        with self._answering():
            self.client.pass_time(seconds)

    def bookmark(self) -> None:
        with self._answering():
            self.client.bookmark()

    def rewind(self) -> None:
        with self._answering():
            self.client.rewind()

    @contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError as error:
            raise BenchError("the channel does not answer. See logs/channel.log in the record.") from error


class Launcher:
    """The processes of one bench: a node for each radio, and a channel for the radios that are simulated."""

    def __init__(self, scenario: Scenario, folder: Path, say: Callable[[str], None]) -> None:
        self._scenario, self._folder, self._say = scenario, folder, say
        self._channel: ChildProcess | None = None
        self._nodes: dict[int, ChildProcess] = {}
        self._commands: list[list[str]] = []
        self._restarts = [0] * len(scenario.nodes)
        self._silencers: dict[int, threading.Thread] = {}
        self._named: list[str | None] = []
        self.uris: list[str] = []
        self.steered: SteeredChannel | None = None  # if all nodes are on the channel that this starts

    def start_radios(self, simulated: str, named: list[str | None]) -> None:
        """Start a channel for the nodes that have no radio in `named`."""
        self.steered = None if any(named) else SteeredChannel(self._scenario.timeout_s)
        offered = {} if all(named) else self._start_channel(simulated == "virtual-pluto")
        self.uris = [uri or offered[name] for uri, name in zip(named, self._scenario.names, strict=True)]
        self._named = named
        if any(named) and not all(named):
            self._say("Some nodes name a radio and some do not. The two groups cannot hear each other.")

    def _start_channel(self, virtual_pluto: bool) -> dict[str, str]:
        """Start the channel, and return the URI of each node's radio in it."""
        arguments = [str(self._folder / SCENARIO), "--json", "--port=0", f"--source={self._scenario.source}"]
        if virtual_pluto:
            arguments.append("--virtual-pluto")
        if self.steered:
            arguments.append(f"--steered={self.steered.client.port}")
        log = self._folder / "logs" / "channel.log"
        self._channel = ChildProcess("channel_sim", [*arguments, _ATTACHED], log, pipes_output=True)
        line = _first_line(self._channel)
        if not line.endswith(b"\n"):
            self._channel.reap(time.monotonic() + 1)
            raise BenchError(f"the channel did not start: its process {self._channel.exit_reason()}")
        return json.loads(line)

    def start_nodes(self, address: str, limits: Limits) -> None:
        scenario = self._scenario
        shared = [f"--controller={address}", _ATTACHED]
        if scenario.protocol not in BUILT_IN:
            shared += [f"--allow-protocol={scenario.protocol}", f"--protocol-path={scenario.folder}"]
        for node, (name, uri) in enumerate(zip(scenario.names, self.uris, strict=True)):
            node_limits = limits if self._named[node] else ANY_SETTING
            self._commands.append([f"--name={name}", f"--radio={uri}", *shared, *node_limits.as_flags()])
            self._start_node(node)

    def _start_node(self, node: int) -> None:
        log = self._folder / "logs" / f"{file_stem(node, self._scenario.nodes[node].name)}.log"
        self._nodes[node] = ChildProcess("sdr_node", self._commands[node], log)

    def dead(self) -> dict[int, str]:
        """Why each node whose process has ended did so. Raises BenchError if the channel's has."""
        if self._channel is not None and self._channel.has_ended:
            raise BenchError(f"the channel is gone: its process {self._channel.exit_reason()}")
        return {
            node: f"its process {child.exit_reason()}"
            for node, child in self._nodes.items()
            if child.has_ended
        }

    def stop_node(self, node: int) -> None:
        """Kill a node, and power its radio down."""
        self._nodes[node].reap(0)
        self._nodes[node].ask_to_stop()
        # On a thread, since a radio that hangs must not starve the other nodes' watchdogs.
        if node not in self._silencers or not self._silencers[node].is_alive():
            self._silencers[node] = threading.Thread(target=self._silence, args=(node,), daemon=True)
            self._silencers[node].start()

    def _silence(self, node: int) -> None:
        is_simulated = not self._named[node]  # and so radiates nothing, whatever becomes of it
        silence_left_radio(self.uris[node], (lambda _: None) if is_simulated else self._say)

    def restart(self, node: int) -> bool:
        """Start a node anew. Returns False if it has had its restarts, or its radio is not yet silent."""
        if node in self._silencers:
            self._silencers[node].join(1)  # or it might power down the radio under the new process
        if self._restarts[node] == _MAX_RESTARTS or (
            node in self._silencers and self._silencers[node].is_alive()
        ):
            return False
        self._restarts[node] += 1
        self._nodes[node].ask_to_stop()
        self._start_node(node)
        return True

    def stop(self) -> None:
        """End all processes: nodes first, since they need the channel to power their radios down."""
        for child in self._nodes.values():
            child.ask_to_stop()
        if self._channel is not None:
            self._channel.resume()
        deadline_s = time.monotonic() + STOP_S + 0.1 * len(self._nodes)
        for node, child in self._nodes.items():
            child.reap(deadline_s)
            if child.may_have_left_radio_on:
                self.stop_node(node)
        for thread in self._silencers.values():
            thread.join(2 * STOP_S)
        if self._channel is not None:
            self._channel.ask_to_stop()
            self._channel.reap(time.monotonic() + STOP_S)
        if self.steered is not None:
            self.steered.client.close()
