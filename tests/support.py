"""What several test modules share."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import yaml

import otamax
from channel_sim.servers.pluto.firmware import FIRMWARE, LATEST
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.api import bench_results
from otamax.engine.interfaces import RunListener
from otamax.scenario.derive import medium_of, topology_of
from tests import warm_start

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
BIN = Path(sys.executable).parent
PATIENCE_S = 120  # only ever reached when something hangs
VALUES = {"a": 21.4, "b": 27.6, "c": 19.2}


def scenario(nodes=VALUES, **settings):
    return otamax.build_scenario(**{"range": [15, 35], "nodes": nodes} | settings)


def write(path="scenario.yaml", nodes=VALUES, **settings):
    Path(path).write_text(yaml.safe_dump({"range": [15, 35], "nodes": nodes} | settings, sort_keys=False))
    return str(path)


def protocol_text(send="return self.state, True", update="pass", more=""):
    """A module with a user's protocol, P."""
    return (
        f"import numpy as np, sdr_node\nclass P(sdr_node.Protocol):\n    {more}\n"
        f"    def send(self): {send}\n    def update(self, received): {update}\n"
    )


def with_protocol(name, text, **settings):
    """A scenario with the P of a new module. Its name must be new too, or an earlier import counts."""
    Path(f"{name}.py").write_text(text)
    return scenario(protocol=f"{name}:P", **settings)


def command(module, *arguments):
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def cli(*arguments, module="otamax", **options):
    no_terminal = {} if "input" in options else {"stdin": subprocess.DEVNULL}
    done = subprocess.run(
        command(module, *arguments),
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        **no_terminal | options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def read_until(stream, text):
    """Returns the first line that holds `text`."""
    seen = []
    for line in stream:
        seen.append(line)
        if text in line:
            return line
    raise AssertionError(f"the stream ended without {text!r}: {seen}")


def survivors(started, timeout=0):
    """Those of psutil's processes that still run."""
    _, alive = psutil.wait_procs(started, timeout)
    return [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]


def child(word):
    """The process that this one started with `word` on its command line."""
    forked = [psutil.Process(p.pid) for p in warm_start.started if word in p.args and p.poll() is None]
    return next(iter(forked or [p for p in psutil.Process().children() if word in p.cmdline()]))


def processes_in(folder):
    """Processes that were started in a test's own folder."""
    found = psutil.process_iter(["cwd", "status"])
    return [
        p
        for p in found
        if p.info["cwd"] == str(folder) and p.pid != os.getpid() and p.info["status"] != "zombie"
    ]


class Processes:
    def __init__(self):
        self._started = []

    def spawn(self, words, **options):
        pipes = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "stdin": subprocess.DEVNULL,
            "text": True,
        }
        self._started.append(subprocess.Popen(words, **pipes | options))
        return self._started[-1]

    def start(self, module, *arguments, **options):
        return self.spawn(command(module, *arguments), **options)

    def node(self, name, radio, address, *arguments):
        return self.start(
            "sdr_node", f"--name={name}", f"--radio={radio}", f"--controller={address}", *arguments
        )

    def channel(self, path, *arguments):
        """Returns each node's URI."""
        return json.loads(self.start("channel_sim", path, "--json", *arguments).stdout.readline())

    def end(self):
        for process in self._started:
            process.kill()
            process.communicate()


class Plutos(PlutoServers):
    def __init__(self, nodes, port=0, firmware=LATEST.version, **settings):
        self.scenario = scenario(nodes, **settings)
        self.medium = medium_of(self.scenario, topology_of(self.scenario))
        self.frames = self.loads = 0
        super().__init__(self.medium, port, FIRMWARE[firmware])
        self.devices = self.network.plutos
        advance, load, before_change = self.medium.advance, self.medium.load, self.network.before_change

        def counted_advance(samples):
            advance(samples)
            self.frames += 1
            self.network.lock.notify_all()

        def counted_load(node, samples, **options):
            load(node, samples, **options)
            self.loads += samples is not None

        def announced_change():
            before_change()
            self.network.lock.notify_all()  # waiters wake once the change is made and the lock is free

        self.medium.advance, self.medium.load, self.network.before_change = (
            counted_advance,
            counted_load,
            announced_change,
        )

    def wait_for(self, condition):
        with self.network.lock:
            assert self.network.lock.wait_for(condition, PATIENCE_S)

    def silent(self):
        return not any(device.streaming or device.oscillator_on for device in self.devices)

    def nodes(self):
        """A scenario's `nodes` that name these radios."""
        return {
            n.name: {"value": n.value, "radio": uri}
            for n, uri in zip(self.scenario.nodes, self.uris, strict=True)
        }


class At(RunListener):
    """Calls `actions[trial, round]` between two rounds, so that a fault comes at a known moment."""

    def __init__(self, actions):
        self._actions = actions

    def stepped(self, trial, round_, telemetry, present):
        self._actions.get((trial, round_), lambda: None)()


def control(plan, where, trials=1, actions=None, listeners=()):
    """Run a controller in the test's own process."""
    return list(
        bench_results(plan, where, trials, False, None, False, print, [*listeners, At(actions or {})])
    )


def free_address():
    return f"tcp://127.0.0.1:{free_port()}"
