"""Starts and stops the processes of a bench on this host."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from channel_sim.models.topology import Topology
from channel_sim.servers.steering import SteeringClient
from otamax.bench.silence import silence_radio
from otamax.errors import BenchError
from otamax.record.layout import SCENARIO, file_stem
from otamax.scenario.loader import Scenario
from sdr_node.config.transmit_limits import ANY_SETTING, Limits
from sdr_node.host import system
from sdr_node.protocols.registry import BUILT_IN

_MAX_RESTARTS = 3  # for each node
_START_S = 60.0
_STOP_S = 6.0


class _Child:
    """It exits when its standard input closes, so it cannot outlive this process, even after kill -9."""

    def __init__(
        self, module: str, arguments: list[str], log: Path, stdout: int = subprocess.DEVNULL
    ) -> None:
        self._log = log
        # Many small processes run best with one thread each.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        environment["PYTHONIOENCODING"] = "utf-8"  # of the log
        try:
            with log.open("ab") as errors:
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, *arguments, "--attached"],
                    stdin=subprocess.PIPE,
                    stdout=stdout,
                    stderr=errors,
                    env=environment,
                    **system.APART,  # Ctrl-C reaches the parent alone, which stops things in order
                )
        except OSError as error:
            raise BenchError(f"cannot start {module}: {error}") from error

    def first_line(self) -> bytes:
        """Cut short if the process ends first, or takes too long and is killed."""
        assert self.process.stdout is not None
        impatience = threading.Timer(_START_S, self.process.kill)
        impatience.start()
        try:
            with self.process.stdout as output:
                return output.readline()
        finally:
            impatience.cancel()

    def exit_reason(self) -> str:
        code = self.process.returncode
        if code < 0:
            return f"its process was killed by signal {-code}"
        lines = self._log.read_text("utf-8", "replace").strip().splitlines() if self._log.exists() else []
        return f"its process exited with status {code}" + (f": {lines[-1]}" if lines else "")

    def ask_to_stop(self) -> None:
        assert self.process.stdin is not None
        self.process.stdin.close()
        system.resume(self.process)

    def reap(self, deadline_s: float) -> bool:
        """True if it ended cleanly."""
        try:
            self.process.wait(max(0, deadline_s - time.monotonic()))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        return self.process.returncode == 0


class SteeredChannel:
    """The links and the time of the channel's process."""

    def __init__(self, timeout_s: float) -> None:
        self.helm = SteeringClient(timeout_s)

    def relink(self, topology: Topology) -> None:
        with self._answering():
            self.helm.relink(topology)

    def pass_time(self, seconds: float) -> None:
        with self._answering():
            self.helm.pass_time(seconds)

    def bookmark(self) -> None:
        with self._answering():
            self.helm.bookmark()

    def rewind(self) -> None:
        with self._answering():
            self.helm.rewind()

    @contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError as error:
            raise BenchError("the channel does not answer. See logs/channel.log in the record.") from error


class Launcher:
    def __init__(self, scenario: Scenario, folder: Path, say: Callable[[str], None]) -> None:
        self._scenario, self._folder, self._say = scenario, folder, say
        self._channel: _Child | None = None
        self._nodes: dict[int, _Child] = {}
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
        arguments = [
            str(self._folder / SCENARIO),
            "--json",
            "--port=0",
            f"--source={self._scenario.source}",
            *(["--virtual-pluto"] if virtual_pluto else []),
        ]
        arguments += [f"--steered={self.steered.helm.port}"] if self.steered else []
        self._channel = _Child(
            "channel_sim", arguments, self._folder / "logs" / "channel.log", subprocess.PIPE
        )
        line = self._channel.first_line()
        if not line.endswith(b"\n"):
            self._channel.reap(time.monotonic() + 1)
            raise BenchError(f"the channel did not start: {self._channel.exit_reason()}")
        return json.loads(line)

    def start_nodes(self, address: str, limits: Limits) -> None:
        scenario = self._scenario
        shared = [f"--controller={address}"]
        if scenario.protocol not in BUILT_IN:
            shared += [f"--allow-protocol={scenario.protocol}", f"--protocol-path={scenario.folder}"]
        for node, (name, uri) in enumerate(zip(scenario.names, self.uris, strict=True)):
            own_limits = limits if self._named[node] else ANY_SETTING
            self._commands.append([f"--name={name}", f"--radio={uri}", *shared, *own_limits.as_flags()])
            self._start_node(node)

    def _start_node(self, node: int) -> None:
        log = self._folder / "logs" / f"{file_stem(node, self._scenario.nodes[node].name)}.log"
        self._nodes[node] = _Child("sdr_node", self._commands[node], log)

    def dead(self) -> dict[int, str]:
        if self._channel is not None and self._channel.process.poll() is not None:
            raise BenchError(f"the channel is gone: {self._channel.exit_reason()}")
        return {
            node: child.exit_reason()
            for node, child in self._nodes.items()
            if child.process.poll() is not None
        }

    def stop_node(self, node: int) -> None:
        self._nodes[node].reap(0)
        self._nodes[node].ask_to_stop()
        # On a thread, since a radio that hangs must not starve the other nodes' watchdogs.
        if node not in self._silencers or not self._silencers[node].is_alive():
            self._silencers[node] = threading.Thread(target=self._silence, args=(node,), daemon=True)
            self._silencers[node].start()

    def _silence(self, node: int) -> None:
        if (problem := silence_radio(self.uris[node])) is not None and self._named[node]:
            self._say(f"{problem} It may still radiate: run `otamax silence`, or unplug it.")

    def restart(self, node: int) -> bool:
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
        """Nodes first, since they need the channel to power their radios down."""
        for child in self._nodes.values():
            child.ask_to_stop()
        if self._channel is not None:
            system.resume(self._channel.process)
        deadline_s = time.monotonic() + _STOP_S + 0.1 * len(self._nodes)
        for node, child in self._nodes.items():
            # Status 2 is a refusal, after which the node has either silenced its radio or never opened it.
            if not child.reap(deadline_s) and child.process.returncode != 2:
                self.stop_node(node)
        for thread in self._silencers.values():
            thread.join(2 * _STOP_S)
        if self._channel is not None:
            self._channel.ask_to_stop()
            self._channel.reap(time.monotonic() + _STOP_S)
        if self.steered is not None:
            self.steered.helm.close()
