"""A seeded fault campaign: python campaigns/faults.py [--runs 200] [--first 0] [--at-once 3]

Each run has three nodes on virtual Plutos and three trials. Its seed picks how the bench is started, a victim
(a node, the controller or the channel), a fault (kill, stop or restart) and a moment. In a quarter of the
runs, a radio freezes for 2 to 4 s or is slow to free its buffers instead, and no node may be lost over that.
Needs the `test` extra.
"""

import argparse
import json
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil
import yaml

import otamax
from channel_sim.servers.pluto.faults import Faults
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.scenario.derive import medium_of, topology_of

VALUES = {"a": 21.4, "b": 27.6, "c": 19.2}
TOLERANCE, TRIALS = 0.6, 3
ROUNDS = {"finite-time": 12, "robust": 12, "exact": 3, "tdma": 3, "async": 40}
PASSING_FAULTS, PASSING_SHARE = ("freeze", "busy"), 0.25  # of a radio
FREEING_S = 0.2  # well beyond the 50 ms that iiod waits before it answers EBUSY
HANG_S = 120


@dataclass(frozen=True)
class Case:
    seed: int
    start: str  # `run` with its own channel, `run` on named radios, or every process by hand
    victim: str
    fault: str
    protocol: str
    rounds_before: int  # -1: during start-up
    delay_s: float
    stopped_s: float

    @classmethod
    def draw(cls, seed: int) -> "Case":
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
        if rng.random() >= PASSING_SHARE:
            return case
        return replace(
            case,
            start=rng.choice(["named", "by hand"]),
            victim=rng.choice(list(VALUES)),
            fault=rng.choice(PASSING_FAULTS),
            stopped_s=rng.uniform(2, 4),
        )

    @property
    def passes(self) -> bool:
        return self.fault in PASSING_FAULTS


def until(condition: Callable[[], object], seconds: float = HANG_S) -> bool:
    deadline_s = time.monotonic() + seconds
    while not (met := bool(condition())) and time.monotonic() < deadline_s:
        time.sleep(0.01)
    return met


def alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def ask_iiod(uri: str, request: bytes) -> bytes:
    with socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2])), HANG_S) as link:
        link.sendall(request + b"\nEXIT\n")
        return link.makefile("rb").read()


def radiating(uri: str) -> bool:
    """Whether a virtual Pluto's transmit oscillator is on. Without it nothing leaves, stream or no stream."""
    return ask_iiod(uri, b"READ ad9361-phy OUTPUT altvoltage1 powerdown").split(b"\n")[1] == b"0\0"


