"""The figure of a record's many trials: what each should have found, and what its nodes ended with."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from baseband.arrays import Floats
from otamax.engine.result import Result, judged_states
from otamax.views.plots.style import COLOURS
from otamax.views.report.trial import StoredTrial
from otamax.views.summary.outcome import MOST_ELEMENTS

CAPTION = (
    "A dot is the median of the nodes' final states, and its bar reaches from the lowest to the highest."
)


def _places(trials: list[StoredTrial]) -> tuple[list[float], str]:
    """The trials' places on the x axis, and its label.

    The scenario's time says more than a trial's number only if some of it passed off the air.
    """
    results = [trial.result for trial in trials if trial.result]
    if all(result.question is not None for result in results):
        return [result.question or 0 for result in results], "question"
    times_s = [(trial.start or {}).get("time_s", np.nan) for trial in trials]
    gaps_s, air_times_s = np.diff(times_s), [result.air_time_s or 0 for result in results[:-1]]
    if (gaps_s > 0).all() and not np.allclose(gaps_s, air_times_s):
        return times_s, "the scenario's time, s"
    return [trial.number for trial in trials], "trial"


def _answer(result: Result, element: int) -> Floats:
    """The target, and the lowest, the median and the highest state. NaN for what the trial lacks."""
    answer, states = np.full(4, np.nan), list(judged_states(result).values())
    if result.true_max is not None and element < np.size(result.true_max):
        answer[0] = np.ravel(result.true_max)[element]
        if states:
            answer[1:] = np.percentile(np.reshape(states, (len(states), -1))[:, element], [0, 50, 100])
    return answer


def answers_figure(trials: list[StoredTrial]) -> Figure:
    """The target and the nodes' final states, for each of these trials, which all have a result."""
    figure = Figure(figsize=(8, 3.6))
    axes, results = figure.subplots(), [trial.result for trial in trials if trial.result]
    places, label = _places(trials)
    elements = min(max(np.size(result.true_max) for result in results), MOST_ELEMENTS)
    keys: list[Any] = [Line2D([], [], color="black", linestyle="--", linewidth=1, marker="_", label="target")]
    keys.append(Patch(color="black", alpha=0.1, linewidth=0, label="tolerance"))
    tolerances = np.array([result.tolerance for result in results], dtype=float)
    for element in range(elements):
        target, low, median, high = np.array([_answer(result, element) for result in results]).T
        axes.plot(places, target, "k--", linewidth=1, marker="_", drawstyle="steps-mid")
        band = places, target - tolerances, target + tolerances
        axes.fill_between(*band, step="mid", color="black", alpha=0.1, linewidth=0)
        axes.vlines(places, low, high, color=COLOURS[element])
        name = "the nodes' answer" if elements == 1 else f"element {element}"
        keys += axes.plot(places, median, "o", color=COLOURS[element], markersize=4, label=name)
    if short := [at for at, trial in zip(places, trials, strict=True) if not trial.outcome.is_good]:
        style: dict[str, Any] = {
            "color": "#a63d00",
            "clip_on": False,
            "transform": axes.get_xaxis_transform(),
        }
        meaning = "not proved by all" if label == "question" else "did not agree, or failed"
        keys += axes.plot(short, [1] * len(short), "x", label=meaning, **style)
    axes.set(xlabel=label, ylabel="answer, in the values' units")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=label in ("question", "trial")))
    figure.legend(handles=keys, loc="outside right upper")
    return figure
