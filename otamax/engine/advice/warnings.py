"""The warnings of one trial. Each function gives those of one kind, and `warnings_of` puts them together."""

import numpy as np

from baseband.arrays import Floats
from otamax.engine.advice import remedies
from otamax.engine.advice.shortfall import Shortfall
from otamax.engine.verdict.judge import Element, Judge
from otamax.scenario.reach import hops_across, usable
from otamax.words import IDLE_MOTION, SELF_CHANGE_ADVICE, after_self_test, name_some
from sdr_node.protocols import DEFAULT_GUARD, MORE_ROUNDS, Ending, Outcome, StateKind

_ROUNDS_TO_LISTEN = 12  # fewer in a row may be sent by chance
_FOREIGN_SENDER = (
    "it came from a foreign sender: another experiment, or a radio left on from an earlier one. "
    "Silence that, or change `radio.frequency_hz`."
)
_LINKS_UNKNOWN = (
    "The nodes moved or the links changed, on an air that this run does not simulate. So the network may "
    "have been partitioned, and no cause can be named. Compare `heard` and `snr_db` in the record."
)


def warnings_of(judge: Judge, complete: bool) -> list[str]:
    """All warnings of a trial, which is not `complete` if the bench let it down."""
    worst = judge.worst_element()
    return _observations(judge, worst, complete) + _causes(judge, worst, complete)


def _observations(judge: Judge, worst: Element, complete: bool) -> list[str]:
    """What is worth knowing, whatever else went wrong."""
    evidence = judge.evidence
    if judge.changed_at is None:
        found = [*_unknown_values(judge, worst), *evidence.clipping(), *_deaf_nodes(judge)]
        found += _about(judge, worst, _overshoot(judge, worst))
    else:  # a state above the target is then an old reading, and a node may have none
        found = [*evidence.clipping(), *_deaf_nodes(judge), *_still_following(judge)]
    found += _first_merged_values(judge) + (_cut_off(judge) if complete else [])
    found += [f"In this trial {IDLE_MOTION}"] if evidence.motion_is_idle else []
    if judge.grid is not None and (sigma := evidence.best_sigma()) is not None:
        found += judge.kind.warn_of_noise(sigma, judge.grid, judge.scenario.guard)
    return found


def _causes(judge: Judge, worst: Element, complete: bool) -> list[str]:
    """Why the trial fell short. The first cause explains what follows, so no later one is named."""
    if of_the_radios := _blocked_radios(judge) or _changed_radios(judge):
        return of_the_radios
    cause = _never_listened(judge) or _changing_links(judge) or _too_few_hops(judge)
    if not cause:
        cause = _about(judge, worst, _unlearnt_winner(judge, worst) + _shortfall(judge, worst, complete))
    return _unheard_radios(judge) + cause


def _about(judge: Judge, element: Element, warnings: list[str]) -> list[str]:
    """The warnings with the element that they speak of, if the question is a vector."""
    return [f"Element {element.place}: {text}" for text in warnings] if judge.scenario.elements else warnings


def _short_by(judge: Judge, element: Element) -> Floats:
    """How far each node that is still there fell short of the target; 0 if it is not judged."""
    return np.where(
        judge.who.present, judge.counted * element.sign * (element.target - element.states), np.nan
    )


def _shortfall(judge: Judge, element: Element, complete: bool) -> list[str]:
    if not (complete and judge.needs_explaining()):
        return []
    values, short = element.sign * element.values, _short_by(judge, element)
    return Shortfall(judge.scenario, judge.evidence, values, short, judge.tolerance).explain()


def _too_few_hops(judge: Judge) -> list[str]:
    if judge.hops is None or not judge.kind.trusts_hops():
        return []
    needed = hops_across(judge.scenario, judge.evidence.links.among(judge.who.invited))
    warning = f"`hops` is {judge.hops}, but the network needs {needed}. Try `hops: {needed}`."
    return [warning] if judge.hops < needed else []


def _unlearnt_winner(judge: Judge, element: Element) -> list[str]:
    names = judge.scenario.names
    mistaken = name_some(names, judge.counted & element.right & ~element.knows)
    return [f"{mistaken} did not learn that {names[element.winner]} is the winner."] if mistaken else []


def _changed_radios(judge: Judge) -> list[str]:
    return [
        f"The radio of {judge.scenario.names[node]} changed by itself: {text}. {SELF_CHANGE_ADVICE}"
        for node, text in sorted(judge.evidence.changed.items())
    ]


def _blocked_radios(judge: Judge) -> list[str]:
    return [
        f"The radio of {judge.scenario.names[node]} is blocked: {test.text}"
        for node, test in sorted(judge.evidence.self_tests.items())
        if test.verdict == "blocked"
    ]


def _unheard_radios(judge: Judge) -> list[str]:
    return [
        f"Nobody heard {judge.scenario.names[node]} in the survey. {after_self_test(test)}"
        for node, test in sorted(judge.evidence.self_tests.items())
        if judge.evidence.unheard[node]
    ]