class Bench:
    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder = case, folder
        self.commands: dict[str, list[str]] = {}
        self.running: dict[str, psutil.Popen] = {}
        self.seen: set[psutil.Process] = set()
        self.uris: dict[str, str] = {}
        self.offspring: dict[str, psutil.Process] = {}
        self.servers: PlutoServers | None = None  # in this process, if a radio is the victim

    def start(self, role: str, *words: str) -> psutil.Popen:
        command = self.commands.setdefault(role, [sys.executable, "-P", "-m", *words])
        with (
            (self.folder / f"{role}.out").open("a") as out,
            (self.folder / f"{role}.err").open("a") as errors,
        ):
            self.running[role] = psutil.Popen(
                command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=out, stderr=errors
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
            "timeout_s": 10 if case.passes else 3,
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
        self.uris = self.serve_radios() if self.case.passes else self.start_channel()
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
        self.servers = PlutoServers(medium_of(plan, topology_of(plan)))
        return dict(zip(VALUES, self.servers.uris, strict=True))

    def has_radios(self) -> bool:
        return self.servers is not None or alive(self.running["channel"])

    def start_channel(self) -> dict[str, str]:
        # A restarted channel needs its ports again, so they lie below those that the system hands out.
        for port in random.sample(range(20_000, 32_000, 4), 20):
            self.commands.clear()
            channel = self.start(
                "channel", "channel_sim", "s.yaml", "--virtual-pluto", "--json", f"--port={port}"
            )
            printed = self.folder / "channel.out"
            until(lambda c=channel, p=printed: p.read_text().endswith("\n") or not alive(c))
            if alive(channel):
                break
        return json.loads(printed.read_text())

    def look(self) -> bool:
        """Note the controller's children. True once it has ended."""
        with suppress(psutil.NoSuchProcess):
            for child in self.running["controller"].children():
                self.seen.add(child)
                words = child.cmdline()
                role = next(
                    (w[7:] for w in words if w.startswith("--name=")), "channel" * ("channel_sim" in words)
                )
                self.offspring[role] = child
        return not alive(self.running["controller"])

    def moment_has_come(self) -> bool:
        rounds = self.folder / "record" / "rounds.csv"
        done = rounds.read_bytes().count(b"\n") // len(VALUES) - 1 if rounds.exists() else -2
        return self.look() or (
            done >= self.case.rounds_before and self.case.victim in self.offspring | self.running
        )

    def strike(self) -> bool:
        """False if the run was over first."""
        case = self.case
        until(self.moment_has_come)
        time.sleep(case.delay_s)
        if self.look():
            return False
        if self.servers is not None:
            self.upset_the_radio(self.servers.network.plutos[list(VALUES).index(case.victim)].faults)
            return True
        victim = (self.offspring | self.running)[case.victim]
        with suppress(psutil.NoSuchProcess):
            if case.fault == "stop":
                victim.suspend()
                until(self.look, case.stopped_s)
                victim.resume()
                return True
            victim.kill()
        until(lambda: not alive(victim))
        if case.victim in self.running and case.victim in VALUES:  # as the systemd unit does
            self.start("silence", "otamax", "silence", f"--radio={self.uris[case.victim]}").wait(HANG_S)
        if case.fault == "restart" and case.victim in self.running:  # `run` restarts its own nodes
            if case.victim == "controller":
                until(lambda: not any(map(alive, self.offspring.values())))
            self.start(case.victim)
        return True

    def upset_the_radio(self, faults: Faults) -> None:
        if self.case.fault == "freeze":
            faults.freeze(self.case.stopped_s)
            return
        faults.freeing_s = FREEING_S
        until(self.look, self.case.stopped_s)
        faults.freeing_s = 0.0

    def on_air(self) -> list[str]:
        if self.case.start == "run":
            logs = self.folder.glob("record*/logs/channel.log")
            return [line for log in logs for line in log.read_text().splitlines() if "oscillators on" in line]
        return [name for name, uri in self.uris.items() if self.has_radios() and radiating(uri)]

    def breaches(self) -> list[str]:
        found = []
        if not until(self.look):
            return ["hang"]
        if not until(lambda: not any(map(alive, self.offspring.values())), 20):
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
            if not until(lambda process=process: not alive(process), 20):
                found.append("deaf to SIGTERM")
        if any("Traceback" in log.read_text() for log in self.logs()):
            found.append("traceback")
        results = self.results()
        if self.case.passes and (len(results) < TRIALS or any(result["lost"] for result in results)):
            found.append("node lost to a passing fault")
        return found + self.judge_records()

    def nothing_streams(self) -> bool:
        """A buffer has one owner, so one that can be opened is nobody's."""
        for uri in self.uris.values():
            with suppress(ConnectionRefusedError):
                if ask_iiod(uri, b"OPEN cf-ad9361-dds-core-lpc 16 00000003 CYCLIC") != b"0\n":
                    return False
        return True

    def logs(self) -> list[Path]:
        return sorted((*self.folder.glob("*.err"), *self.folder.rglob("*.log")))

    def results(self) -> list[dict]:
        return [json.loads(line) for line in (self.folder / "controller.out").read_text().splitlines()]

    def judge_records(self) -> list[str]:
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


def run_case(seed: int) -> tuple[Case, bool, list[str], list[str]]:
    """The case, whether the fault struck, the trials' statuses, and what went wrong."""
    case = Case.draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(case, Path(folder))
        try:
            bench.set_up()
            struck, breaches = bench.strike(), bench.breaches()
            if breaches:
                for log in bench.logs():
                    print(f"--- seed {seed}, {log.name}\n{log.read_text()}", file=sys.stderr)
            return case, struck, [result["status"] for result in bench.results()], breaches
        finally:
            for process in filter(alive, bench.seen):
                process.kill()
            psutil.wait_procs(bench.running.values(), HANG_S)
            if bench.servers is not None:
                bench.servers.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--at-once", type=int, default=3)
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
            tally.update([*statuses, *["struck"] * struck, *["breached"] * bool(breaches), case.fault])
    print(f"{arguments.runs} runs, {tally['struck']} struck, {tally['breached']} with a breach.")
    print(f"{tally['freeze']} had a radio that froze, and {tally['busy']} one that answered EBUSY.")
    print(f"Trials: {tally['agreed']} agreed, {tally['not-agreed']} not-agreed, {tally['failed']} failed.")
    sys.exit(bool(tally["breached"]))


if __name__ == "__main__":
    main()
