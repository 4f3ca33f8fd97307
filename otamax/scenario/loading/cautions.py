"""Warnings of what is allowed in a scenario, and is most likely not meant.

Each function in CAUTIONS gives some.
"""

from collections.abc import Callable, Sequence

import numpy as np

from otamax.formats.text.tree import Item
from otamax.formats.timetable import TIME_DECIMALS
from otamax.scenario.derive import NO_FIXED_FRAME, frame_samples_of, has_fixed_frame
from otamax.scenario.model import PathLoss, Settings
from otamax.scenario.world import given_positions
from otamax.words import IDLE_MOTION, list_some
from sdr_node.protocols import BUILT_IN

_TINY_SHARE = 0.01  # of the distance at which links change
_MOST_DEGREES = 360


def _longest_trial_s(scenario: Settings) -> float:
    """The time of all rounds. A user's protocol is not loaded yet, and is taken to have the analog frame."""
    samples = frame_samples_of(scenario) if scenario.protocol in BUILT_IN else scenario.frame.samples
    return scenario.rounds * (scenario.round_s or samples / scenario.radio.sample_rate_hz)


def _late_tables(scenario: Settings, given: Item) -> list[str]:
    """Warns of a table that goes on after `rounds` rounds, as when those take milliseconds."""
    tables, trial_s, warnings = scenario.timetables, _longest_trial_s(scenario), []
    first_changes_s = {
        "motion": float(tables.paths.times_s.min()) if tables.paths else 0,
        "links": tables.links.rows.next_moment_s(0) if tables.links else 0,
        "values": tables.readings.next_moment_s(0) if tables.readings else 0,
    }
    for what, first_s in first_changes_s.items():
        if trial_s < first_s < np.inf:
            warnings.append(
                f"{given.where}: the table of {what} has no change before {first_s:g} s, and "
                f"{scenario.rounds} rounds take at most {trial_s:.3g} s. Check its times, and `round_s`."
            )
    last_round_s = round(trial_s * (1 - 1 / scenario.rounds), TIME_DECIMALS)
    if (
        tables.readings
        and first_changes_s["values"] <= trial_s
        and last_round_s < tables.readings.times_s.max()
    ):
        warnings.append(
            f"{given.where}: the trial ends at {trial_s:.3g} s, before it has taken the last reading, at "
            f"{tables.readings.times_s.max():.10g} s. Raise `rounds` or `round_s`."
        )
    return warnings


def _idle_motion(scenario: Settings, given: Item) -> list[str]:
    """Warns of motion that changes no link."""
    is_idle = scenario.moves and not scenario.topology.follows_positions
    is_simulated = not all(node.radio for node in scenario.nodes)
    return [f"{given.get('motion').where}: {IDLE_MOTION}"] if is_simulated and is_idle else []


def _shared_places(scenario: Settings, given: Item) -> list[str]:
    """Warns of nodes that stand in one place, where path loss applies."""
    if scenario.topology.path_loss is None or scenario.changes_over_time:
        return []
    first: dict[tuple[float, ...], str] = {}
    spots = zip(scenario.names, map(tuple, given_positions(scenario).tolist()), strict=True)
    pairs = [f"{first[spot]} and {name}" for name, spot in spots if first.setdefault(spot, name) != name]
    if not pairs:
        return []
    return [
        f"{given.get('topology').where}: nodes stand in one place, so path loss makes their links far too "
        f"strong: {list_some(pairs, 3)}. Give each its own x, y and z."
    ]


def _tiny_area(scenario: Settings, given: Item) -> list[str]:
    """Warns of nodes that span far less than their reach, as when x and y are in fact degrees."""
    network, paths = scenario.topology, scenario.timetables.paths
    is_random = scenario.moves and paths is None
    if not network.follows_positions or is_random or scenario.as_given.origin is not None:
        return []
    points = given_positions(scenario)[:, :2]
    if paths is not None:
        points = np.vstack([np.delete(points, paths.listed, axis=0), paths.numbers[:, :2]])
    key = "radius" if network.radius else "reference_m"
    reach_m = network.radius or (network.path_loss or PathLoss()).reference_m
    span_m = np.ptp(points, axis=0).max()
    if not 0 < span_m <= _TINY_SHARE * reach_m or np.abs(points).max() > _MOST_DEGREES:
        return []
    return [
        f"{given.get('topology').where}: the nodes span only {span_m:.2g} m, at most a hundredth of `{key}`. "
        "If x and y are degrees, they need the headings longitude and latitude. `columns` can rename them."
    ]


def _idle_fading_keys(scenario: Settings, given: Item) -> list[str]:
    """Warns of keys of `channel` that its fading model does not use."""
    channel = scenario.channel
    if channel.has_user_fading and channel.doppler_hz is not None:
        return [
            f"{given.get('channel').where}: `doppler_hz` has no effect on your own fading model. Remove it."
        ]
    if channel.options and not channel.has_user_fading:
        return [f"{given.get('channel').where}: `options` has no effect on `fading: {channel.fading}`."]
    return []


def _fixed_frame(scenario: Settings, given: Item) -> list[str]:
    """Warns of the fixed frame, with which a stored scenario still opens but no longer runs."""
    if scenario.protocol in BUILT_IN and has_fixed_frame(scenario, BUILT_IN[scenario.protocol]):
        return [f"{given.get('frame').where}: {NO_FIXED_FRAME}"]
    return []


CAUTIONS: Sequence[Callable[[Settings, Item], list[str]]] = (
    _late_tables,
    _idle_motion,
    _shared_places,
    _tiny_area,
    _idle_fading_keys,
    _fixed_frame,
)
