"""Checks that a bench does no harm and gives no wrong result when one of its parts fails.

    python -m campaigns.faults [--runs 200] [--first 0] [--at-once 3]

Each run has three nodes on virtual Plutos and three trials. Its seed picks how the bench is started, a victim
(a node, the controller or the channel), a fault (kill, stop or restart) and a moment. In a quarter of the
runs, a radio freezes for 2 to 4 s or is slow to free its buffers instead, and no node may be lost over that.
The exit status is 1 if a run has a breach, such as a hang or a transmitter left on. Needs the `test` extra.
"""

import json
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import psutil
import yaml

import otamax
from campaigns.arguments import count, parser_for
from campaigns.harness import HANG_S, alive, command, role_of, until, virtual_plutos
from channel_sim.servers.pluto.faults import Faults
from channel_sim.servers.pluto.iiod import PlutoServers

VALUES = {"a": 21.4, "b": 27.6, "c": 19.2}
TOLERANCE, TRIALS = 0.6, 3
ROUNDS = {"finite-time": 12, "robust": 12, "exact": 3, "tdma": 3, "async": 40}
TRANSIENT_FAULTS, TRANSIENT_SHARE = ("freeze", "busy"), 0.25  # of a radio
FREEING_S = 0.2  # well beyond the 50 ms that iiod waits before it answers EBUSY


@dataclass(frozen=True)
class BenchFault:
    """All that a seed decides about one run."""

    seed: int
    start: str  # `run` with its own channel, `run` on named radios, or every process by hand
    victim: str
    fault: str
    protocol: str
    rounds_before: int  # -1: during start-up
    delay_s: float
    stopped_s: float

    @classmethod
    def draw(cls, seed: int) -> "BenchFault":
        rng = random.Random(seed)
        protocol = rng.choice(list(ROUNDS))
        early = rng.random() < 0.2
        case = cls(
            seed,
            start=rng.choice(["run", "named", "by hand"]),
            victim=rng.choice([rng.choice(list(VALUES)), "controller", "channel"]),
            fault=rng.choice(["kill", "stop", "restart"]),
            protocol=protocol,
            rounds_before=-1 if early else rng.randrange(2 * ROUNDS[protocol]),
            delay_s=rng.uniform(0, 2.0 if early else 0.02),
            stopped_s=rng.uniform(0.5, 6),
        )
        if rng.random() >= TRANSIENT_SHARE:
            return case
        return replace(
            case,
            start=rng.choice(["named", "by hand"]),
            victim=rng.choice(list(VALUES)),
            fault=rng.choice(TRANSIENT_FAULTS),
            stopped_s=rng.uniform(2, 4),
        )

    @property
    def is_transient(self) -> bool:
        """Whether the fault is a radio's and goes by itself, so that no node may be lost over it."""
        return self.fault in TRANSIENT_FAULTS


def is_gone(process: psutil.Process) -> bool:
    return not alive(process)


def ask_iiod(uri: str, request: bytes) -> bytes:
    """A virtual Pluto's reply to one request in the protocol of iiod."""
    with socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2])), HANG_S) as link:
        link.sendall(request + b"\nEXIT\n")
        return link.makefile("rb").read()


def radiating(uri: str) -> bool:
    """Whether a virtual Pluto's transmit oscillator is on. Without it nothing leaves, stream or no stream."""
    return ask_iiod(uri, b"READ ad9361-phy OUTPUT altvoltage1 powerdown").split(b"\n")[1] == b"0\0"


