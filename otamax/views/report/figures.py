"""The figures of one trial. Arrays of states have shape (rounds + 1, nodes)."""

from typing import Any

import networkx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from baseband.arrays import Bools, Floats
from channel_sim.models.topology import Topology
from otamax.views.plots.style import COLOURS, literal

_NAMED = len(COLOURS)  # nodes that get a colour and a legend entry each
_LABELLED = 30  # nodes whose names still fit on an axis or a map


def _rounds_axes(height: float = 3.8) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, height))
    axes = figure.subplots()
    axes.set_xlabel("round k")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure, axes


def draw_states(axes: Axes, states: Floats, names: list[str], target: float | Floats, goal: str) -> None:
    """Plot each node's state by round, or for many nodes a sample and the median.

    A `target` that moves has an entry for each row of `states`. `goal` is its label.
    """
    if len(names) <= _NAMED:
        marker = "o" if len(states) <= 45 else None
        for column, name in zip(states.T, names, strict=True):
            axes.plot(column, label=literal(name), marker=marker, markersize=3, linewidth=1.4)
    else:
        shown = states[:, :: -(-len(names) // 300)]
        axes.plot(shown, color=COLOURS[0], alpha=0.3, linewidth=0.7)
        axes.plot(
            [],
            color=COLOURS[0],
            alpha=0.6,
            label=f"{shown.shape[1]} of {len(names)} nodes".removeprefix(f"{len(names)} of "),
        )
        axes.plot(np.nanmedian(states, axis=1), color=COLOURS[1], linewidth=2, label="median")
    if np.ptp(target):
        axes.plot(target, "k--", linewidth=1, drawstyle="steps-post", label=goal, zorder=3)
    else:
        axes.axhline(np.ravel(target)[0], color="black", linestyle="--", linewidth=1, label=goal, zorder=1)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel("state x, in the values' units")


def states_figure(
    states: Floats, names: list[str], targets: Floats, goal: str, tolerance: float | None
) -> Figure:
    """The states by round, with the target and the tolerance around it."""
    figure, axes = _rounds_axes()
    draw_states(axes, states, names, targets, goal)
    if tolerance:
        band = range(len(targets)), targets - tolerance, targets + tolerance
        axes.fill_between(*band, step="post", color="black", alpha=0.1, linewidth=0, label="tolerance")
    figure.legend(loc="outside right upper")
    return figure


def authorisation_figure(sending: Floats, initial: Floats, names: list[str]) -> Figure:
    """Who sent in which round, with the nodes sorted by their initial values."""
    figure, axes = _rounds_axes(float(np.clip(1.2 + 0.22 * len(names), 2.4, 5.5)))
    order = np.argsort(np.nan_to_num(initial, nan=-np.inf), kind="stable")
    colours = ["#f1f1f1", COLOURS[0], COLOURS[1]]
    cells = np.nan_to_num(sending[1:, order].T, nan=2)
    extent = (0.5, cells.shape[1] + 0.5, -0.5, len(names) - 0.5)
    smoothing = "nearest" if max(cells.shape) < 600 else "antialiased"
    axes.imshow(
        cells,
        ListedColormap(colours),
        vmin=0,
        vmax=2,
        aspect="auto",
        origin="lower",
        extent=extent,
        interpolation=smoothing,
        interpolation_stage="rgba",
    )
    axes.grid(False)
    if len(names) <= _LABELLED:
        axes.set_yticks(range(len(names)), [literal(names[node]) for node in order], fontsize=9)
    axes.set_ylabel("nodes, by initial value")
    labels = ["listened only", "transmitted"]
    if (cells == 2).any():
        labels.append("lost")
    figure.legend(
        handles=[
            Patch(facecolor=c, edgecolor="#999", label=text) for c, text in zip(colours, labels, strict=False)
        ],
        loc="outside right upper",
    )
    return figure


def error_figure(errors: Floats, tolerance: float | None, span: float) -> Figure:
    """The worst and the median node's error by round. `span` is the width of the range."""
    figure, axes = _rounds_axes(3.4)
    worst, median = np.nanmax(errors, axis=1), np.nanmedian(errors, axis=1)
    positive = [*worst[worst > 0], *median[median > 0], tolerance or span]
    floor = min(positive) / 10
    for line, label in ((worst, "worst node"), (median, "median node")):
        axes.semilogy(np.maximum(line, floor), label=label)
    if tolerance:
        axes.axhline(tolerance, color="black", linestyle="--", linewidth=1, label="tolerance")
    if (median == 0).any():
        axes.axhline(floor, color=COLOURS[-1], linestyle=":", linewidth=1, label="exactly 0", zorder=1)
    axes.set_ylabel("distance from the target,\nin the values' units")
    figure.legend(loc="outside right upper")
    return figure


def network_figure(
    links: Topology, present: Bools, label: str, names: list[str], positions: Floats, holders: list[int]
) -> Figure:
    """A map of the links, coloured by their levels.

    Each is drawn from its midpoint to its receiver, so the two directions can differ.
    """
    figure = Figure(figsize=(8, 5))
    axes = figure.subplots()
    placed = bool(np.isfinite(positions).all())
    if not placed:
        graph = networkx.empty_graph(links.nodes)
        graph.add_edges_from(zip(links.senders.tolist(), links.receivers.tolist(), strict=True))
        dense = networkx.density(graph) > 0.5
        layout = (
            networkx.circular_layout(graph)
            if dense
            else networkx.spring_layout(graph, seed=1, iterations=200 if links.nodes <= 300 else 20)
        )
        positions = np.array([layout[node] for node in range(links.nodes)])
        axes.set_axis_off()
    else:
        axes.set(xlabel="position x, as in the scenario", ylabel="position y")
    links = links.among(present)
    snr_db, start, end = links.gains_db, positions[links.senders], positions[links.receivers]
    middle = (start + end) / 2
    scale = Normalize(snr_db.min() - 1, snr_db.max() + 1) if len(snr_db) else Normalize(0, 1)
    width = float(np.clip(25 / np.sqrt(len(snr_db) + 1), 0.2, 2.5))
    colours = colormaps["viridis"](scale(snr_db))
    sending, hearing = (list(np.stack(ends, 1)) for ends in ((start, middle), (middle, end)))
    axes.add_collection(LineCollection(sending, colors="#cccccc", linewidths=width / 2, linestyles=":"))
    axes.add_collection(LineCollection(hearing, colors=colours, linewidths=width, alpha=min(1, 0.2 + width)))
    size = 130 if len(names) <= _LABELLED else 28
    axes.scatter(positions[:, 0], positions[:, 1], s=size, color="white", edgecolors="black", zorder=3)
    axes.scatter(
        positions[holders, 0], positions[holders, 1], s=size, color=COLOURS[1], edgecolors="black", zorder=4
    )
    axes.scatter(
        positions[~present, 0], positions[~present, 1], s=size / 2, marker="x", color="black", zorder=5
    )
    for node in range(len(names)) if len(names) <= _LABELLED else holders[:3]:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        axes.annotate(
            literal(names[node]),
            positions[node],
            xytext=(0, 10),
            textcoords="offset points",
            ha="center",
            fontsize=9,
            bbox=box,
            zorder=5,
        )
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    if len(snr_db):
        figure.colorbar(ScalarMappable(scale, "viridis"), ax=axes, label=label, shrink=0.8)
    return figure


def spectrum_figure(density_dbfs: Floats, sample_rate_hz: float, bands: dict[str, Floats]) -> Figure:
    """A capture's spectrum. `bands` holds each role's edges, as shares of the sample rate."""
    figure = Figure(figsize=(8, 3.4))
    axes = figure.subplots()
    khz = sample_rate_hz / 1e3
    frequency = ((np.arange(len(density_dbfs)) + 0.5) / len(density_dbfs) - 0.5) * khz
    axes.plot(frequency, np.maximum(density_dbfs, -120), color="black", linewidth=0.7, label="capture")
    for (role, edges), colour in zip(bands.items(), (COLOURS[0], COLOURS[4], COLOURS[3]), strict=False):
        spans = [(low * khz, (high - low) * khz) for low, high in edges]
        style: dict[str, Any] = {"color": colour, "alpha": 0.3, "linewidth": 0, "label": role}
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **style)
    axes.set(xlabel="offset from the carrier, kHz", ylabel="density, dBFS per band", xlim=(-khz / 2, khz / 2))
    figure.legend(loc="outside right upper")
    return figure
