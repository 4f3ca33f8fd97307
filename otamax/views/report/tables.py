"""What a report gives in numbers: the nodes, the links, and how fast a bench ran."""

from dataclasses import dataclass, replace

import numpy as np

from channel_sim.models.topology import Topology
from otamax.engine.calibration.calibrator import Survey
from otamax.record.reader import StoredRun, change_at, links_are_unknown, links_of, radios_of
from otamax.scenario.loader import Scenario
from otamax.views.report.trial import StoredTrial
from otamax.views.summary.network import partition_note, presence_of, working_links

MOST_NODES = 2000  # in the table and on the map

_SURVEYED = "surveyed SNR, dB"
_MOST_MATRIX_NODES = 20
_MOST_LISTED_LINKS = 2000


@dataclass(frozen=True)
class LinkTable:
    """The links' levels as text: a matrix for a few nodes, and a list for many."""

    caption: str
    header: list[str]
    rows: list[list[str]]


def node_rows(trial: StoredTrial) -> list[list[str]]:
    """For each node: where it stands, its median SNR, when it last heard someone, and its radio."""
    record, radios, rows = trial.record, radios_of(trial.record), []
    heard, snr_db = record.array("heard", trial.number) == 1, record.array("snr_db", trial.number)
    for node, name in enumerate(record.names[:MOST_NODES]):
        known_db, rounds = snr_db[np.isfinite(snr_db[:, node]), node], np.flatnonzero(heard[:, node])
        hearing = [
            f"{np.median(known_db):.1f}" if len(known_db) else "",
            f"round {rounds[-1]}" if len(rounds) else "never",
        ]
        radio = radios.get(name, {})
        serial = radio.get("serial", "") if radio.get("kind") != "sim" else ""
        rows.append([*trial.standings.row(name), *hearing, serial])
    return rows


def partition_at_the_end(trial: StoredTrial) -> str:
    """A sentence on the network's parts in the last round. Empty unless it is known to be partitioned."""
    record, last = trial.record, len(trial.targets) - 1
    moment = change_at(record, trial.number, last)
    stored = links_of(record, trial.number) if moment is None else (moment.scene.links, False)
    if stored is None or (moment is not None and not moment.has_links):
        return ""
    links = working_links(trial.scenario, *stored, has_noise=record.info["level"] != "ideal")
    return partition_note(links, presence_of(record.names, trial.standings.absent), record.names)


def link_levels(record: StoredRun, scenario: Scenario, trial: int) -> tuple[Topology, str] | None:
    """The links at a trial's start with their levels in dB, and what those are. None if they are unknown."""
    stored = links_of(record, trial)
    if stored is None or links_are_unknown(record, trial, 0):
        return None
    links, measured = stored
    if measured:
        return links, _SURVEYED
    if record.info["level"] == "ideal":
        return links, "mean gain as set, dB"
    return replace(links, gains_db=links.gains_db + scenario.channel.snr_db), "mean SNR as set, dB"


def _whole_survey(record: StoredRun, trial: int) -> Topology:
    """Every surveyed link. A trial's links leave out the weak ones that the network can do without."""
    survey = [event for event in record.events if "link_snr_db" in event and event["trial"] <= trial][-1]
    snr_db = np.array(survey["link_snr_db"], dtype=float)
    return Survey(snr_db, 0 * snr_db).links()


def link_table(record: StoredRun, scenario: Scenario, trial: int) -> LinkTable | None:
    """The links at a trial's start. None if they are unknown."""
    if (found := link_levels(record, scenario, trial)) is None:
        return None
    (links, label), names = found, record.names
    if label == _SURVEYED:
        links = _whole_survey(record, trial)
    ends = zip(links.senders.tolist(), links.receivers.tolist(), strict=True)
    levels = {pair: f"{level_db:.1f}" for pair, level_db in zip(ends, links.gains_db.tolist(), strict=True)}
    if len(names) <= _MOST_MATRIX_NODES:
        nodes = range(len(names))
        rows = [[names[one], *(levels.get((one, other), "–") for other in nodes)] for one in nodes]
        return LinkTable(f"Rows send, and columns receive: {label}. A dash is no link.", ["", *names], rows)
    rows = [[names[sender], names[receiver], level] for (sender, receiver), level in sorted(levels.items())]
    cut = f" These are the first {_MOST_LISTED_LINKS:,}." if len(rows) > _MOST_LISTED_LINKS else ""
    return LinkTable(f"{len(rows):,} links.{cut}", ["Sender", "Receiver", label], rows[:_MOST_LISTED_LINKS])


def rounds_per_second(record: StoredRun, trial: int) -> float | None:
    """A bench's rate by the host's clock, from the trial's start to its last round."""
    times_s = np.fmax.reduce(record.array("time_s", trial), axis=1)
    took_s = times_s[-1] - times_s[0]
    return (len(times_s) - 1) / took_s if record.info["level"] == "bench" and took_s > 0 else None
