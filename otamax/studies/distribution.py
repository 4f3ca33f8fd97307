"""Draws the distribution of the time to agreement, with a curve for each of a sweep's settings."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from otamax.studies.curves import series_name
from otamax.views.plots.style import COLOURS, COLUMN_WIDTH_IN, colour_numbers, literal, log_ticks

MOST_CURVES = 16

_LINES = ("-", "--")
_PLOT_HEIGHT_IN, _LEGEND_ROW_IN = 2.4, 0.16
_LOG_FROM = 10  # the ratio of longest to shortest from which the axis is logarithmic


def distribution(points: Sequence[Mapping[str, str]], times_s: Sequence[Sequence[float | None]]) -> Figure:
    """The share of each point's trials that have agreed by a time.

    A trial that did not agree has no time, so its curve ends below 1.
    """
    shown = np.unique(np.linspace(0, len(points) - 1, MOST_CURVES).round().astype(int)).tolist()
    known_ms = {
        point: 1e3 * np.sort([time for time in times_s[point] if time is not None]) for point in shown
    }
    positive = [time for times in known_ms.values() for time in times if time > 0] or [1.0]
    is_log = max(positive) >= _LOG_FROM * min(positive)
    left, right = min(positive) / 1.5 if is_log else 0, max(positive) * (1.5 if is_log else 1.1)
    figure = Figure(figsize=(COLUMN_WIDTH_IN, _PLOT_HEIGHT_IN + _LEGEND_ROW_IN * len(shown)))
    axes = figure.subplots()
    numbers: Sequence[int] = range(len(shown))
    if list(points[0]) == ["protocol"]:
        numbers = colour_numbers([points[point]["protocol"] for point in shown])
    for number, (point, times) in zip(numbers, known_ms.items(), strict=True):
        shares = np.arange(len(times) + 1) / len(times_s[point])
        axes.step(
            [left, *np.maximum(times, left), right],
            [*shares, shares[-1]],
            where="post",
            color=COLOURS[number % len(COLOURS)],
            linestyle=_LINES[number // len(COLOURS) % len(_LINES)],
            label=literal(", ".join(series_name(key, value) for key, value in points[point].items())),
        )
    if is_log:
        axes.set_xscale("log")
        log_ticks(axes.xaxis, left, right)
    axes.set(
        xlim=(left, right), ylim=(-0.04, 1.04), xlabel="air time, ms", ylabel="share of trials agreed by then"
    )
    title = None if len(shown) == len(points) else f"{len(shown)} of {len(points):,} settings"
    figure.legend(loc="outside lower center", title=title)
    return figure