class FaultyBench:
    """The processes of one run: it starts them, strikes one, and looks for breaches."""

    def __init__(self, case: BenchFault, folder: Path, stack: ExitStack) -> None:
        self.case, self.folder, self._stack = case, folder, stack
        self.commands: dict[str, list[str]] = {}
        self.running: dict[str, psutil.Popen] = {}
        self.seen: set[psutil.Process] = set()
        self.uris: dict[str, str] = {}
        self.children: dict[str, psutil.Process] = {}
        self.servers: PlutoServers | None = None  # in this process, if a radio is the victim

    def kill_all(self) -> None:
        for process in filter(alive, self.seen):
            process.kill()
        psutil.wait_procs(self.running.values(), HANG_S)

    def start(self, role: str, *words: str) -> psutil.Popen:
        """Start the process of a role: a module with its arguments, or with no `words` what it ran before."""
        if words:
            self.commands[role] = command(*words)
        with (
            (self.folder / f"{role}.out").open("a") as out,
            (self.folder / f"{role}.err").open("a") as errors,
        ):
            self.running[role] = psutil.Popen(
                self.commands[role], cwd=self.folder, stdin=subprocess.DEVNULL, stdout=out, stderr=errors
            )
        self.seen.add(self.running[role])
        return self.running[role]

    def write_scenario(self) -> None:
        case = self.case
        nodes = {name: {"value": value, "radio": self.uris.get(name)} for name, value in VALUES.items()}
        rules = {
            "protocol": case.protocol,
            "rounds": ROUNDS[case.protocol],
            "seed": case.seed,
            "timeout_s": 10 if case.is_transient else 3,
        }
        grid = {"range": [15, 35], "resolution": 0.2 if case.protocol in ("exact", "tdma", "async") else 0.6}
        text = yaml.safe_dump(
            rules | grid | {"tolerance": TOLERANCE, "nodes": nodes, "channel": {"clock_ppm": 25}}
        )
        (self.folder / "s.yaml").write_text(text)

    def set_up(self) -> None:
        self.write_scenario()
        flags = ["s.yaml", "--json", f"--trials={TRIALS}", "--out=record"]
        if self.case.start == "run":
            self.start("controller", "otamax", "run", *flags, "--radios=virtual-pluto")
            return
        self.uris = self.serve_radios() if self.case.is_transient else self.start_channel()
        self.write_scenario()
        if self.case.start == "named":
            self.start("controller", "otamax", "run", *flags)
            return
        address = f"ipc://{self.folder}/control"
        self.start("controller", "otamax", "controller", *flags, f"--bind={address}", "--wait=15")
        for name, uri in self.uris.items():
            self.start(name, "sdr_node", f"--name={name}", f"--radio={uri}", f"--controller={address}")

    def serve_radios(self) -> dict[str, str]:
        plan = otamax.load_scenario(self.folder / "s.yaml")
        self.servers = self._stack.enter_context(virtual_plutos(plan))
        return dict(zip(VALUES, self.servers.uris, strict=True))

    def has_radios(self) -> bool:
        return self.servers is not None or alive(self.running["channel"])

    def start_channel(self) -> dict[str, str]:
        # A restarted channel needs its ports again, so they lie below those that the system hands out.
        printed = self.folder / "channel.out"
        for port in random.sample(range(20_000, 32_000, 4), 20):
            self.start("channel", "channel_sim", "s.yaml", "--virtual-pluto", "--json", f"--port={port}")
            until(lambda: printed.read_text().endswith("\n") or not self.has_radios())
            if self.has_radios():
                break
        return json.loads(printed.read_text())

    def has_ended(self) -> bool:
        """Whether the controller has ended. Until then, this notes its children."""
        with suppress(psutil.NoSuchProcess):
            for child in self.running["controller"].children():
                self.seen.add(child)
                if role := role_of(child):
                    self.children[role] = child
        return not alive(self.running["controller"])

    def moment_has_come(self) -> bool:
        rounds = self.folder / "record" / "rounds.csv"
        done = rounds.read_bytes().count(b"\n") // len(VALUES) - 1 if rounds.exists() else -2
        return self.has_ended() or (
            done >= self.case.rounds_before and self.case.victim in self.children | self.running
        )

    def strike(self) -> bool:
        """Cause the fault at its moment. Returns False if the run was over first."""
        case = self.case
        until(self.moment_has_come)
        time.sleep(case.delay_s)
        if self.has_ended():
            return False
        if self.servers is not None:
            self.upset_the_radio(self.servers.network.plutos[list(VALUES).index(case.victim)].faults)
            return True
        victim = (self.children | self.running)[case.victim]
        with suppress(psutil.NoSuchProcess):
            if case.fault == "stop":
                victim.suspend()
                until(self.has_ended, case.stopped_s)
                victim.resume()
                return True
            victim.kill()
        until(lambda: not alive(victim))
        if case.victim in self.running and case.victim in VALUES:  # as the systemd unit does
            self.start("silence", "otamax", "silence", f"--radio={self.uris[case.victim]}").wait(HANG_S)
        if case.fault == "restart" and case.victim in self.running:  # `run` restarts its own nodes
            if case.victim == "controller":
                until(lambda: not any(map(alive, self.children.values())))
            self.start(case.victim)
        return True

    def upset_the_radio(self, faults: Faults) -> None:
        if self.case.fault == "freeze":
            faults.freeze(self.case.stopped_s)
            return
        faults.freeing_s = FREEING_S
        until(self.has_ended, self.case.stopped_s)
        faults.freeing_s = 0.0

    def on_air(self) -> list[str]:
        """The transmitters that are on, or the channel's words on those that were as it ended."""
        if self.case.start == "run":
            logs = self.folder.glob("record*/logs/channel.log")
            return [line for log in logs for line in log.read_text().splitlines() if "oscillators on" in line]
        return [name for name, uri in self.uris.items() if self.has_radios() and radiating(uri)]

    def breaches(self) -> list[str]:
        """Wait for the run to end, stop what is left of it, and say what went wrong."""
        found = []
        if not until(self.has_ended):
            return ["hang"]
        if not until(lambda: not any(map(alive, self.children.values())), 20):
            found.append("process left")
        # A Pluto powers on with its oscillator running, and a fault in start-up may leave one unopened.
        untouched = self.case.rounds_before < 0 or (self.case.victim, self.case.fault) == (
            "channel",
            "restart",
        )
        if not untouched and not until(lambda: not self.on_air(), 10):
            found.append("transmitter left on")
        if self.case.start != "run" and self.has_radios() and not until(self.nothing_streams, 10):
            found.append("transmitter left streaming")
        for process in sorted(
            self.running.values(), key=lambda process: process is self.running.get("channel")
        ):
            with suppress(psutil.NoSuchProcess):
                process.terminate()
            if not until(partial(is_gone, process), 20):
                found.append("deaf to SIGTERM")
        if any("Traceback" in log.read_text() for log in self.logs()):
            found.append("traceback")
        results = self.results()
        if self.case.is_transient and (len(results) < TRIALS or any(result["lost"] for result in results)):
            found.append("node lost to a transient fault")
        return found + self.judge_records()

    def nothing_streams(self) -> bool:
        """Whether every transmit buffer is free. A buffer has one owner, so a free one can be opened."""
        for uri in self.uris.values():
            with suppress(ConnectionRefusedError):
                if ask_iiod(uri, b"OPEN cf-ad9361-dds-core-lpc 16 00000003 CYCLIC") != b"0\n":
                    return False
        return True

    def logs(self) -> list[Path]:
        return sorted((*self.folder.glob("*.err"), *self.folder.rglob("*.log")))

    def results(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in (self.folder / "controller.out").read_text().splitlines()]

    def judge_records(self) -> list[str]:
        """The breaches in the stored and the printed results, whose final states it checks itself."""
        found, stored = [], []
        for head in self.folder.glob("record*/record.json"):
            try:
                stored += [vars(result) for result in otamax.load_record(head.parent).results]
            except otamax.InputError:
                found.append("unreadable record")
        if len(stored) < len(self.results()):
            found.append("result missing from the record")
        for result in stored + self.results():
            final = result["final"]
            right = len(final) > 1 and all(
                abs(x - max(VALUES.values())) <= TOLERANCE + 1e-9 for x in final.values()
            )
            named = set(final) | {loss["node"] for loss in result["lost"]} == set(VALUES)
            if result["status"] == "agreed" and not (right and named):
                found.append("wrong result called agreed")
        return found


