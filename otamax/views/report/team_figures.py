"""The figures of the records that robots have kept."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from otamax.record.team_logs import Life, TeamRecord
from otamax.views.plots.fonts import labels_for
from otamax.views.plots.style import COLOURS, literal
from otamax.views.report.gallery import Drawing

_PROVED, _UNPROVED, _ON_AIR = "#009E73", "#D55E00", "#555555"
_MOST_WITH_EDGES = 150  # questions; the edges of more would hide their colours


def _question_spans_s(life: Life, proved: bool) -> list[tuple[float, float]]:
    """The beginning and the length of each question that was proved, or of each that was not."""
    spans = []
    for part in life.parts():
        if part.is_proved == proved:
            end_s = life.entries[-1].time_s if part.answer is None else part.answer.time_s
            length_s = end_s - part.asked.time_s if part.answer is None else part.answer.seconds
            spans.append((end_s - length_s, length_s))
    return spans


def _timeline(record: TeamRecord) -> Figure:
    names = record.head.names
    figure = Figure(figsize=(8, 1.3 + 0.35 * len(names)))
    axes, edge = figure.subplots(), 0.6 if len(record.questions) <= _MOST_WITH_EDGES else 0
    for life in record.lives:
        row = names.index(life.head.name)
        for proved, colour in ((True, _PROVED), (False, _UNPROVED)):
            spans = _question_spans_s(life, proved)
            axes.broken_barh(spans, (row - 0.35, 0.5), facecolor=colour, edgecolor="white", linewidth=edge)
        on_air = [(since_s, until_s - since_s) for since_s, until_s in life.on_air_s()]
        axes.broken_barh(on_air, (row + 0.2, 0.12), facecolor=_ON_AIR)
        axes.plot(life.entries[0].time_s, row - 0.1, "k>", markersize=5)
    axes.set_yticks(range(len(names)), [literal(label) for label in labels_for(names)])
    axes.set(xlabel="time since the first robot joined, s", ylim=(len(names) - 0.5, -0.6))
    keys = [Patch(color=_PROVED, label="proved"), Patch(color=_UNPROVED, label="not proved")]
    on_air_key = Line2D([], [], color=_ON_AIR, linewidth=2.5, label="transmitter on")
    joined_key = Line2D([], [], color="black", marker=">", linestyle="", markersize=5, label="joined")
    figure.legend(handles=[*keys, on_air_key, joined_key], loc="outside right upper")
    return figure


def _paths(record: TeamRecord) -> Figure | None:
    names, figure = record.head.names, Figure(figsize=(8, 4.5))
    axes, keys = figure.subplots(), {}
    for life in record.lives:
        place = names.index(life.head.name)
        if points := [entry.position[:2] for entry in life.entries if len(entry.position) >= 2]:
            x, y = np.transpose(points)
            style = {"color": COLOURS[place % len(COLOURS)], "label": literal(labels_for(names)[place])}
            (keys[place],) = axes.plot(x, y, marker="o", markevery=[-1], **style)  # type: ignore[arg-type]
    if not keys:
        return None
    axes.set(xlabel="x, m", ylabel="y, m", aspect="equal", adjustable="datalim")
    figure.legend(handles=[keys[place] for place in sorted(keys)][: len(COLOURS)], loc="outside right upper")
    return figure


def team_drawings(record: TeamRecord) -> list[Drawing]:
    caption = "Each bar reaches from a robot's question to its answer."
    drawings = [Drawing("timeline", "Questions", caption, _timeline(record))]
    if (paths := _paths(record)) is not None:
        drawings.append(
            Drawing("paths", "Paths", "As the robots gave them. A dot is the last position.", paths)
        )
    return drawings
