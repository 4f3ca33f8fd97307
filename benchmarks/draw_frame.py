"""Draws docs/img/frame.png from the frames that a node really sends: python benchmarks/draw_frame.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baseband.arrays import FRAME_RMS, fft, power
from baseband.frame import Layout, cell_edges, draw_roles
from otamax.plotting import COLOURS, styled

STATE, FROM_KHZ, TO_KHZ = 0.6, -50, 50

with styled():
    figure, layout = Figure(figsize=(8, 3.8)), Layout()
    khz = np.fft.fftshift(np.fft.fftfreq(layout.samples, 1e-3))
    for round_, axes in enumerate(figure.subplots(3, sharex=True)):
        roles = draw_roles(1, round_)
        frame = layout.build(layout.symbols(np.array([round_])), roles, np.array([STATE]), 1.0)
        level = np.fft.fftshift(power(fft(frame))[0]) * layout.filled / FRAME_RMS**2
        for cells, colour, label in ((roles[:, :2], 0, "data, Φ(x)"), (roles[:, 2:4], 4, "pilot, Φ(1)")):
            inside = (
                (khz[:, None] / 1e3 > cell_edges(cells)[:, 0])
                & (khz[:, None] / 1e3 < cell_edges(cells)[:, 1])
            ).any(1)
            axes.fill_between(
                khz,
                level * inside,
                step="mid",
                color=COLOURS[colour],
                linewidth=0,
                label=None if round_ else label,
            )
        edges = 1e3 * cell_edges(roles.min(axis=1))[:, 0]
        axes.vlines(edges, 0, 1.25, "black", "dotted", linewidth=1, label=None if round_ else "group's edge")
        axes.set(xlim=(FROM_KHZ, TO_KHZ), ylim=(0, 1.25), yticks=[0, STATE, 1], ylabel=f"round {round_ + 1}")
        axes.grid(False)
    axes.set_xlabel("offset from the carrier in kHz, at 1 MS/s; the frame goes on to ±437")
    figure.supylabel("power", fontsize=10)
    figure.legend(loc="outside right upper")
    figure.savefig(Path(__file__).parents[1] / "docs/img/frame.png")
