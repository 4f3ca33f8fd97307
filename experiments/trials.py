"""One trial of a scenario as a row of numbers, and the summary and tables of many."""

import numpy as np

from baseband.arrays import Bools
from experiments import cells, estimates
from otamax import Result, Scenario
from otamax.engine.interfaces import RunListener, Start
from otamax.engine.run.simulator import simulate_trial
from otamax.scenario.derive import protocol_of
from otamax.studies.measure import Row
from sdr_node import Outcome
from sdr_node.protocols.registry import BUILT_IN
from sdr_node.protocols.traits import StateKind
from sdr_node.telemetry import RoundTelemetry

MOST_OVER = 0.02  # of the range; an analog state that ends higher is a wrong result


class WrongValues(RunListener):
    """Notes a wrong value of a digital protocol in any round, even one that is withdrawn later."""

    def __init__(self, proves: bool) -> None:
        self._proves, self.proved_wrongly, self.invented = proves, False, False

    def began(self, start: Start) -> None:
        self._states = start.states

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        self.invented |= not (telemetry.x[:, None] == self._states).any(axis=1).all()
        proved = telemetry.x[telemetry.outcome == Outcome.DONE]
        self.proved_wrongly |= self._proves and bool((proved != self._states.max(axis=0)).any())


def is_analog(protocol: str) -> bool:
    return BUILT_IN[protocol].state_kind is StateKind.ESTIMATE


def outcome_of(result: Result, scenario: Scenario) -> Row:
    """A result as a row of numbers.

    `short` is the lowest node's distance below the maximum, and `over` the highest node's above it.
    """
    assert result.true_max is not None
    span = scenario.range[1] - scenario.range[0]
    errors = np.subtract(list(result.final.values()), result.true_max)
    return {
        "agreed": result.status == "agreed",
        "frames": result.frames,
        "short": max(0.0, -float(errors.min())) / span,
        "over": max(0.0, float(errors.max())) / span,
        "names_a_partition": any("partitioned network" in warning for warning in result.warnings),
    }


def run_trial(scenario: Scenario, trial: int, to_the_end: bool = False) -> list[Row]:
    """One trial at `iq` as a row, which also says whether a number was wrong.

    `async` never ends by itself, so it is stopped once all nodes are right, unless `to_the_end`.
    """
    analog, judge = is_analog(scenario.protocol), WrongValues(protocol_of(scenario).checks_result())
    result = simulate_trial(
        scenario, "iq", trial, [judge], until_agreed=not (analog or to_the_end), threads=1
    )
    row = outcome_of(result, scenario)
    return [row | {"wrong": row["over"] > MOST_OVER if analog else judge.proved_wrongly or judge.invented}]


def summary(trials: list[Row]) -> Row:
    """Many trials as one row of estimates. Its frames are those of the trials that agreed."""
    return (
        estimates.share("agreed", [trial["agreed"] for trial in trials])
        | estimates.median("short", [trial["short"] for trial in trials])
        | {"over_most": max(trial["over"] for trial in trials)}
        | estimates.median("frames", [trial["frames"] for trial in trials if trial["agreed"]])
        | estimates.share("wrong", [trial["wrong"] for trial in trials])
    )


def cost_summary(costs: tuple[str, ...], trials: list[Row]) -> Row:
    """The share that agreed, and the median of each of these `costs` among them."""
    found = estimates.share("agreed", [trial["agreed"] for trial in trials])
    for key in costs:
        found |= estimates.median(key, [trial[key] for trial in trials if trial["agreed"]])
    return found


AGREED = {"Trials": cells.plain("trials"), "Agreed": cells.with_interval("agreed", cells.percent)}
_ANALOG = {
    "Short, median": cells.with_interval("short", cells.percent),
    "Most short": cells.plain("short_most", cells.percent),
    "Most over": cells.plain("over_most", cells.percent),
}
_DIGITAL = {
    "Frames, median": cells.with_interval("frames"),
    "Most frames": cells.plain("frames_most"),
    "Wrong": cells.plain("wrong_count"),
}


def tables(rows: list[Row]) -> str:
    """Two tables: one for the analog protocols, whose rounds are fixed, and one for the digital ones."""
    head = {"Case": cells.label("case"), "Protocol": cells.protocol} | AGREED
    analog = [row for row in rows if is_analog(row["protocol"])]
    digital = [row for row in rows if not is_analog(row["protocol"])]
    parts = ((analog, _ANALOG), (digital, _DIGITAL))
    return "\n\n".join(cells.markdown(part, head | columns) for part, columns in parts if part)
