"""The study behind `otamax compare`: protocols on the same values, network and seeds."""

from collections.abc import Callable, Sequence

from otamax.engine.run.locality_check import check_locality
from otamax.engine.run.simulator import Level, check_simulation
from otamax.scenario.loader import Scenario
from otamax.studies.measure import Job, Row, measure
from otamax.studies.pool import WorkerPool, run_all
from otamax.studies.reliability import Reliability
from otamax.studies.search import Search
from otamax.studies.search_trials import SearchTrials
from otamax.studies.statistics import summarise
from otamax.studies.user_code import StudyCode
from sdr_node.protocols import BUILT_IN, StateKind


def built_in_variants(scenario: Scenario) -> list[Scenario]:
    """The scenario with each built-in protocol for fixed values, less the keys that this cannot take."""
    return [
        scenario.replace(
            protocol=protocol,
            pace=scenario.pace if kind.takes_pace() else 1,
            proof=scenario.proof and protocol == "async",
            winner=scenario.winner and kind.state_kind is not StateKind.ESTIMATE,
        )
        for protocol, kind in BUILT_IN.items()
        if not kind.takes_readings()
    ]


def compare(
    variants: Sequence[Scenario],
    level: Level,
    trials: int,
    workers: int | None,
    status: Callable[[str], None],
) -> list[Row]:
    """A summary for each variant, from so many `trials` of each."""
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
        {"protocol": variant.protocol, "level": level} | summarise(of_protocol)
        for variant, of_protocol in zip(variants, rows, strict=True)
    ]


def compare_at_reliability(
    scenario: Scenario, level: Level, goal: Reliability, workers: int | None, status: Callable[[str], None]
) -> list[Row]:
    """A summary of the cheapest reliable setting of each built-in protocol, and of the scenario's own."""
    variants = built_in_variants(scenario)
    if scenario.protocol not in BUILT_IN:
        variants.append(scenario)
    for variant in variants:
        check_simulation(variant, level)
    check_locality(variants)
    code = StudyCode.of(variants)
    pool = WorkerPool(workers if code.can_be_sent else 1)
    trials, summaries = SearchTrials(pool, code, status), []
    with pool.stack:
        for point, variant in enumerate(variants):
            trials.label = variant.protocol
            finding = Search(variant, level, goal, point).run(trials)
            summaries.append({"protocol": variant.protocol, "level": level} | finding.summary())
    return summaries