def _changing_links(judge: Judge) -> list[str]:
    """A warning if the trial fell short while the network was partitioned or its links were unknown.

    No other cause is then named, since the links of one moment do not tell what happened.
    """
    scenario, evidence = judge.scenario, judge.evidence
    if judge.status() == "agreed":
        return []
    if evidence.links_unknown:
        return [_LINKS_UNKNOWN]
    if not evidence.partitions.rounds:
        return []
    is_fixed = judge.kind.ending is not Ending.BY_ITSELF
    effort = remedies.more_rounds(scenario) if is_fixed else remedies.more_effort(scenario)
    return [evidence.partitions.explain(scenario.names, effort)]


def _still_following(judge: Judge) -> list[str]:
    if np.isnan(judge.values).all():
        return ["At the end no node had a reading, so `true_max` is the last that any had."]
    behind = name_some(judge.scenario.names, judge.counted & ~judge.informed())
    return [f"{behind} had not caught up with the readings of round {judge.changed_at}."] if behind else []


def _cut_off(judge: Judge) -> list[str]:
    running = judge.who.present & (judge.outcome == Outcome.RUNNING)
    if judge.kind.ending is not Ending.BY_ITSELF or not running.any():
        was_too_early = judge.ended_early and judge.agreed_at is None
        return ["The trial was ended before its nodes agreed."] if was_too_early else []
    more = f" Try `rounds: {MORE_ROUNDS * judge.round}`." if not judge.ended_early else ""
    names = name_some(judge.scenario.names, running)
    return [f"The run was cut off after {judge.round} rounds, before {names} had ended.{more}"]


def _first_merged_values(judge: Judge) -> list[str]:
    """A warning for the first element in which different values round to the best point of the grid.

    Such values tie, so the nodes cannot tell which is the best.
    """
    if judge.grid is None or not judge.kind.seeks_the_extreme():
        return []
    known = np.where(np.isnan(judge.values), judge.target, judge.values)
    tied = (judge.grid.index(known) == judge.grid.index(judge.target)) & ~np.isnan(judge.values)
    if not len(merged := np.flatnonzero((tied & (known != judge.target)).any(axis=0))):
        return []
    scenario, element = judge.scenario, judge.element(int(merged[0]))
    known, tied = known[:, element.place], tied[:, element.place]
    warning = (
        f"{name_some(scenario.names, tied)} hold different values, from {known[tied].min():.12g} to "
        f"{known[tied].max():.12g}, that all round to one point of the grid, whose step is "
        f"{judge.grid.resolution:.4g}."
    )
    if scenario.winner and known[element.winner] != element.target:
        best = scenario.names[int(np.argmax(tied & (known == element.target)))]
        warning += (
            f" So {scenario.names[element.winner]} wins as the first of them, though {best} holds the best."
        )
    advice = "To tell them apart, narrow `range`, or make `resolution` finer or `bits` higher."
    return _about(judge, element, [f"{warning} {advice}"])


def _unknown_values(judge: Judge, element: Element) -> list[str]:
    unknown = name_some(judge.scenario.names, np.isnan(element.values) & judge.who.invited)
    return [f"{unknown} never gave a value, so `true_max` is that of the others alone."] if unknown else []


def _deaf_nodes(judge: Judge) -> list[str]:
    deaf, links = judge.counted & ~judge.evidence.heard, judge.evidence.links
    if deaf.any() and judge.status() == "agreed":  # a node cannot hear others say what it says itself
        deaf &= np.bincount(usable(judge.scenario, links).receivers, minlength=links.nodes) == 0
    return [f"{name_some(judge.scenario.names, deaf)} never heard a neighbour."] if deaf.any() else []


def _never_listened(judge: Judge) -> list[str]:
    """A warning if a node sent in every round, as it may under a protocol written for full duplex."""
    deaf = judge.counted & ~judge.evidence.listened
    if not deaf.any() or judge.round < _ROUNDS_TO_LISTEN or judge.status() == "agreed":
        return []
    return [
        f"Half duplex limited this run: {name_some(judge.scenario.names, deaf)} sent in every round, and "
        "so never listened. Let the protocol's `send` leave each node silent now and then."
    ]


def _overshoot(judge: Judge, element: Element) -> list[str]:
    beyond, scenario = ~element.right & (-_short_by(judge, element) > judge.tolerance), judge.scenario
    if not beyond.any() or not judge.kind.seeks_the_extreme():
        return []
    plays_a_recording = any(source.kind == "sigmf" for source in scenario.channel.interference)
    cause, shares_the_air = "", bool(scenario.nonce) or judge.evidence.real or plays_a_recording
    if judge.kind.state_kind is not StateKind.ESTIMATE and judge.evidence.noisy:
        reason = _FOREIGN_SENDER if shares_the_air else "a frame was misread, or the protocol made it up."
        cause = f" No node of this run holds such a value, so {reason}"
    elif scenario.guard is not None and scenario.guard < DEFAULT_GUARD:
        cause = " A low guard lets noise push states up. Try `guard: null`."
    elif scenario.nonce:
        cause = f" Perhaps {_FOREIGN_SENDER}" + (
            " Or try `calibrate: true`." if not scenario.calibrate else ""
        )
    elif not scenario.calibrate and judge.evidence.noisy:
        cause = " Carriers that are not aligned bias u. Try `calibrate: true`."
    extreme = "maximum" if element.sign > 0 else "minimum"
    return [f"{name_some(scenario.names, beyond)} passed the true {extreme}.{cause}"]
