"""Which figures a trial gets, and what their captions say."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from baseband.analog.frame import DATA, PILOT, cell_edges, draw_roles
from baseband.arrays import Floats
from otamax.record.older_formats import fixed_bands
from otamax.record.reader import as_started, goal_of, positions_at, starts_of
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from otamax.views.plots.fonts import labels_for
from otamax.views.report import figures, motion, tables
from otamax.views.report.elements import element_shown, one_element
from otamax.views.report.trial import StoredTrial
from otamax.views.summary.hearing import capture_note
from otamax.views.summary.network import presence_of
from otamax.views.summary.outcome import label_of


class Drawing(NamedTuple):
    """A figure of the report, with its words."""

    stem: str  # of its files
    title: str
    caption: str
    figure: Figure


def drawings_of(trial: StoredTrial, all_trials: dict[int, StoredTrial]) -> Iterator[Drawing]:
    """Each figure that this trial has the data for, in the order of the page."""
    if (start := trial.start) is None:
        return
    record, scenario = trial.record, as_started(trial.scenario, start)
    names, element = labels_for(record.names), element_shown(record, start)
    states, targets = record.array("x", trial.number), trial.targets
    errors = np.abs(states - targets[:, None]).reshape(*states.shape[:2], -1).max(axis=2)
    if element is not None:
        scenario, start = one_element(scenario, start, element)
        states, targets = states[..., element], targets[:, element]
    goal = goal if (goal := goal_of(record, scenario)) == "target" else f"true {goal}"
    yield _states(trial, states, targets, names, goal, element)
    if len(states) > 1:
        figure = figures.authorisation_figure(record.array("y", trial.number), states[0], names)
        title = "Who was authorised" if scenario.radio.duplex == "full" else "Who sent"
        yield Drawing("authorisation", title, "The highest initial value is at the top.", figure)
    yield _errors(trial, errors, is_of_vectors=element is not None)
    yield from _network(trial, start, names, goal)
    yield from _motion(trial, all_trials, names)
    yield from _spectrum(trial)


def _states(
    trial: StoredTrial, states: Floats, targets: Floats, names: list[str], goal: str, element: int | None
) -> Drawing:
    caption = f"Only the observer knows the {goal}."
    if element is not None:
        caption += f" This is element {element}, which came out worst or else took longest."
    label = goal if np.ptp(targets) else f"{goal}, {trial.standings.shown(float(targets[0]))}"
    figure = figures.states_figure(states, names, targets, label, trial.standings.tolerance)
    return Drawing("states", "States", caption, figure)


def _errors(trial: StoredTrial, errors: Floats, is_of_vectors: bool) -> Drawing:
    judged = ~np.isin(trial.record.names, list(trial.standings.unjudged))
    errors = errors[:, judged] if np.isfinite(errors[:, judged]).any() else errors
    low, high = trial.scenario.range
    caption = "In the scenario's units."
    if is_of_vectors:
        caption += " A node's error is that of its worst element."
    figure = figures.error_figure(errors, trial.standings.tolerance, high - low)
    return Drawing("error", "Error", caption, figure)


def _network(trial: StoredTrial, start: dict[str, Any], names: list[str], goal: str) -> Iterator[Drawing]:
    """The map of the links at the trial's start, if they are known."""
    record, scenario = trial.record, trial.scenario
    if len(names) > tables.MOST_NODES or not (levels := tables.link_levels(record, scenario, trial.number)):
        return
    (links, label), present = levels, presence_of(record.names, trial.standings.absent)
    holders = np.flatnonzero(np.array(start["values"], dtype=float) == start["true_max"]).tolist()
    places = positions_at(record, scenario, trial.number, 0)[:, :2]
    caption = "The half of a line that touches a node shows how well that node hears the other."
    if start.get("links_change"):
        caption += " These are the links at the trial's start."
    if holders:
        caption += f" An orange node starts with the {goal}."
    if not present.all():
        caption += " A node with a cross was lost or left out, so its links are not drawn."
    figure = figures.network_figure(links, present, label, names, places, holders)
    yield Drawing("network", "Network", caption, figure)


def _motion(trial: StoredTrial, all_trials: dict[int, StoredTrial], names: list[str]) -> Iterator[Drawing]:
    """The nodes' paths if they moved, and the network's parts if its links changed."""
    record, scenario = trial.record, trial.scenario
    if not (timeline := motion.timeline_of(record, scenario, trial.number)):
        return
    span = (
        "Over all trials of this connection." if timeline[0].trial != timeline[-1].trial else "In this trial."
    )
    if (positions := motion.positions_in(timeline)) is not None:
        yield Drawing("paths", "Paths", f"{span} Seen from above.", motion.paths_figure(positions, names))
    if timeline[-1].has_links:
        timeline = motion.with_losses(timeline, all_trials)
        parts = motion.count_parts(timeline, all_trials, scenario, has_noise=record.info["level"] != "ideal")
        caption = f"{span} Within a part, every node can reach every other. Lost nodes are in no part."
        if max(parts) <= 1:
            caption += " No round found it partitioned."
        figure = motion.partitions_figure([moment.time_s for moment in timeline], parts)
        yield Drawing("splits", "When the network was partitioned", caption, figure)


def _spectrum(trial: StoredTrial) -> Iterator[Drawing]:
    """A stored spectrum. A record has at most two, and the later has another node's signal."""
    record = trial.record
    for spectrum in [event for event in record.events if event["kind"] == "spectrum"][-1:]:
        number, round_, node = spectrum["trial"], spectrum["round"], spectrum["node"]
        heard, sent = (record.array(column, number)[round_ : round_ + 1, node] for column in ("heard", "y"))
        start = starts_of(record)[number]
        label, scenario = label_of(number, start.get("question")), as_started(trial.scenario, start)
        caption = capture_note(record.names[node], label, round_, (heard != 0).all(), (sent == 1).any())
        is_analog = np.isfinite(record.array("r", number)).any()
        bands = _bands(scenario, number, round_) if is_analog else {}
        figure = figures.spectrum_figure(np.array(spectrum["dbfs"]), scenario.radio.sample_rate_hz, bands)
        if not is_analog:
            caption += " This protocol has no data and pilot bands."
        yield Drawing("spectrum", "Spectrum", caption, figure)


def _bands(scenario: Scenario, trial: int, round_: int) -> dict[str, Floats]:
    rules = rules_of(scenario, trial)
    roles = draw_roles(rules.key ^ rules.salt, round_ - 1)
    return fixed_bands(scenario) or {"data": cell_edges(roles[:, DATA]), "pilot": cell_edges(roles[:, PILOT])}
