"""Writes long input files of each kind, for the benchmarks that time their loading."""

from pathlib import Path

import numpy as np

NODES = 100
KINDS = ("a table of motion", "an ns-2 trace", "links over time", "values over time")


def write_trace(kind: str, rows: int, folder: Path) -> Path:
    """Write a file of about so many rows, and return the path of a scenario that reads it."""
    numbers = np.random.default_rng(1).uniform(0, 200, (rows, 2))
    cells = [(row // NODES, row % NODES, a, b) for row, (a, b) in enumerate(numbers.tolist())]
    keys = "values: random\ntopology: {radius: 40}\nmotion: trace.txt"
    if kind == "a table of motion":
        lines = ["time,name,x,y", *(f"{t},n{node},{x:.3f},{y:.3f}" for t, node, x, y in cells)]
    elif kind == "an ns-2 trace":
        lines = [f"$node_({node}) set {axis}_ 0" for node in range(NODES) for axis in "XY"]
        lines += [f'$ns_ at {t} "$node_({node}) setdest {x:.3f} {y:.3f} 9"' for t, node, x, y in cells]
    elif kind == "links over time":
        keys = "values: random\ntopology: {edges: trace.txt, over_time: true}"
        lines = ["time,sender,receiver,snr"]
        lines += [f"{t},n{node},n{(node + 1 + t % 9) % NODES},{a / 5:.1f}" for t, node, a, _ in cells]
    else:
        keys = "protocol: follow\nvalues: trace.txt"
        lines = ["time,name,value", *(f"{t},n{node},{a:.2f}" for t, node, a, _ in cells)]
    (folder / "trace.txt").write_text("\n".join(lines))
    (folder / "trace.yaml").write_text(f"range: [0, 200]\nrounds: {rows // NODES}\nround_s: 1\n{keys}\n")
    return folder / "trace.yaml"
