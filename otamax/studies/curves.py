"""Draws a sweep's summary: success, error and cost against a setting, with confidence intervals."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from otamax.formats.text.numbers import parse_number
from otamax.studies.axis_names import name_and_unit
from otamax.studies.measure import COSTS, Row
from otamax.views.plots.style import COLOURS, COLUMN_WIDTH_IN, colour_numbers, literal, log_ticks, styled

_Y_LABELS = {
    "success": "agreed, share of trials",
    "error": "worst node's error,\nshare of the range",
    "agreed_at": "frames until all agree",
    "slots": "cost, slots",
    "frames": "cost, frames",
    "samples": "cost with perfect timing,\nsamples",
    "air_time_s": "air time, s",
    "transmissions": "transmissions of a node,\nmean over the nodes",
    "energy": "energy of all nodes,\nfull-power samples",
    "energy_busiest": "energy of the busiest node,\nfull-power samples",
}
_COSTS = ("agreed_at", *COSTS)  # these are of the trials that agreed
_LEAST_SUCCESS = 0.9  # below this, a cost leaves out so many trials that its point is crossed out
_CROSS: dict[str, Any] = {
    "color": "black",
    "marker": "x",
    "markersize": 9,
    "markeredgewidth": 0.8,
    "linestyle": "none",
}
_CROSS_MEANS = f"under {_LEAST_SUCCESS:.0%} of trials agreed"
_OVERVIEW = ("success", "error", "frames", "samples")
_OVERVIEW_AT_RELIABILITY = ("frames", "samples", "energy", "energy_busiest")
_MARKERS = "os^Dv<>P"
_LINES = ("-", "--", ":", "-.")
_LOG_FROM = 10  # the ratio of largest to smallest from which an axis is logarithmic
_MOST_LABELS = 12
_PLOT_HEIGHT_IN, _LEGEND_ROW_IN = 2.4, 0.16
_COLUMN_LETTERS, _HANDLE_LETTERS = 66, 9  # of a legend, that fit in a column; and that its sample line takes


def _numbers(labels: list[str]) -> list[float] | None:
    """The labels as numbers, if all are numbers in one unit."""
    for unit in ("Hz", "dB", "s", "ppm"):
        try:
            return [float(parse_number(label, unit)) for label in labels]
        except ValueError:
            continue
    return None


def series_name(key: str, value: str) -> str:
    """What a legend calls the series in which this key has this value."""
    if key == "protocol":
        return value
    name, unit = name_and_unit(key)
    if unit and value[-1:].isdigit():  # else the value has its unit already
        return f"{name}: {value} {unit}"
    return f"{name}: {value}"


def _styles(
    series: list[Row], values: dict[str, list[str]], joined: bool, protocol: str | None
) -> list[dict[str, Any]]:
    """Each series' colour, marker and line.

    Of two keys that make the series, one sets the line, and the other the colour.

    The latter is the protocol if the lines then suffice, and otherwise the key with more `values`.
    A lone series has the colour of its `protocol`.
    """

    def colour_of(row: Row, key: str) -> int:
        place = values[key].index(str(row[key]))
        return colour_numbers(values[key])[place] if key == "protocol" else place

    looks = [(number, 0) for number in range(len(series))]
    if len(series) == 1 and protocol:
        looks = [(colour_numbers([protocol])[0], 0)]
    elif len(values) == 1:
        looks = [(colour_of(row, *values), 0) for row in series]
    elif joined and len(values) == 2:
        fit_the_lines = [key for key in values if len(values[key]) <= len(_LINES)][::-1]
        if line_key := min(
            fit_the_lines, key=lambda key: (key == "protocol", len(values[key])), default=None
        ):
            (colour_key,) = values.keys() - {line_key}
            looks = [
                (colour_of(row, colour_key), values[line_key].index(str(row[line_key]))) for row in series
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
    """Draws the measure `key` of these rows, with its intervals as bars."""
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
    """Scales a measure's axis: logarithmic if its values span a decade or more."""
    drawn = [row[key + end] for row in summaries for end in ("", "_low", "_high")]
    positive = [value for value in drawn if value]
    formatter = EngFormatter() if key in ("samples", "air_time_s", "energy", "energy_busiest") else "{x:g}"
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
    """Labels and scales the axis of the varied key, whose values are `numbers` or only `labels`."""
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


