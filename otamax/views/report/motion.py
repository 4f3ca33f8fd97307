"""The figures of a record in which nodes moved or links changed."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from baseband.arrays import Floats
from otamax.engine.interfaces import Moment
from otamax.engine.verdict.partitions import parts_among
from otamax.record.reader import StoredRun, all_moments, moment_at, starts_of
from otamax.record.scenes import time_in
from otamax.scenario.derive import round_s_of
from otamax.scenario.loader import Scenario
from otamax.views.plots.style import COLOURS, literal
from otamax.views.report.trial import StoredTrial
from otamax.views.summary.network import working_links

_LABELLED = 30  # nodes whose names still fit on the map
_MOST_PATHS, _MOST_POINTS = 300, 2000


def timeline_of(record: StoredRun, scenario: Scenario, trial: int) -> list[Moment]:
    """The moments on this trial's clock, and one for its end. A connection's questions share one clock."""
    starts, moments = starts_of(record), all_moments(record)
    restarts = [number for number, start in starts.items() if number == 0 or start.get("time_s") == 0]
    first = max((number for number in restarts if number <= trial), default=0)
    beyond = min((number for number in restarts if number > trial), default=None)
    timeline = [one for one in moments if one.trial >= first and (beyond is None or one.trial < beyond)]
    if not timeline:
        return []
    last = max(number for number in starts if beyond is None or number < beyond)
    rounds, latest = len(record.array("x", last)) - 1, moment_at(record, last + 1, -1)
    if latest is None or latest.trial != last:
        return timeline
    end_s = max(timeline[-1].time_s, time_in(latest, rounds + 1, round_s_of(scenario)))
    return [*timeline, replace(timeline[-1], round=max(timeline[-1].round, rounds + 1), time_s=end_s)]


def positions_in(timeline: list[Moment]) -> Floats | None:
    """The nodes' positions in metres, as (moments, nodes, 2). None if no node moved."""
    kept = [*timeline[:: -(-len(timeline) // _MOST_POINTS)], timeline[-1]]
    positions = np.array([moment.scene.positions[:, :2] for moment in kept])
    return positions if (np.abs(np.diff(positions, axis=0)) > 0).any() else None


def paths_figure(positions: Floats, names: list[str]) -> Figure:
    """The nodes' paths, seen from above."""
    figure = Figure(figsize=(8, 5))
    axes = figure.subplots()
    for node in range(0, len(names), -(-len(names) // _MOST_PATHS)):
        path, colour = positions[np.isfinite(positions[:, node, 0]), node], COLOURS[node % len(COLOURS)]
        if not len(path):
            continue
        axes.plot(*path.T, color=colour, linewidth=1.3 if len(names) <= _LABELLED else 0.5)
        axes.plot(*path[0], "o", color=colour, markerfacecolor="white", zorder=3)
        axes.plot(*path[-1], "o", color=colour, markersize=4.5, zorder=4)
        if len(names) <= _LABELLED:
            label, offset = literal(names[node]), (0, -14 if node % 4 > 1 else 7)  # fewer of them collide
            axes.annotate(label, path[0], xytext=offset, textcoords="offset points", ha="center", fontsize=9)
    ends = {"start": "white", "end": "black"}
    keys = [
        Line2D([], [], color="black", marker="o", ls="", mfc=fill, label=end) for end, fill in ends.items()
    ]
    figure.legend(handles=keys, loc="outside right upper")
    axes.set(xlabel="position x, m", ylabel="position y, m")
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    return figure


def with_losses(timeline: list[Moment], trials: dict[int, StoredTrial]) -> list[Moment]:
    """The timeline with a moment for each lost node, since a record has one only if the scene changes."""
    moments = list(timeline)
    for trial in (trials[number] for number in sorted({moment.trial for moment in timeline} & trials.keys())):
        for round_ in set(trial.gone_from.values()):
            if (last := moment_at(trial.record, trial.number, round_)) and last.trial == trial.number:
                time_s = time_in(last, round_, round_s_of(trial.scenario))
                moments.append(replace(last, round=round_, time_s=time_s))
    return sorted(moments, key=lambda moment: (moment.time_s, moment.trial, moment.round))


def count_parts(
    timeline: list[Moment], trials: dict[int, StoredTrial], scenario: Scenario, has_noise: bool
) -> list[int]:
    """For each moment, the number of strongly connected parts among the nodes that are left."""
    counts = []
    for moment in timeline:
        links = replace(moment.scene).links  # of a copy, lest the record keep every round's gains
        gone_from = trials[moment.trial].gone_from if moment.trial in trials else {}
        present = np.ones(links.nodes, dtype=bool)
        present[[node for node, round_ in gone_from.items() if round_ <= moment.round]] = False
        counts.append(len(parts_among(working_links(scenario, links, False, has_noise), present)))
    return counts


def partitions_figure(times_s: list[float], parts: list[int]) -> Figure:
    """The number of the network's parts over time."""
    figure = Figure(figsize=(8, 2.6))
    axes = figure.subplots()
    axes.step(times_s, parts, where="post", color=COLOURS[0], label="parts")
    axes.fill_between(
        times_s, parts, 1, step="post", color=COLOURS[1], alpha=0.3, linewidth=0, label="partitioned"
    )
    axes.set(xlabel="the scenario's time, s", ylabel="parts", ylim=(0.5, max(*parts, 2) + 0.5))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper")
    return figure
