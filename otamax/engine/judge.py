"""Judges a trial. Only this observer knows the true maximum, and nothing that it knows reaches a node."""

from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats
from otamax.engine import remedies
from otamax.engine.attendance import Attendance
from otamax.engine.evidence import Evidence
from otamax.engine.shortfall import Shortfall
from otamax.engine.tracker import Tracker
from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import hops_across, usable
from otamax.words import IDLE_MOTION, SELF_CHANGE_ADVICE, after_self_test, name_some
from sdr_node.protocols.base import DEFAULT_GUARD, MORE_ROUNDS, Outcome
from sdr_node.protocols.traits import Answer, Ending
from sdr_node.telemetry import RoundTelemetry

_DEFAULT_TOLERANCE = {"ideal": 1e-9, "iq": 0.02, "bench": 0.02}  # of the range
_ROUNDS_TO_LISTEN = 12  # fewer in a row may be sent by chance
_FOREIGN_SENDER = (
    "it came from a foreign sender: another experiment, or a radio left on from an earlier one. "
    "Silence that, or change `radio.frequency_hz`."
)
_LINKS_UNKNOWN = (
    "The nodes moved or the links changed, on an air that this run does not simulate. So the network may "
    "have been split, and no cause can be named. Compare `heard` and `snr_db` in the record."
)


