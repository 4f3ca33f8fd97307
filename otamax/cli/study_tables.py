"""Prints the summaries of `compare` and `sweep` as tables."""

import math
from collections.abc import Sequence

from otamax.cli import console
from otamax.scenario.derive import rules_of
from otamax.scenario.loader import Scenario
from otamax.studies.measure import Row, pays_until_it_stops
from otamax.studies.reliability import Reliability

_ENERGY_NOTE = (
    "'sent' is the frames that a node transmits, on average. Energy is in full-power samples,\n"
    "of all nodes and of the busiest."
)


def _cell(number: float | None, form: str, factor: float = 1) -> str:
    return "-" if number is None else format(factor * number, form)


def _energy(samples: float | None) -> str:
    """Whole from 100 on, and otherwise with three digits."""
    return _cell(samples, ",.0f" if samples and samples >= 100 else ".3g")


def _air_costs(row: Row) -> list[str]:
    return [
        _cell(row["air_time_s"], ",.1f", 1e3),
        _cell(row["transmissions"], ",.2f"),
        _energy(row["energy"]),
        _energy(row["energy_busiest"]),
    ]


_AIR_HEADINGS = ("air, ms", "sent", "energy", "busiest")


def _how_costs_are_counted(scenarios: Sequence[Scenario]) -> str:
    """Says which of these scenarios' protocols pay until they stop."""
    stopping = [scenario for scenario in scenarios if pays_until_it_stops(scenario)]
    if not stopping:
        return "counted until all nodes are right"
    if len(stopping) == len(scenarios):
        return "counted until the nodes stop"
    names = (f"{one.protocol} with a proof" if rules_of(one).proof else one.protocol for one in stopping)
    *others, last = dict.fromkeys(names)
    listed = f"{', '.join(others)} and {last}" if others else last
    return f"counted until all nodes are right or, for {listed}, until they stop"


def show_summaries(summaries: list[Row], keys: list[str], scenarios: Sequence[Scenario]) -> None:
    """Prints a row for each summary of these `scenarios`, labelled by its `keys`."""
    rows = [
        [
            *(row[key] for key in keys),
            f"{row['success']:.0%} ({row['success_low']:.0%}-{row['success_high']:.0%})",
            f"{100 * row['error']:.2g}%",
            *(_cell(row[key], ",.10g") for key in ("agreed_at", "slots", "frames", "samples")),
            *_air_costs(row),
        ]
        for row in summaries
    ]
    headings = ["success (95%)", "error", "agreed at", "slots", "frames", "samples", *_AIR_HEADINGS]
    console.table([*keys, *headings], rows)
    console.show(
        "Medians. Error is the worst node's, as a share of the range. Costs are of the trials that agreed:\n"
        f"{_how_costs_are_counted(scenarios)}.\nThe column {_ENERGY_NOTE}"
    )


def _shown_success(row: Row, goal: Reliability) -> str:
    """The trials that agreed, and the interval with enough digits to compare it with the goal."""
    if not row["confirmed"]:
        return "-"
    digits = max(0, round(-math.log10(1 - goal.share)) - 1)
    low, high = (f"{row[end]:.{digits}%}" for end in ("success_low", "success_high"))
    return f"{round(row['success'] * row['trials']):,} ({low}-{high})"


def show_findings(summaries: list[Row], keys: list[str], goal: Reliability) -> None:
    """Prints a row for each search, labelled by its `keys`."""
    rows = [
        [
            *(row[key] for key in keys),
            (row["setting"] or "as given") if row["confirmed"] else "not reached",
            _shown_success(row, goal),
            _cell(row["frames"], ",.1f"),
            _cell(row["samples"], ",.0f"),
            *_air_costs(row),
        ]
        for row in summaries
    ]
    console.table([*keys, "cheapest setting", "agreed (95%)", "frames", "samples", *_AIR_HEADINGS], rows)
    console.show(
        f"Each setting was confirmed on {goal.trials:,} fresh trials, of which {goal.allowed_failures:,} "
        f"may fail.\nThat shows a reliability of at least {goal.percent}, with 95% confidence.\n"
        f"Costs are means over all those trials, each to its own end.\nThe column {_ENERGY_NOTE}"
    )
