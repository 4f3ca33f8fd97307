"""The live page's model of a run. A round only notes what happened, so no browser can hold it up."""

import secrets
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baseband.arrays import Bools, Floats, Samples
from channel_sim.models.topology import Topology
from otamax.engine.interfaces import Moment, RunListener, Start
from otamax.engine.result import Result
from otamax.engine.verdict.partitions import parts_among
from otamax.scenario.derive import protocol_of
from otamax.scenario.loader import Scenario
from otamax.scenario.reach import with_its_reach
from otamax.views.live.history import History
from otamax.views.live.spectra import Spectra
from otamax.views.live.trial import LiveTrial
from otamax.views.summary.network import partition_note, presence_of, working_links
from otamax.views.summary.nodes import Standings
from otamax.views.summary.outcome import MOST_ELEMENTS, TrialOutcome, key_figures, tally
from otamax.words import provenance, radio_kinds
from sdr_node.telemetry import RoundTelemetry

_MOST_LINKS = 2000  # more would only blacken the map
_PATH_POINTS = 200  # the latest, of each node on the map


@dataclass(frozen=True)
class _Now:
    """Where the run stands. It is replaced whole, so that a reader never sees half a change."""

    status: str = "starting"
    origin: str = ""
    trial: LiveTrial | None = None  # None also if the last one failed before it began
    result: Result | None = None  # of that trial
    ending: str | None = None  # how the run ended, once it has