class Curves:
    """The figures of a sweep's summary.

    The first key with numbers for values runs along x, and the others make the series.

    `protocol` is that of all rows, if they have the same. Draw and save the figures inside `styled`.
    """

    def __init__(self, summaries: Sequence[Row], keys: Sequence[str], protocol: str | None = None) -> None:
        values = {key: list(dict.fromkeys(str(row[key]) for row in summaries)) for key in keys}
        x_key = next((key for key in keys if len(values[key]) > 1 and _numbers(values[key])), keys[0])
        self._summaries, self._x_key, self._labels = summaries, x_key, values[x_key]
        self._reliability: float | None = summaries[0].get("reliability")
        self._numbers = _numbers(self._labels)
        self._place = dict(zip(self._labels, self._numbers or range(len(self._labels)), strict=True))
        self._others = {key: values[key] for key in keys if key != x_key}
        self._series: dict[str, list[Row]] = {}
        for row in sorted(summaries, key=self._x_of):
            name = ", ".join(series_name(key, str(row[key])) for key in self._others)
            self._series.setdefault(name, []).append(row)
        firsts = [rows[0] for rows in self._series.values()]
        self._styles = _styles(firsts, self._others, bool(self._numbers), protocol)

    def _x_of(self, row: Row) -> float:
        return self._place[str(row[self._x_key])]

    def styled(self, for_a_column: bool = False) -> AbstractContextManager[None]:
        return styled([self._x_key, *self._labels, *self._series], for_a_column)

    def _doubtful(self, key: str) -> list[Row]:
        """The points of a cost that looks low, perhaps only because its hard trials failed."""
        if self._reliability is not None:  # failed trials count then
            return []
        drawn = [row for row in self._summaries if key in _COSTS and row[key] is not None]
        return [row for row in drawn if row["success"] < _LEAST_SUCCESS]

    def _legend_names(self, key: str) -> list[str]:
        names = list(self._series) if self._others else []
        return [*names, _CROSS_MEANS] if self._doubtful(key) else names

    def _draw(self, axes: Axes, key: str) -> None:
        """Draws every series of one measure."""
        for rows, style in zip(self._series.values(), self._styles, strict=True):
            _draw_series(axes, [self._x_of(row) for row in rows], rows, key, style)
        if doubtful := self._doubtful(key):
            axes.plot(
                [self._x_of(row) for row in doubtful], [row[key] for row in doubtful], zorder=3, **_CROSS
            )
        axes.set_ylabel(_Y_LABELS[key])
        _scale_y(axes, key, self._summaries)
        _scale_x(axes, self._x_key, self._labels, self._numbers)

    def _add_legend(self, figure: Figure, names: list[str], columns: int, **looks: Any) -> None:
        handles: list[Any] = [*(figure.axes[0].containers if self._others else ()), Line2D([], [], **_CROSS)]
        figure.legend(
            handles[: len(names)],
            [literal(name) for name in names],
            loc="outside lower center",
            ncols=columns,
            **looks,
        )

    def overview(self, level: str) -> Figure:
        """Four measures on one sheet, with a title that gives the trials of a point and the `level`."""
        figure = Figure(figsize=(10, 6.6))
        for axes, key in zip(
            figure.subplots(2, 2).flat,
            _OVERVIEW if self._reliability is None else _OVERVIEW_AT_RELIABILITY,
            strict=True,
        ):
            self._draw(axes, key)
        if names := self._legend_names("frames"):
            columns = min(len(names), 5 if list(self._others) == ["protocol"] else 3)
            if len(self._others) == 2:  # a column for each value of the first, where they fit
                columns = min(columns, len(next(iter(self._others.values()))))
            self._add_legend(figure, names, columns, handlelength=4)
        figure.suptitle(self._title(level), fontsize=10)
        return figure

    def _title(self, level: str) -> str:
        trials = min((row["trials"] for row in self._summaries if row["trials"]), default=0)
        title = f"{trials} trials a point, simulated at {level}. "
        if self._reliability is None:
            return title + "Medians and 95% intervals; costs are of the trials that agreed."
        title += f"Means and 95% intervals, at a reliability of {100 * self._reliability:g}%."
        if missing := sum(not row["confirmed"] for row in self._summaries):
            title += f" {missing} of {len(self._summaries)} points did not reach it."
        return title

    def one_column(self, key: str) -> Figure:
        """One measure, as wide as a journal's column and with no title. The legend adds to its height."""
        names = self._legend_names(key)
        entry_letters = max(map(len, names), default=0) + _HANDLE_LETTERS
        columns = max(1, min(len(names), _COLUMN_LETTERS // entry_letters))
        legend_rows = math.ceil(len(names) / columns)
        figure = Figure(figsize=(COLUMN_WIDTH_IN, _PLOT_HEIGHT_IN + _LEGEND_ROW_IN * legend_rows))
        self._draw(figure.subplots(), key)
        if names:
            self._add_legend(figure, names, columns, handlelength=3, columnspacing=1)
        return figure
