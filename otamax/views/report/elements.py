"""What a report shows of a trial of vectors."""

from typing import Any

import numpy as np
from msgspec import structs

from otamax.engine.result import Result
from otamax.record.reader import StoredRun
from otamax.scenario.loader import Scenario
from otamax.words import list_some


def _objectives(start: dict[str, Any]) -> list[str]:
    return np.broadcast_to(start["objective"], start["elements"]).tolist()


def _last_changes(record: StoredRun, start: dict[str, Any]) -> np.ndarray:
    """For each element, the last round in which it changed at any node."""
    changed = (np.abs(np.diff(record.array("x", start["trial"]), axis=0)) > 0).max(axis=1, initial=False)
    return (changed * np.arange(1, len(changed) + 1)[:, None]).max(axis=0, initial=0)


def _final_errors(record: StoredRun, start: dict[str, Any]) -> np.ndarray:
    """For each element, the largest error of any node at the end."""
    return np.fmax.reduce(np.abs(record.array("x", start["trial"])[-1] - start["true_max"]), axis=0)


def element_shown(record: StoredRun, start: dict[str, Any]) -> int | None:
    """The element for a figure that can show only one, or None for single values.

    Of those on which the nodes differ most at the end, it is the slowest.
    """
    if "elements" not in start:
        return None
    last = record.array("x", start["trial"])[-1]
    spread = np.fmax.reduce(last, axis=0) - np.fmin.reduce(last, axis=0)
    return int(np.lexsort((_last_changes(record, start), spread))[-1])


def one_element(scenario: Scenario, start: dict[str, Any], element: int) -> tuple[Scenario, dict[str, Any]]:
    """The scenario and the trial's start, as if the trial had been about this element only."""
    values = [None if vector is None else vector[element] for vector in start["values"]]
    its_start = start | {"values": values, "true_max": start["true_max"][element]}
    return structs.replace(scenario, objective=_objectives(start)[element]), its_start


def element_rows(record: StoredRun, start: dict[str, Any], result: Result | None) -> list[list[str]]:
    """Each element's objective, target, worst error, last change and winners."""
    if "elements" not in start:
        return []
    winners = list(result.winners.values()) if result and result.winners else []
    columns = (
        _objectives(start),
        start["true_max"],
        _final_errors(record, start),
        _last_changes(record, start),
    )
    return [
        [
            str(n),
            objective,
            f"{target:.10g}",
            f"{error:.3g}",
            str(round_),
            list_some(sorted({by_element[n] for by_element in winners})),
        ]
        for n, (objective, target, error, round_) in enumerate(zip(*columns, strict=True))
    ]
