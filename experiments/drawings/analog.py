"""Draws the paper's signals: how they add in the air, and where they stand in a frame."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baseband.analog.frame import DATA, PILOT, Layout, cell_edges, draw_roles
from baseband.analog.pilots import PILOTS
from baseband.arrays import FRAME_RMS, fft, power
from otamax.views.plots.style import COLOURS

STATES, GAINS = (0.2, 0.8), (3, 1)  # of two senders, as in the manual's example
SYMBOLS, SYMBOLS_SHOWN = 100_000, 60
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


def analog_frame() -> Figure:
    """The power in the cells of an analog frame, for each layout and in two rounds."""
    figure = Figure(figsize=(8.5, 4.6))
    for axes, row in zip(figure.subplots(len(ROWS), sharex=True), ROWS, strict=True):
        _draw_cells(axes, *row)
    axes.set_xlabel("offset from the carrier in kHz, at 1 MS/s; the frame goes on to ±437")
    return figure


def adding_in_the_air() -> Figure:
    """Two senders' data and pilot signals, and their sums at a receiver."""
    figure, rng = Figure(figsize=(8.5, 4.2)), np.random.default_rng(1)
    columns, measured = figure.subplots(3, 2, sharex=True, sharey=True).T, []
    roles = (("data", "r", STATES, COLOURS[0]), ("pilot", "r′", (1, 1), COLOURS[4]))
    for panels, (role, symbol, powers, colour) in zip(columns, roles, strict=True):
        phases = np.exp(2j * np.pi * rng.random((len(GAINS), SYMBOLS)))
        arriving = np.sqrt(np.multiply(powers, GAINS))[:, None] * phases
        measured.append(float(power(arriving.sum(axis=0)).mean()))
        titles = [
            f"{role} of sender {n}: power {sent:g} × gain {gain} = {sent * gain:g}"
            for n, (sent, gain) in enumerate(zip(powers, GAINS, strict=True), 1)
        ]
        titles.append(f"their sum, at the receiver: mean power {symbol} = {measured[-1]:.1f}")
        for axes, signal, title in zip(panels, [*arriving, arriving.sum(axis=0)], titles, strict=True):
            axes.plot(signal.real[:SYMBOLS_SHOWN], color=colour, linewidth=1.2)
            axes.set_title(title, loc="left", fontsize=10)
            axes.set_xticks([])
    figure.supylabel("amplitude", fontsize=10)
    figure.supxlabel(f"The receiver divides: u = r / r′ = {measured[0] / measured[1]:.2f}", fontsize=11)
    return figure
