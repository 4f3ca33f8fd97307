"""Success, error and cost against a setting, with confidence intervals."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from otamax.plotting import COLOURS, literal, save, styled
from otamax.scenario.text import parse_number
from otamax.studies.measure import Row

_PANELS = {
    "success": "share of trials that agreed",
    "error": "worst node's error / range",
    "frames": "frames",
    "samples": "samples, with perfect timing",
}
_MARKERS = "os^Dv<>P"


def _numbers(labels: list[str]) -> list[float] | None:
    for unit in ("Hz", "dB", "s", "ppm"):
        try:
            return [float(parse_number(label, unit)) for label in labels]
        except ValueError:
            continue
    return None


def draw_curves(summaries: Sequence[Row], keys: Sequence[str], title: str, stem: Path) -> Figure:
    """The first key with numbers for values runs along x, and the others make the series."""
    values = {key: list(dict.fromkeys(str(row[key]) for row in summaries)) for key in keys}
    x_key = next((key for key in keys if len(values[key]) > 1 and _numbers(values[key])), keys[0])
    labels = values[x_key]
    numbers = _numbers(labels)
    place = dict(zip(labels, numbers or range(len(labels)), strict=True))
    series: dict[str, list[Row]] = {}
    for row in sorted(summaries, key=lambda row: place[str(row[x_key])]):
        name = ", ".join(
            str(row[key]) if key == "protocol" else f"{key}={row[key]}" for key in keys if key != x_key
        )
        series.setdefault(name, []).append(row)

    with styled():
        figure = Figure(figsize=(10, 6.6))
        for axes, (key, label) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
            positive = [row[key] for row in summaries if row[key]]
            for number, (name, rows) in enumerate(series.items()):
                x = [place[str(row[x_key])] for row in rows]
                y, low, high = (
                    np.array([row[key + end] for row in rows], dtype=float) for end in ("", "_low", "_high")
                )
                axes.errorbar(
                    x,
                    y,
                    np.nan_to_num(np.abs([y - low, high - y])),
                    color=COLOURS[number % len(COLOURS)],
                    marker=_MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)],
                    markerfacecolor="none",
                    linestyle="-" if numbers else "none",
                    capsize=3,
                    label=literal(name) if key == "success" else None,
                )
            if key == "success":
                axes.set_ylim(-0.04, 1.04)
            elif positive:
                # Logarithmic, but with room for an exact zero.
                axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(min(positive))), linscale=0.5)
                if any(row[key] == 0 for row in summaries):
                    axes.set_ylim(bottom=-0.2 * 10 ** np.floor(np.log10(min(positive))))
            if (
                numbers
                and min(numbers) > 0
                and max(numbers) >= 10 * min(numbers)
                and not x_key.endswith("_db")
            ):
                axes.set_xscale("log")
                axes.xaxis.set_minor_locator(NullLocator())
            if len(labels) <= 12 or not numbers:
                axes.set_xticks(list(place.values()), [literal(text) for text in labels])
            axes.set(xlabel=literal(x_key), ylabel=label)
        if len(keys) > 1:
            figure.legend(loc="outside lower center", ncols=min(len(series), 5 if len(keys) == 2 else 3))
        figure.suptitle(
            f"{title}. Medians and 95% intervals; costs are of the trials that agreed.", fontsize=10
        )
        save(figure, stem)
    return figure