class Judge:
    """Its memory does not grow with the rounds."""

    def __init__(
        self,
        scenario: Scenario,
        level: str,
        values: Floats,
        evidence: Evidence,
        hops: int | None,
        who: Attendance,
    ) -> None:
        """`values` may hold NaN for a node that never said its own."""
        self._scenario, self._values, self._evidence, self._hops, self._who = (
            scenario,
            values,
            evidence,
            hops,
            who,
        )
        self._kind, rules = protocol_of(scenario), rules_of(scenario)
        self._span, self._sign = scenario.range[1] - scenario.range[0], rules.sign
        self._grid = grid = self._kind.grid_for(rules)
        self.target = self._target_of(values)
        default = grid.resolution / 2 if grid else self._span * _DEFAULT_TOLERANCE[level]
        self._tolerance = default if scenario.tolerance is None else scenario.tolerance
        self.states = values if grid is None else grid.snap(np.nan_to_num(values)) + 0 * values
        self._winners: Floats = np.arange(len(values), dtype=float)  # as each node believes
        self._winner = int(np.nanargmax(self._sign * self.states))  # the first, as rounding may make a tie
        self.agreed_at = 0 if self._knows()[who.present].all() else None
        self._round = 0
        self._outcome, self._holds = np.zeros((2, len(values)))
        self._relaying = False
        self._tracker = Tracker(len(values)) if self._kind.takes_readings() else None
        self._changed_at: int | None = None  # the round in which the readings last did
        self.ended_early = False  # by the caller, and not by the protocol

    def take_readings(self, readings: Floats, round_: int) -> None:
        """The target moves with them. While nobody has one, it stays."""
        self._values, self._changed_at = readings, round_
        if np.isnan(readings).all():
            return
        self.target = self._target_of(readings)
        rounded = readings if self._grid is None else self._grid.snap(np.nan_to_num(readings)) + 0 * readings
        self._winner = int(np.nanargmax(self._sign * rounded))

    def _target_of(self, values: Floats) -> float:
        return self._sign * float(self._kind.target(self._sign * values[~np.isnan(values)])) + 0.0

    def _right(self) -> Bools:
        """Which states count as the target."""
        near = np.abs(self.states - self.target) <= self._tolerance * (1 + 1e-9)
        if self._grid is None:
            return near
        low, high = self._scenario.range
        # A reading beyond the range would round to its end, which is not that reading.
        exactly = (self.states == self._grid.snap(np.array([self.target]))) & (low <= self.target <= high)
        if self._scenario.tolerance is None:
            return exactly  # not `near`: a target halfway between two points is near to both
        return near & exactly if self._kind.answer is Answer.EXACT_COPY else near

    def _knows(self) -> Bools:
        """Which nodes have the target and, if the scenario asks for it, the winner."""
        return self._right() & ((self._winners == self._winner) | (not self._scenario.winner))

    def see(self, round_: int, telemetry: RoundTelemetry) -> None:
        present = self._who.present
        self._round, self._outcome, self._holds = round_, telemetry.outcome, telemetry.holds_result
        self._relaying = telemetry.relaying is not None and bool((telemetry.relaying == 1).any())
        self.states = np.where(present, telemetry.x, self.states)
        if telemetry.winner is not None:
            self._winners = np.where(present, telemetry.winner, self._winners)
        knows = self._knows()
        if self._tracker is not None and not np.isnan(self._values).all():
            self._tracker.see(knows, present if telemetry.sure is None else telemetry.sure != 0, present)
        if not knows[present].all():
            self.agreed_at = None
        elif self.agreed_at is None:
            self.agreed_at = round_
        error = float(np.abs(self.states - self.target)[present].max())
        self._evidence.see(round_, telemetry, error, with_sigmas=self._grid is not None)

    def all_ended(self) -> bool:
        outcomes = self._outcome[self._who.present]
        return not (
            (outcomes == Outcome.RUNNING).any() or (self._relaying and (outcomes == Outcome.FAILED).any())
        )

    def _status(self) -> str:
        if not (self._outcome == Outcome.FAILED)[self._who.present].any():
            return "not-agreed" if self.agreed_at is None else "agreed"
        misled = ((self._outcome == Outcome.DONE) & ~self._knows())[self._who.present].any()
        return "not-agreed" if misled else "failed"

    def needs_explaining(self) -> bool:
        falls_short = self._round > 0 and self._status() != "agreed" and not self.ended_early
        falls_short &= self._changed_at is None
        return falls_short and self._kind.seeks_the_extreme()

    def left_no_trace(self) -> Bools:
        """The nodes of which no other has shown a sign, in a trial that fell short."""
        present, heard = self._who.present, self._evidence.heard & self._who.present
        if not self.needs_explaining():
            return np.zeros_like(present)
        others_heard_nothing = heard.sum() - heard == 0
        values = np.nan_to_num(self._sign * self._values, nan=-np.inf)
        is_holder = np.arange(len(values)) == values.argmax()
        second_best, reached = values[~is_holder].max(), (self._sign * self.states)[present & ~is_holder]
        best_went_nowhere = bool((reached <= second_best + self._tolerance).all())
        return present & (others_heard_nothing | (is_holder & best_went_nowhere))

    def _flagged(self, flags: Bools) -> list[str] | None:
        checked = self._kind.checks_result() and self._round
        return [name for name, flag in self._who.by_name(1.0 * flags).items() if flag] if checked else None

    def _named_winners(self) -> dict[str, str]:
        names = self._scenario.names
        return {
            name: names[int(place) % len(names)] for name, place in self._who.by_name(self._winners).items()
        }

    def verdict(self) -> dict[str, Any]:
        """The fields of a Result that say how the trial came out."""
        status, final = self._status(), self._who.by_name(self.states)
        return {
            "status": status,
            "true_max": self.target,
            "agreed_at": self.agreed_at if status == "agreed" else None,
            "final": final,
            "tolerance": self._tolerance,
            "error": max((abs(x - self.target) for x in final.values()), default=None),
            "hops": self._hops,
            "accepted": self._flagged(self._outcome == Outcome.DONE),
            "holders": self._flagged(self._holds == 1),
            "following": self._tracker.summary() if self._tracker else None,
            "winners": self._named_winners() if self._scenario.winner else None,
        }

    def warnings(self, complete: bool) -> list[str]:
        scenario, evidence = self._scenario, self._evidence
        short = np.where(self._who.present, self._sign * (self.target - self.states), np.nan)
        if self._changed_at is None:
            found = [
                *self._unknown_values(),
                *evidence.clipping(),
                *self._deaf_nodes(),
                *self._overshoot(short),
            ]
        else:  # a state above the target is then an old reading, and a node may have none
            found = [*evidence.clipping(), *self._deaf_nodes(), *self._still_following()]
        found += self._merged_values() + self._cut_off() * complete
        found += [f"In this trial {IDLE_MOTION}"] * evidence.motion_is_idle
        if self._grid is not None and (sigma := evidence.best_sigma()) is not None:
            found += self._kind.warn_of_noise(sigma, self._grid, scenario.guard)
        if blocked := self._blocked_radios():
            return found + blocked
        if evidence.changed:
            changes = sorted(evidence.changed.items())
            return found + [
                f"The radio of {scenario.names[n]} changed by itself: {text}. {SELF_CHANGE_ADVICE}"
                for n, text in changes
            ]
        found += self._unheard_radios()
        if never_listened := self._never_listened():
            return found + never_listened
        if self._status() != "agreed" and (changing := self._changing_links()):
            return found + changing
        if self._hops is not None and self._kind.trusts_hops() and self._hops < (hops := self._hops_needed()):
            return [*found, f"`hops` is {self._hops}, but the network needs {hops}. Try `hops: {hops}`."]
        if (mistaken := self._who.present & self._right() & ~self._knows()).any():
            winner = scenario.names[self._winner]
            found.append(f"{name_some(scenario.names, mistaken)} did not learn that {winner} is the winner.")
        if complete and self.needs_explaining():
            found += Shortfall(
                scenario, evidence, self._sign * self._values, short, self._tolerance
            ).explain()
        return found

    def _blocked_radios(self) -> list[str]:
        return [
            f"The radio of {self._scenario.names[node]} is blocked: {test.text}"
            for node, test in sorted(self._evidence.self_tests.items())
            if test.verdict == "blocked"
        ]

    def _unheard_radios(self) -> list[str]:
        return [
            f"Nobody heard {self._scenario.names[node]} in the survey. {after_self_test(test)}"
            for node, test in sorted(self._evidence.self_tests.items())
            if self._evidence.unheard[node]
        ]

    def _changing_links(self) -> list[str]:
        """No other cause is named beside these, since the links of one moment do not tell what happened."""
        scenario, evidence = self._scenario, self._evidence
        if evidence.links_unknown:
            return [_LINKS_UNKNOWN]
        if not evidence.splits.rounds:
            return []
        is_fixed = self._kind.ending is not Ending.BY_ITSELF
        effort = remedies.more_rounds(scenario) if is_fixed else remedies.more_effort(scenario)
        return [evidence.splits.explain(scenario.names, effort)]

    def _still_following(self) -> list[str]:
        if np.isnan(self._values).all():
            return ["At the end no node had a reading, so `true_max` is the last that any had."]
        behind = name_some(self._scenario.names, self._who.present & ~self._knows())
        return [f"{behind} had not caught up with the readings of round {self._changed_at}."] * bool(behind)

    def _hops_needed(self) -> int:
        return hops_across(self._scenario, self._evidence.links)

    def _cut_off(self) -> list[str]:
        running = self._who.present & (self._outcome == Outcome.RUNNING)
        if self._kind.ending is not Ending.BY_ITSELF or not running.any():
            return ["The trial was ended before its nodes agreed."] * (
                self.ended_early and self.agreed_at is None
            )
        more = f" Try `rounds: {MORE_ROUNDS * self._round}`." * (not self.ended_early)
        names = name_some(self._scenario.names, running)
        return [f"The run was cut off after {self._round} rounds, before {names} had ended.{more}"]

    def _merged_values(self) -> list[str]:
        """Values that differ and round to the best point tie, so the nodes cannot tell which is the best."""
        if self._grid is None or not self._kind.seeks_the_extreme():
            return []
        scenario, known = self._scenario, np.nan_to_num(self._values, nan=self.target)
        tied = (self._grid.index(known) == self._grid.index(np.array(self.target))) & ~np.isnan(self._values)
        if not (known[tied] != self.target).any():
            return []
        warning = (
            f"{name_some(scenario.names, tied)} hold different values, from {known[tied].min():.12g} to "
            f"{known[tied].max():.12g}, that all round to one point of the grid, whose step is "
            f"{self._grid.resolution:.4g}."
        )
        if scenario.winner and known[self._winner] != self.target:
            best = scenario.names[int(np.argmax(tied & (known == self.target)))]
            warning += (
                f" So {scenario.names[self._winner]} wins as the first of them, though {best} holds the best."
            )
        return [f"{warning} To tell them apart, narrow `range`, or make `resolution` finer or `bits` higher."]

    def _unknown_values(self) -> list[str]:
        unknown = name_some(self._scenario.names, np.isnan(self._values))
        return [f"{unknown} never gave a value, so `true_max` is that of the others alone."] * bool(unknown)

    def _deaf_nodes(self) -> list[str]:
        deaf, links = self._who.present & ~self._evidence.heard, self._evidence.links
        if deaf.any() and self._status() == "agreed":  # a node cannot hear others say what it says itself
            deaf &= np.bincount(usable(self._scenario, links).receivers, minlength=links.nodes) == 0
        return [f"{name_some(self._scenario.names, deaf)} never heard a neighbour."] * bool(deaf.any())

    def _never_listened(self) -> list[str]:
        """A protocol that was written for full duplex may have a node send in every round."""
        deaf = self._who.present & ~self._evidence.listened
        if not deaf.any() or self._round < _ROUNDS_TO_LISTEN or self._status() == "agreed":
            return []
        return [
            f"Half duplex limited this run: {name_some(self._scenario.names, deaf)} sent in every round, and "
            "so never listened. Let the protocol's `send` leave each node silent now and then."
        ]

    def _overshoot(self, short: Floats) -> list[str]:
        beyond, scenario = ~self._right() & (-short > self._tolerance), self._scenario
        if not beyond.any() or not self._kind.seeks_the_extreme():
            return []
        plays_a_recording = any(source.kind == "sigmf" for source in scenario.channel.interference)
        cause, shares_the_air = "", bool(scenario.nonce) or self._evidence.real or plays_a_recording
        if self._kind.answer is not Answer.ESTIMATE and self._evidence.noisy:
            reason = _FOREIGN_SENDER if shares_the_air else "a frame was misread, or the protocol made it up."
            cause = f" No node of this run holds such a value, so {reason}"
        elif scenario.guard is not None and scenario.guard < DEFAULT_GUARD:
            cause = " A low guard lets noise push states up. Try `guard: null`."
        elif scenario.nonce:
            cause = f" Perhaps {_FOREIGN_SENDER}" + " Or try `calibrate: true`." * (not scenario.calibrate)
        elif not scenario.calibrate and self._evidence.noisy:
            cause = " Carriers that are not aligned bias u. Try `calibrate: true`."
        return [f"{name_some(scenario.names, beyond)} passed the true {scenario.objective}imum.{cause}"]
