"""Says how a scenario's tables were read, in words by which a user can check that."""

import numpy as np

from otamax.scenario.model import Settings


def _span(numbers: np.ndarray, unit: str) -> str:
    return f"from {np.nanmin(numbers):.10g} to {np.nanmax(numbers):.10g} {unit}"


def describe_tables(scenario: Settings) -> list[str]:
    """A line for each table, and one for the span of each timetable."""
    tables, lines = scenario.timetables, list(scenario.as_given.notes)
    if scenario.as_given.origin is not None:
        lines.append(f"x and y are metres east and north of {scenario.as_given.origin}")
    if scenario.link_origin.summary:
        lines.append(scenario.link_origin.summary)
    if (paths := tables.paths) is not None:
        area = f"x {_span(paths.numbers[:, 0], 'm')}, y {_span(paths.numbers[:, 1], 'm')}"
        lines.append(f"Paths of {len(paths.listed):,} nodes {_span(paths.times_s, 's')}: {area}")
    if (links := tables.links) is not None:
        lines.append(f"Changes of {len(links.rows.listed):,} links {_span(links.rows.times_s, 's')}")
    if (readings := tables.readings) is not None:
        lines.append(f"Readings of {len(readings.listed):,} nodes {_span(readings.times_s, 's')}")
    return lines
