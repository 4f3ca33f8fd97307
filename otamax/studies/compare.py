"""The study behind `otamax compare`: the built-in protocols on the same values, network and seeds."""

from collections.abc import Callable

from otamax.engine.run.simulator import Level, check_simulation
from otamax.scenario.loader import Scenario
from otamax.studies.measure import Job, Row, measure
from otamax.studies.pool import run_all
from otamax.studies.statistics import summarise
from sdr_node.protocols import BUILT_IN, StateKind

_COMPARED = {name: kind for name, kind in BUILT_IN.items() if not kind.takes_readings()}


def compare(
    scenario: Scenario, level: Level, trials: int, workers: int | None, status: Callable[[str], None]
) -> list[Row]:
    """A summary for each built-in protocol for fixed values, from so many `trials` of each."""
    variants = [
        scenario.replace(
            protocol=protocol,
            pace=scenario.pace if kind.takes_pace() else 1,
            proof=scenario.proof and protocol == "async",
            winner=scenario.winner and kind.state_kind is not StateKind.ESTIMATE,
        )
        for protocol, kind in _COMPARED.items()
    ]
    for variant in variants:
        check_simulation(variant, level)
    jobs = (
        Job(variant, level, trial, point) for trial in range(trials) for point, variant in enumerate(variants)
    )
    rows: list[list[Row]] = [[] for _ in variants]
    for done, (job, row) in enumerate(run_all(measure, jobs, workers), 1):
        rows[job.point].append(row)
        status(f"{done} of {trials * len(variants)} trials")
    return [
        {"protocol": protocol, "level": level} | summarise(of_protocol)
        for protocol, of_protocol in zip(_COMPARED, rows, strict=True)
    ]
