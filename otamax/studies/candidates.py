"""The frames that a search for the cheapest reliable setting can choose from, and what it knows of each."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection

import numpy as np

from otamax.engine.run.simulator import Level, simulate_trial
from otamax.scenario.derive import fits_in_memory, frames_in, protocol_of, rules_of, topology_of
from otamax.scenario.loader import Scenario, load_with
from otamax.scenario.loading.changes import parse_change
from otamax.scenario.model import MAX_ROUNDS
from otamax.studies.measure import Job, Row, measure_in_full
from otamax.studies.reliability import Reliability
from sdr_node.config import frame_lengths
from sdr_node.protocols import StateKind

Setting = dict[str, int]  # keys of a scenario, with the values that a search has chosen

LONGEST_RUN = 10  # times the scenario's `rounds`

_SETTLING = 2  # an estimate may leave the tolerance again, so it is followed for so many times as long
_STEPS_SIGMAS = 2  # by which a node with its own pace may be ahead of the mean
_LEAST_FOR_A_MEAN = 8  # trials
_MEAN_SIGMAS = 3  # by which a mean over some trials may exceed that over all


def as_text(setting: Setting) -> str:
    """The setting as `--set` takes its keys, with spaces between them."""
    return " ".join(f"{key}={value}" for key, value in setting.items())


def with_setting(scenario: Scenario, setting: Setting) -> Scenario:
    changes = [parse_change(f"{key}={value}", "--reliability") for key, value in setting.items()]
    return load_with(scenario, changes)


def time_agreement(job: Job) -> Row:
    """Runs a trial of a search until its nodes have settled on the target. No reported cost comes from it."""
    is_estimate = protocol_of(job.scenario).state_kind is StateKind.ESTIMATE
    result = simulate_trial(
        job.scenario, job.level, job.trial, threads=1, linger=_SETTLING if is_estimate else 1
    )
    return {"agreed_at": result.agreed_at}


class Candidate(ABC):
    """One frame, and what the search's trials have shown of it so far.

    The search runs `work` on `scenario`, which has the setting `probed`.
    """

    work: Callable[[Job], Row]

    def __init__(self, scenario: Scenario, probed: Setting, goal: Reliability) -> None:
        self.probed, self.scenario = probed, with_setting(scenario, probed)
        self.seen: dict[int, Row] = {}  # by the trial's number
        self._frames = frames_in(self.scenario)
        self._goal, self._failures = goal, 0
        # Half of what a confirmation allows, or every other setting at the limit would fail there.
        self._allowed_failures = goal.allowed_failures // 2

    @property
    def is_dropped(self) -> bool:
        """Whether it has failed too often, whatever the remaining trials show."""
        return self._failures > self._allowed_failures

    def see(self, trial: int, row: Row) -> None:
        self.seen[trial] = row
        self._failures += row["agreed_at"] is None

    @abstractmethod
    def least_samples(self, is_complete: bool, caution: int) -> float:
        """Its cost once it has seen all trials, and until then a lower bound on that.

        `caution` is the number of confirmations that have failed.
        """

    @abstractmethod
    def setting(self, caution: int) -> Setting:
        """What to confirm, once it has seen all trials."""

    @abstractmethod
    def rule_out(self, setting: Setting) -> None:
        """Takes in that this setting has failed its confirmation."""


class AsItRuns(Candidate):
    """A frame for a protocol that ends by itself, or whose duration is held. It costs its trials' mean."""

    work = staticmethod(measure_in_full)

    def least_samples(self, is_complete: bool, caution: int) -> float:
        samples = [row["samples"] for row in self.seen.values()]
        if is_complete:
            return float(np.mean(samples))
        if len(samples) < _LEAST_FOR_A_MEAN:
            return self._frames.samples
        return float(np.mean(samples) - _MEAN_SIGMAS * np.std(samples, ddof=1) / math.sqrt(len(samples)))

    def setting(self, caution: int) -> Setting:
        return self.probed

    def rule_out(self, setting: Setting) -> None:
        self._failures = self._goal.trials


class FixedDuration(Candidate):
    """A frame for a protocol that runs for as many rounds or turns as the scenario's `key` says.

    One long run of a trial shows the duration from which it agrees.
    """

    work = staticmethod(time_agreement)

    def __init__(self, scenario: Scenario, frame: Setting, goal: Reliability, key: str, most: int) -> None:
        super().__init__(scenario, frame | {key: most}, goal)
        self._key, self._least, self._most = key, 1, most
        self._pace = scenario.pace if protocol_of(scenario).takes_pace() else 1

    def _needed(self, agreed_at: int | None) -> float:
        """The duration that a trial needs. With a `pace`, it counts a node's steps and not the frames."""
        if agreed_at is None:
            return math.inf
        ahead = _STEPS_SIGMAS * math.sqrt(agreed_at * self._pace * (1 - self._pace))
        steps = min(agreed_at, agreed_at * self._pace + ahead)
        return math.ceil(steps / self._frames.turns)

    def _duration(self, caution: int) -> int:
        """The shortest with which few enough trials fail, and a margin for each failed confirmation.

        The margin is its distance from the duration that just reaches the reliability in the search.
        """
        longest_first = sorted((self._needed(row["agreed_at"]) for row in self.seen.values()), reverse=True)
        if len(longest_first) <= self._allowed_failures:
            return self._least
        enough = longest_first[self._allowed_failures]
        just_reaching = max(self._allowed_failures, int(len(longest_first) * (1 - self._goal.share)))
        margin = enough - longest_first[just_reaching]
        return int(min(max(enough + caution * margin, self._least), self._most))

    def least_samples(self, is_complete: bool, caution: int) -> float:
        return self._duration(caution if is_complete else 0) * self._frames.turns * self._frames.samples

    def setting(self, caution: int) -> Setting:
        return self.probed | {self._key: self._duration(caution)}

    def rule_out(self, setting: Setting) -> None:
        self._least = setting[self._key] + 1
        if self._least > self._most:
            self._failures = self._goal.trials


def _frames_to_try(scenario: Scenario, level: Level, held: Collection[str]) -> list[Setting]:
    """Each length that the modem's key can have, or only the scenario's own frame."""
    key = protocol_of(scenario).modem_class().length_key
    if key is None or level == "ideal" or key in held or "frame" in held:  # `ideal` has no use for samples
        return [{}]
    frames = [{key: length} for length in frame_lengths(key)]
    return [frame for frame in frames if fits_in_memory(with_setting(scenario, frame))]


def candidates_for(
    scenario: Scenario, level: Level, goal: Reliability, held: Collection[str] = ()
) -> list[Candidate]:
    """A candidate for each frame, the shortest first. Keys that are `held` stay as the scenario has them."""
    kind, frames = protocol_of(scenario), _frames_to_try(scenario, level, held)
    if (key := kind.duration_key()) is None or key in held:
        return [AsItRuns(scenario, frame, goal) for frame in frames]
    rules = rules_of(scenario, hops=scenario.hops or topology_of(scenario).hops)
    most = min(LONGEST_RUN * kind.most_rounds(rules), MAX_ROUNDS)
    return [FixedDuration(scenario, frame, goal, key, most) for frame in frames]