def run_case(seed: int) -> tuple[BenchFault, bool, list[str], list[str]]:
    """The case, whether the fault struck, the trials' statuses, and what went wrong."""
    case = BenchFault.draw(seed)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        bench = FaultyBench(case, Path(folder), stack)
        try:
            bench.set_up()
            struck, breaches = bench.strike(), bench.breaches()
            if breaches:
                for log in bench.logs():
                    print(f"--- seed {seed}, {log.name}\n{log.read_text()}", file=sys.stderr)
            return case, struck, [result["status"] for result in bench.results()], breaches
        finally:
            bench.kill_all()


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=count, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--at-once", type=count, default=3)
    arguments = parser.parse_args()
    tally: Counter[str] = Counter()
    with ThreadPoolExecutor(arguments.at_once) as pool:
        for case, struck, statuses, breaches in pool.map(
            run_case, range(arguments.first, arguments.first + arguments.runs)
        ):
            what = (
                f"{case.fault} {case.victim} after {case.rounds_before}"
                if struck
                else "over before the fault"
            )
            print(
                f"{case.seed}: {case.start}, {case.protocol}, {what}: {statuses}",
                *map(str.upper, breaches),
                flush=True,
            )
            tally.update([*statuses, case.fault])
            tally.update(struck=int(struck), breached=int(bool(breaches)))
    print(f"{arguments.runs} runs, {tally['struck']} struck, {tally['breached']} with a breach.")
    print(f"{tally['freeze']} had a radio that froze, and {tally['busy']} one that answered EBUSY.")
    print(f"Trials: {tally['agreed']} agreed, {tally['not-agreed']} not-agreed, {tally['failed']} failed.")
    sys.exit(bool(tally["breached"]))


if __name__ == "__main__":
    main()
