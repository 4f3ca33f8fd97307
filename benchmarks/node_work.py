"""A node's own work against an earlier commit's: python benchmarks/node_work.py [COMMIT]

Two node processes time their own work in each frame. The two commits take turns, and the median of the turns'
ratios is given with its 95% interval. It also compares all that the nodes send, hear and hold in simulated
trials, crowded ones too.
"""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from otamax.studies.measure import median_interval

ROOT = Path(__file__).parents[1]
TURNS = 25  # on a shared host, single turns scatter by a fifth

TIMER = """
import sys, numpy as np, otamax
protocol = sys.argv[1]
plan = otamax.build_scenario(range=[0, 1], nodes=2, protocol=protocol, rounds=40)
results = otamax.run_bench(plan, out="timed", trials={"async": 6, "exact": 80}[protocol])
record = otamax.load_record(results[0].record)
print(np.nanmedian(np.concatenate([record.array("work_s", trial) for trial in record.trials])))
"""
DECISIONS = """
import hashlib, sys, otamax
digest = hashlib.sha256()
for keys in ({"nodes": 30}, {"nodes": 12, "topology": "star", "bits": 32}, {"nodes": 6, "topology": "line"}):
    plan = otamax.build_scenario(range=[0, 1], protocol=sys.argv[1], rounds=20, **keys)
    record = otamax.load_record(otamax.simulate(plan, trials=4, out="compared")[0].record)
    for trial in record.trials:
        for column in ("x", "y", "sent_word", "heard_word", "outcome"):
            digest.update(record.array(column, trial).tobytes())
print(digest.hexdigest())
"""


def output_of(script: str, code: Path, protocol: str) -> str:
    """Of a process that imports otamax from the folder `code`, as its nodes then do."""
    with tempfile.TemporaryDirectory() as folder:
        command, env = [sys.executable, "-c", script, protocol], os.environ | {"PYTHONPATH": str(code)}
        return subprocess.check_output(command, cwd=folder, env=env, text=True)


def compare(protocol: str, earlier: Path) -> None:
    turns = [[float(output_of(TIMER, code, protocol)) for code in (ROOT, earlier)] for _ in range(TURNS)]
    now_s, before_s = map(statistics.median, zip(*turns, strict=True))
    ratio, low, high = median_interval([now / before for now, before in turns])
    same = output_of(DECISIONS, ROOT, protocol) == output_of(DECISIONS, earlier, protocol)
    print(
        f"{protocol}: {1e3 * now_s:.2f} ms against {1e3 * before_s:.2f} ms, "
        f"{ratio:.2f} times as long ({low:.2f} to {high:.2f}); "
        f"the decisions {'are the same' if same else 'DIFFER'}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    archive = subprocess.run(["git", "archive", parser.parse_args().commit], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(2)  # git has said why
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
        for protocol in ("async", "exact"):
            compare(protocol, Path(folder))


if __name__ == "__main__":
    main()
