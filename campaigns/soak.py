"""A long run on four virtual Plutos: python campaigns/soak.py [--rounds 20000]

Compares each process's memory and open files in the second tenth of the run with those in the last.
Needs the `test` extra.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil


def role(process: psutil.Process) -> str:
    words = process.cmdline()
    return next(
        (f"node {word[7:]}" for word in words if word.startswith("--name=")), words[words.index("-m") + 1]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20_000)
    rounds = parser.parse_args().rounds
    samples: dict[str, list[tuple[float, int]]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(__file__).parents[1] / "examples/random.yaml"
        flags = [f"--rounds={rounds}", "--radios=virtual-pluto", "--set=channel.clock_ppm=25", "--json"]
        command = [sys.executable, "-m", "otamax", "run", scenario, *flags, f"--out={folder}"]
        run = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        while run.poll() is None:
            with suppress(psutil.Error, ValueError):
                for process in (run, *run.children()):
                    samples[role(process)].append((process.memory_info().rss / 2**20, process.num_fds()))
            time.sleep(0.5)
        result = json.loads(run.stdout.read())
    print(
        "| Process | MiB, early | MiB, late | Ratio | Open files, early | Open files, late |\n"
        + "|---" * 6
        + "|"
    )
    flat = True
    for name, series in samples.items():
        tenth = max(1, len(series) // 10)
        early, late = (
            [statistics.median(column) for column in zip(*part, strict=True)]
            for part in (series[tenth : 2 * tenth], series[-tenth:])
        )
        print(
            f"| {name} | {early[0]:.1f} | {late[0]:.1f} | {late[0] / early[0]:.3f} "
            f"| {early[1]:g} | {late[1]:g} |"
        )
        flat &= late[0] < 1.03 * early[0] and late[1] <= early[1] + 4  # a radio's buffers come and go
    above = max(result["final"].values()) - result["true_max"]
    print(f"\n{result['rounds']} rounds, {result['status']}, {len(result['lost'])} nodes lost")
    print(f"The highest state is {above:+.2%} of the range from the maximum. Warnings: {result['warnings']}")
    sys.exit(not flat or result["rounds"] < rounds)


if __name__ == "__main__":
    main()
