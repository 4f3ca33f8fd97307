"""What the campaigns share: virtual Plutos in this process, and starting and watching other processes."""

import sys
import time
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import psutil

import otamax
from channel_sim.servers.pluto.iiod import PlutoServers
from otamax.scenario.derive import medium_of, topology_of

HANG_S = 120  # only ever reached when something hangs
MOST_MEMORY_GROWTH = 1.03  # from early in a long run to its end


def virtual_plutos(scenario: otamax.Scenario) -> closing[PlutoServers]:
    """One for each node, on loopback ports and in this process, where their state and faults are in reach."""
    return closing(PlutoServers(medium_of(scenario, topology_of(scenario))))


def transmitters_on(servers: PlutoServers) -> int:
    return sum(pluto.oscillator_on for pluto in servers.network.plutos)


def command(module: str, *arguments: object) -> list[str]:
    """The words that run a module with this Python."""
    return [sys.executable, "-m", module, *map(str, arguments)]


def until(condition: Callable[[], object], seconds: float = HANG_S) -> bool:
    """Wait for a condition, and say whether it came in time."""
    deadline_s = time.monotonic() + seconds
    while not (met := bool(condition())) and time.monotonic() < deadline_s:
        time.sleep(0.01)
    return met


def alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def role_of(child: psutil.Process) -> str | None:
    """What a controller's child is: a node's name, "channel", or None before its program starts."""
    words = child.cmdline()
    names = [word.removeprefix("--name=") for word in words if word.startswith("--name=")]
    if names:
        return names[0]
    return "channel" if "channel_sim" in words else None


class Footprint(NamedTuple):
    """What a process holds, and so might leak."""

    mib: float
    open_files: float

    @classmethod
    def of(cls, process: psutil.Process) -> "Footprint":
        return cls(process.memory_info().rss / 2**20, process.num_fds())


def footprints(controller: psutil.Process) -> dict[str, Footprint]:
    """The footprint of a controller and of each of its children, by role."""
    children = {role: Footprint.of(child) for child in controller.children() if (role := role_of(child))}
    return {"controller": Footprint.of(controller)} | children


def report_growth(early: dict[str, Footprint], late: dict[str, Footprint], spare_files: int = 0) -> bool:
    """Print a table of each process's footprints, and say whether none has grown."""
    print("| Process | MiB, early | MiB, late | Ratio | Open files, early | Open files, late |")
    print("|---|---|---|---|---|---|")
    is_flat = early.keys() == late.keys()
    for role in sorted(early.keys() & late.keys()):
        before, after = early[role], late[role]
        memory = f"{before.mib:.1f} | {after.mib:.1f} | {after.mib / before.mib:.3f}"
        print(f"| {role} | {memory} | {before.open_files:g} | {after.open_files:g} |")
        is_flat &= after.mib < MOST_MEMORY_GROWTH * before.mib
        is_flat &= after.open_files <= before.open_files + spare_files
    return is_flat
