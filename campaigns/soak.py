"""Checks that a bench of four virtual Plutos leaks nothing in one long trial.

    python -m campaigns.soak [--rounds 20000] [--toy]

It compares each process's memory and open files in the second tenth of the run with those in the last. The
exit status is 1 if they have grown, or the trial was cut short. Needs the `test` extra.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from campaigns.arguments import count, parser_for
from campaigns.harness import Footprint, command, footprints, report_growth

SCENARIO = Path(__file__).resolve().parents[1] / "examples/random.yaml"
SPARE_FILES = 4  # a radio's buffers come and go


def watch(run: psutil.Popen, period_s: float) -> dict[str, list[Footprint]]:
    """Each process's footprints, by role, until the run has ended."""
    series = defaultdict(list)
    while run.poll() is None:
        with suppress(psutil.Error):  # a process has just ended
            for role, footprint in footprints(run).items():
                series[role].append(footprint)
        time.sleep(period_s)
    return series


def median_of_tenth(series: list[Footprint], tenth: int) -> Footprint:
    """The median footprint in one tenth of the run, counted from 0."""
    first = tenth * len(series) // 10
    return Footprint(*np.median(series[first : first + max(1, len(series) // 10)], axis=0))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--rounds", type=count, default=20_000)
    parser.add_argument("--toy", action="store_true", help="20 rounds; growth is not judged")
    arguments = parser.parse_args()
    rounds, period_s = (20, 0.05) if arguments.toy else (arguments.rounds, 0.5)
    flags = [f"--rounds={rounds}", "--radios=virtual-pluto", "--set=channel.clock_ppm=25", "--json"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        words = command("otamax", "run", SCENARIO, *flags, f"--out={folder}")
        run = psutil.Popen(words, stdout=subprocess.PIPE, stderr=errors)
        series = watch(run, period_s)
        if not (output := run.communicate()[0]):
            errors.seek(0)
            sys.exit(f"The run gave no result:\n{errors.read()}")
    early, late = ({role: median_of_tenth(series[role], tenth) for role in series} for tenth in (1, 9))
    is_flat, result = report_growth(early, late, SPARE_FILES), json.loads(output)
    above = max(result["final"].values()) - result["true_max"]
    print(f"\n{result['rounds']} rounds, {result['status']}, {len(result['lost'])} nodes lost")
    print(f"The highest state is {above:+.2%} of the range from the maximum. Warnings: {result['warnings']}")
    sys.exit(result["rounds"] < rounds or not (is_flat or arguments.toy))


if __name__ == "__main__":
    main()
