"""The pictures that show one run or one frame, and so have no table behind them."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baseband.arrays import FRAME_RMS, fft, power
from baseband.frame import DATA, PILOT, Layout, cell_edges, draw_roles
from baseband.pilots import PILOTS
from experiments import tutorial
from experiments.experiment import ROOT
from otamax.plotting import COLOURS, styled

ABOUT = "The pictures of the frame, the demo, the robots and the tutorial"

STATE, REACH_KHZ, TOP = 0.7, 50, 1.7
ROWS = (("balanced", 0), ("balanced", 1), ("shuffled", 1))


def _draw_cells(axes: Axes, name: str, round_: int) -> None:
    layout, roles = Layout(pilot=PILOTS[name]), draw_roles(1, round_)
    khz = np.fft.fftshift(np.fft.fftfreq(layout.samples, 1e-3))
    frame = layout.build(layout.symbols(np.array([round_])), roles, np.array([STATE]), 1.0)
    level = np.fft.fftshift(power(fft(frame))[0]) * layout.filled / FRAME_RMS**2
    labels = ("data, 2Φ(x)", "pilot, 2(Φ(1) − Φ(x))") if name == "balanced" else ("data, Φ(x)", "pilot, Φ(1)")
    for role, colour, label in zip((DATA, PILOT), (COLOURS[0], COLOURS[4]), labels, strict=True):
        low, high = 1e3 * cell_edges(roles[:, role]).T
        inside = ((khz[:, None] > low) & (khz[:, None] < high)).any(axis=1)
        axes.fill_between(khz, level * inside, step="mid", color=colour, linewidth=0, label=label)
    edges = 1e3 * cell_edges(roles.min(axis=1))[:, 0]
    axes.vlines(edges, 0, TOP, "black", "dotted", linewidth=1, label="group's edge")
    axes.set(xlim=(-REACH_KHZ, REACH_KHZ), ylim=(0, TOP), yticks=np.unique(level.round(3)), ylabel="power")
    axes.set_title(f"{name}, round {round_ + 1}, x = {STATE}", loc="left", fontsize=10)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1.05))
    axes.grid(False)


def _draw_frame(path: Path) -> None:
    """From the frames that a node really sends."""
    with styled():
        figure = Figure(figsize=(8.5, 4.6))
        for axes, row in zip(figure.subplots(len(ROWS), sharex=True), ROWS, strict=True):
            _draw_cells(axes, *row)
        axes.set_xlabel("offset from the carrier in kHz, at 1 MS/s; the frame goes on to ±437")
        figure.savefig(path)


def _draw_demo_and_robots(images: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "examples/rendezvous.py", folder)
        tutorial.output_of("otamax demo --out demo && python rendezvous.py --gif robots.gif", Path(folder))
        shutil.copyfile(Path(folder, "demo/finite-time/report/states.png"), images / "demo-states.png")
        shutil.copyfile(Path(folder, "robots.gif"), images / "rendezvous.gif")


def draw_all(docs: Path) -> None:
    _draw_frame(docs / "img/frame.png")
    _draw_demo_and_robots(docs / "img")
    tutorial.run(docs / "tutorial.md")
