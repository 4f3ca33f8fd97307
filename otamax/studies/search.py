"""Finds a protocol's cheapest setting that reaches a reliability, and confirms it on fresh seeds.

Every choice follows from trials that are taken in a fixed order. So it depends neither on the number of
workers nor on where a search was interrupted.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from otamax.engine.run.simulator import Level
from otamax.scenario.loader import Scenario
from otamax.studies.candidates import Candidate, Setting, as_text, candidates_for, with_setting
from otamax.studies.measure import Job, Row, measure_in_full
from otamax.studies.reliability import MOST_CONFIRMATIONS, MOST_TRIALS, Reliability
from otamax.studies.search_trials import SearchTrials
from otamax.studies.statistics import summarise_in_full

FIRST_SEARCH_TRIAL = MOST_CONFIRMATIONS * MOST_TRIALS  # confirmation k has the trials from k * MOST_TRIALS

_LEAST_BATCH, _MOST_BATCH = 2, 128  # trials of one candidate between two looks at the others


@dataclass(frozen=True)
class Finding:
    """How a search came out. Without a `setting` it has no `trials`, and a `shortfall` says why."""

    goal: Reliability
    confirmations: int  # that were run, including one that passed
    setting: Setting | None = None
    trials: list[Row] = field(default_factory=list)  # of the confirmation that passed
    shortfall: str | None = None

    def summary(self) -> Row:
        """Its row of summary.csv."""
        return summarise_in_full(self.trials) | {
            "reliability": self.goal.share,
            "confirmed": self.setting is not None,
            "setting": as_text(self.setting) if self.setting else None,
            "confirmations": self.confirmations,
            "shortfall": self.shortfall,
        }


class Search:
    """The search at one `point` of a study. Keys that are `held` stay as the scenario has them."""

    def __init__(
        self, scenario: Scenario, level: Level, goal: Reliability, point: int, held: Collection[str] = ()
    ) -> None:
        self._scenario, self._level, self._goal, self._point = scenario, level, goal, point
        self._candidates = candidates_for(scenario, level, goal, held)
        self._numbers = list(range(FIRST_SEARCH_TRIAL, FIRST_SEARCH_TRIAL + goal.trials))

    def run(self, trials: SearchTrials) -> Finding:
        for failed in range(MOST_CONFIRMATIONS):
            if (cheapest := self._cheapest(trials, caution=failed)) is None:
                return Finding(self._goal, failed, shortfall=self._nothing_reaches_it())
            setting = cheapest.setting(caution=failed)
            rows = self._confirm(trials, setting, first=failed * MOST_TRIALS)
            failures = [row["trial"] for row in rows if row["status"] != "agreed"]
            if len(failures) <= self._goal.allowed_failures:
                return Finding(self._goal, failed + 1, setting, rows)
            cheapest.rule_out(setting)
            self._numbers = failures + self._numbers  # the next choice must cope with these too
        shortfall = (
            f"{MOST_CONFIRMATIONS} settings passed the search, and none its confirmation. The last, "
            f"{as_text(setting)}, failed in {len(failures):,} of {len(rows):,} fresh trials."
        )
        return Finding(self._goal, MOST_CONFIRMATIONS, shortfall=shortfall)

    def _cheapest(self, trials: SearchTrials, caution: int) -> Candidate | None:
        """Gives further trials to the candidate that may yet be the cheapest, until that has had them all."""

        def least_samples(candidate: Candidate) -> float:
            return candidate.least_samples(len(candidate.seen) == len(self._numbers), caution)

        while left := [candidate for candidate in self._candidates if not candidate.is_dropped]:
            best = min(left, key=least_samples)
            unseen = [number for number in self._numbers if number not in best.seen]
            if not unseen:
                return best
            batch = unseen[: min(max(len(best.seen), _LEAST_BATCH), _MOST_BATCH)]
            rows = trials.rows(best.work, self._jobs(best.scenario, batch), f"trying {as_text(best.probed)}")
            for number, row in zip(batch, rows, strict=True):
                best.see(number, row)
                if best.is_dropped:
                    break
        return None

    def _confirm(self, trials: SearchTrials, setting: Setting, first: int) -> list[Row]:
        """Runs the setting to its own end, on trials that have had no part in choosing it."""
        jobs = self._jobs(with_setting(self._scenario, setting), range(first, first + self._goal.trials))
        return list(trials.rows(measure_in_full, jobs, f"confirming {as_text(setting)}"))

    def _jobs(self, scenario: Scenario, numbers: Iterable[int]) -> Sequence[Job]:
        return [Job(scenario, self._level, number, self._point) for number in numbers]

    def _nothing_reaches_it(self) -> str:
        first, last = (as_text(self._candidates[end].probed) for end in (0, -1))
        if first != last:
            return f"Too many trials failed with every frame, from {first} to {last}."
        return f"Too many trials failed with {first or 'the only setting that there is to try'}."