class LiveView(RunListener):
    """Listens to a run in its thread, and gives snapshots of it to the page's server in another."""

    wants_real_time = True

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._names = with_its_reach(scenario), scenario.names
        self._is_extreme = protocol_of(scenario).seeks_the_extreme()
        self._run = secrets.token_hex(8)  # by which a page tells that another run has taken its port
        self._now, self._spectra = _Now(), Spectra(self._scenario)
        self._outcomes: list[TrialOutcome] = []
        self._moments: deque[Moment] = deque(maxlen=_PATH_POINTS)

    def status(self, text: str) -> None:
        self._now = replace(self._now, status=text)

    def joined(self, radios: dict[str, dict[str, str]]) -> None:
        self._now = replace(self._now, origin=provenance("bench", radio_kinds(radios)))

    def began(self, start: Start) -> None:
        self._spectra.began(start)
        self._now = replace(self._now, status="running", trial=LiveTrial(self._names, start), result=None)

    def moved(self, moment: Moment) -> None:
        if moment.round == 0:
            self._moments = deque(maxlen=_PATH_POINTS)
        self._moments.append(moment)

    def offered(self, trial: int, round_: int, readings: Floats, target: float) -> None:
        assert self._now.trial is not None
        self._now.trial.target = target

    def wants_samples(self, trial: int, round_: int) -> bool:
        return self._spectra.wants_samples(round_)

    def captured(self, trial: int, round_: int, node: int, samples: Samples) -> None:
        self._spectra.captured(node, samples)

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        assert self._now.trial is not None
        self._now.trial.stepped(round_, telemetry, present)
        self._spectra.stepped(self._now.trial.label, round_, telemetry)
        self.status("running")

    def finished(self, result: Result) -> None:
        self._outcomes.append(outcome := TrialOutcome.of(result, self._is_extreme))
        trial = self._now.trial if self._now.trial and self._now.trial.start.trial == result.trial else None
        self._now = replace(self._now, status=outcome.status, trial=trial, result=result)

    def end(self, ending: str) -> None:
        """Note that the run has ended, and in a sentence why. Only the first call counts."""
        now = self._now
        if now.ending is not None:
            return
        if now.trial is not None and now.result is None:
            self._outcomes.append(
                TrialOutcome.unfinished(now.trial.start.trial, now.trial.start.turnout.question)
            )
        status = self._outcomes[-1].status if self._outcomes else "stopped"
        self._now = replace(now, status=status, ending=ending)

    def snapshot(self, node: int = 0, known_trials: int = 0) -> dict[str, Any]:
        """The answer to the page's `/state`. It holds only what page.js and plots.js read.

        It has the spectrum of this `node`, and the trials after the first `known_trials`.
        """
        now, outcomes = self._now, self._outcomes.copy()
        standings, is_over = self._standings(now), now.ending is not None
        number = now.result.trial if now.result else now.trial.start.trial if now.trial else 0
        outcome = next((entry for entry in reversed(outcomes) if entry.trial == number), None)
        links, present = self._links(now.trial), presence_of(self._names, standings.absent)
        return {
            "run": self._run,
            "names": self._names,
            "protocol": self._scenario.protocol,
            "origin": now.origin,
            "headline": _headline(now),
            "over": is_over,
            "outcome": None if outcome is None else _as_json(outcome),
            "figures": [] if now.result is None else key_figures(now.result),
            "trials": [_as_json(entry) | {"label": entry.label} for entry in outcomes[known_trials:]],
            "tally": tally(entry.status for entry in outcomes),
            "nodes": self._node_rows(now.trial, standings),
            "partition": "" if links is None else partition_note(links, present, self._names),
            "map": self._map(links, present),
            "spectrum": self._spectra.as_json(node),
            # The page outlives the server, and must then still show any receiver.
            "spectra": [self._spectra.as_json(each) for each in range(len(self._names))] if is_over else None,
        } | _curves(now.trial, standings)

    def _standings(self, now: _Now) -> Standings:
        running = now.trial.standings if now.trial else Standings({}, {}, {}, None, None)
        return running if now.result is None else Standings.of(now.result, running.initial)

    def _node_rows(self, trial: LiveTrial | None, standings: Standings) -> list[dict[str, Any]]:
        healths = trial.health() if trial else [("", False)] * len(self._names)
        sent_lately = trial.sent_lately() if trial else [[] for _ in self._names]
        rows = []
        for name, (health, is_bad), sent in zip(self._names, healths, sent_lately, strict=True):
            is_absent = name in standings.absent
            link = {"health": "" if is_absent else health, "is_bad": is_bad, "is_absent": is_absent}
            rows.append(standings.row(name)._asdict() | link | {"sent": sent})
        return rows

    def _links(self, trial: LiveTrial | None) -> Topology | None:
        """The links that work now. None if they are not known."""
        if moments := self._moments.copy():
            scene = moments[-1].scene
            return working_links(self._scenario, scene.links, False) if moments[-1].has_links else None
        return (
            None if trial is None else working_links(self._scenario, trial.start.links, trial.start.measured)
        )

    def _map(self, links: Topology | None, present: Bools) -> dict[str, Any] | None:
        """The nodes' latest paths, and the links between those that are left."""
        moments = self._moments.copy()
        if not moments or np.isnan(moments[-1].scene.positions).any():
            return None
        paths = np.stack([moment.scene.positions[:, :2] for moment in moments], axis=1)
        left = None if links is None else links.among(present)
        is_shown = left is not None and len(left.senders) <= _MOST_LINKS
        return {
            "time_s": moments[-1].time_s,
            "paths": paths.round(3).tolist(),
            "links": np.column_stack([left.senders, left.receivers]).tolist() if left and is_shown else [],
            "parts": None if links is None else len(parts_among(links, present)),
        }


def _as_json(outcome: TrialOutcome) -> dict[str, Any]:
    return {key: getattr(outcome, key) for key in ("is_good", "verdict", "findings", "warnings")}


def _headline(now: _Now) -> str:
    where = f"{now.trial.label.capitalize()}, round {now.trial.round}: " if now.trial else ""
    return f"{where}{now.status}" + (f". {now.ending}" if now.ending else "")


def _curves(trial: LiveTrial | None, standings: Standings) -> dict[str, Any]:
    """What the plot of the states needs."""
    targets = [] if trial is None else np.ravel(trial.target).tolist()
    return {
        "history": (trial.history if trial else History()).as_json(),
        "targets": [standings.shown(target) for target in targets[:MOST_ELEMENTS]],
        "elements": len(targets),
        "tolerance": trial.start.tolerance if trial else None,
    }
