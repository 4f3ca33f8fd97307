"""Success, error and cost against a setting, with confidence intervals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from otamax.plotting import COLOURS, literal, log_ticks, save, styled
from otamax.scenario.text import parse_number
from otamax.studies.axis_names import name_and_unit
from otamax.studies.measure import Row

_PANELS = {
    "success": "agreed, share of trials",
    "error": "worst node's error,\nshare of the range",
    "frames": "cost, frames",
    "samples": "cost with perfect timing,\nsamples",
}
_MARKERS = "os^Dv<>P"
_LINES = ("-", "--", ":", "-.")
_LOG_FROM = 10  # the ratio of largest to smallest from which an axis is logarithmic
_MOST_LABELS = 12


def _numbers(labels: list[str]) -> list[float] | None:
    for unit in ("Hz", "dB", "s", "ppm"):
        try:
            return [float(parse_number(label, unit)) for label in labels]
        except ValueError:
            continue
    return None


def _series_name(key: str, value: str) -> str:
    if key == "protocol":
        return value
    name, unit = name_and_unit(key)
    has_no_unit = value[-1:].isdigit()
    return f"{name}: {value} {unit * has_no_unit}".rstrip()


def _styles(series: list[Row], values: dict[str, list[str]], joined: bool) -> list[dict[str, Any]]:
    """Of two keys that make the series, the one with fewer `values` sets the line, the other the colour."""
    looks = [(number, 0) for number in range(len(series))]
    if joined and len(values) == 2 and min(map(len, values.values())) <= len(_LINES):
        keys = sorted(values, key=lambda key: -len(values[key]))
        looks = [
            (values[keys[0]].index(str(row[keys[0]])), values[keys[1]].index(str(row[keys[1]])))
            for row in series
        ]
    return [
        {
            "color": COLOURS[colour % len(COLOURS)],
            "marker": _MARKERS[(colour + colour // len(COLOURS)) % len(_MARKERS)],
            "linestyle": _LINES[line] if joined else "none",
        }
        for colour, line in looks
    ]


def _draw_series(axes: Axes, x: list[float], rows: list[Row], key: str, style: dict[str, Any]) -> None:
    y, low, high = (np.array([row[key + end] for row in rows], dtype=float) for end in ("", "_low", "_high"))
    axes.errorbar(
        x,
        y,
        np.nan_to_num(np.abs([y - low, high - y])),
        markerfacecolor="none",
        capsize=3,
        **style,
    )


def _scale_y(axes: Axes, key: str, summaries: Sequence[Row]) -> None:
    drawn = [row[key + end] for row in summaries for end in ("", "_low", "_high")]
    positive = [value for value in drawn if value]
    formatter = EngFormatter() if key == "samples" else "{x:g}"
    if key == "success":
        axes.set_ylim(-0.04, 1.04)
    elif positive and max(positive) >= _LOG_FROM * min(positive):
        # Logarithmic, but with room for an exact zero.
        smallest = 10 ** np.floor(np.log10(min(positive)))
        axes.set_yscale(
            "symlog", linthresh=smallest, linscale=max(0.3, np.log10(max(positive) / smallest) / 8)
        )
        axes.set_ylim(-0.2 * smallest if 0 in drawn else min(positive) / 1.3, 1.3 * max(positive))
        log_ticks(axes.yaxis, min(positive), max(positive), formatter)
    else:
        top = 1.1 * max(positive, default=1)
        axes.set_ylim(-0.04 * top, top)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(formatter)
    if all(value is None for value in drawn):
        axes.text(0.5, 0.5, "no trial has one", transform=axes.transAxes, ha="center")


def _scale_x(axes: Axes, key: str, labels: list[str], numbers: list[float] | None) -> None:
    name, unit = name_and_unit(key)
    axes.set_xlabel(literal(f"{name}, {unit}" if unit and numbers else name))
    if numbers is None:
        axes.set_xticks(range(len(labels)), [literal(text) for text in labels])
        return
    formatter = EngFormatter() if unit == "Hz" else "{x:g}"
    if min(numbers) > 0 and max(numbers) >= _LOG_FROM * min(numbers) and not unit.startswith("dB"):
        axes.set_xscale("log")
        log_ticks(axes.xaxis, min(numbers), max(numbers))
    if len(numbers) <= _MOST_LABELS:
        axes.set_xticks(numbers)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(formatter)


def draw_curves(summaries: Sequence[Row], keys: Sequence[str], title: str, stem: Path) -> Figure:
    """The first key with numbers for values runs along x, and the others make the series."""
    values = {key: list(dict.fromkeys(str(row[key]) for row in summaries)) for key in keys}
    x_key = next((key for key in keys if len(values[key]) > 1 and _numbers(values[key])), keys[0])
    labels = values[x_key]
    numbers = _numbers(labels)
    place = dict(zip(labels, numbers or range(len(labels)), strict=True))
    series: dict[str, list[Row]] = {}
    for row in sorted(summaries, key=lambda row: place[str(row[x_key])]):
        name = ", ".join(_series_name(key, str(row[key])) for key in keys if key != x_key)
        series.setdefault(name, []).append(row)
    others = {key: values[key] for key in keys if key != x_key}
    styles = _styles([rows[0] for rows in series.values()], others, joined=bool(numbers))

    with styled([x_key, *labels, *series]):
        figure = Figure(figsize=(10, 6.6))
        for axes, (key, label) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
            for rows, style in zip(series.values(), styles, strict=True):
                _draw_series(axes, [place[str(row[x_key])] for row in rows], rows, key, style)
            axes.set_ylabel(label)
            _scale_y(axes, key, summaries)
            _scale_x(axes, x_key, labels, numbers)
        if len(keys) > 1:
            columns = min(len(series), 5 if len(keys) == 2 and "protocol" in keys else 3)
            if len(others) == 2:  # a column for each value of the first, where they fit
                columns = min(columns, len(next(iter(others.values()))))
            names = [literal(name) for name in series]
            handles: list[Any] = figure.axes[0].containers
            figure.legend(handles, names, loc="outside lower center", ncols=columns, handlelength=4)
        figure.suptitle(
            f"{title}. Medians and 95% intervals; costs are of the trials that agreed.", fontsize=10
        )
        save(figure, stem)
    return figure
