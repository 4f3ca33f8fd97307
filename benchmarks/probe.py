"""The time and the memory that one scenario takes, in a process that has done nothing else. Linux only.

    python -m benchmarks.probe SCENARIO [--level ideal|iq] [--trials 1]

It prints one line of JSON, with the fields of `Cost`. The other benchmarks call `cost_of`.
"""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from otamax import load_scenario, simulate


@dataclass(frozen=True)
class Cost:
    """What it took to load a scenario and to simulate it."""

    load_processor_s: float
    run_processor_s: float
    run_wall_s: float
    peak_mib: float
    added_mib: float  # the part of the peak that Python and its libraries do not take
    status: str  # of the last trial
    frames: int


def cost_of(scenario: Path, level: str = "iq", trials: int = 1) -> Cost:
    command = [sys.executable, "-P", __file__, str(scenario), f"--level={level}", f"--trials={trials}"]
    return Cost(**json.loads(subprocess.check_output(command)))


def _peak_mib() -> float:
    """This process's highest resident memory. `getrusage` would start from its parent's."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def _measure(path: Path, level: Literal["ideal", "iq"], trials: int) -> Cost:
    before_mib, started_s = _peak_mib(), time.process_time()
    scenario = load_scenario(path)
    loaded_s, loaded_wall_s = time.process_time(), time.perf_counter()
    for trial in range(trials):  # one to a call, or they would move to other processes
        (result,) = simulate(scenario.replace(seed=scenario.seed + trial) if trial else scenario, level=level)
    return Cost(
        load_processor_s=loaded_s - started_s,
        run_processor_s=time.process_time() - loaded_s,
        run_wall_s=time.perf_counter() - loaded_wall_s,
        peak_mib=_peak_mib(),
        added_mib=_peak_mib() - before_mib,
        status=result.status,
        frames=result.frames,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--level", choices=["ideal", "iq"], default="iq")
    parser.add_argument("--trials", type=int, default=1)
    arguments = parser.parse_args()
    print(json.dumps(asdict(_measure(arguments.scenario, arguments.level, arguments.trials))))


if __name__ == "__main__":
    main()
