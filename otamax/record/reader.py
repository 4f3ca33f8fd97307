"""Opens a run's folder, also one whose run was killed."""

import csv
import json
from array import array
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from baseband.arrays import Bools, Floats
from channel_sim.models.topology import Topology
from otamax import files
from otamax.engine.interfaces import Moment
from otamax.engine.result import Result
from otamax.errors import InputError
from otamax.formats.text.tree import Item
from otamax.record import layout
from otamax.record.older_formats import absent_columns, implied_settings
from otamax.record.scenes import moments_of
from otamax.record.vectors import in_every_round, read_vectors
from otamax.scenario.loader import Scenario, load_with
from otamax.scenario.loading.changes import Change
from otamax.scenario.world import given_positions
from otamax.words import goal_word
from sdr_node.protocols import BUILT_IN

_INDEX = ("trial", "round", "node")


@dataclass(frozen=True)
class StoredRun:
    """A run as it was stored. docs/records.md describes the columns and the events."""

    path: Path
    info: dict[str, Any]  # format, level, seed, names, software
    results: list[Result]  # of the trials that ended
    events: list[dict[str, Any]] = field(repr=False)  # radios, calibrations, links
    _rows: Floats = field(repr=False)
    _vectors: Floats = field(default_factory=lambda: np.empty((0, 0)), repr=False)

    @property
    def names(self) -> list[str]:
        return self.info["names"]

    @property
    def trials(self) -> list[int]:
        """The trials that began."""
        return np.unique(self._rows[:, 0]).astype(int).tolist()

    def array(self, column: str, trial: int = 0) -> Floats:
        """One column as (rounds + 1, nodes). Row 0 is the initial state; NaN is what was not measured.

        For vectors, `x` and `winner` have shape (rounds + 1, nodes, elements).
        """
        if column not in layout.COLUMNS:
            raise InputError(f'a record has no column "{column}". Choose from {", ".join(layout.COLUMNS)}.')
        if column in layout.VECTOR_COLUMNS and (elements := self._elements.get(trial)):
            rows = self._vectors[self._vectors[:, 0] == trial]
            return in_every_round(rows, column, presence(self, trial), elements)
        rows = self._rows[self._rows[:, 0] == trial]
        if not len(rows):
            raise InputError(
                f"{self.path}: trial {trial} has no rounds. The record's trials are {self.trials}."
            )
        rounds, nodes = rows[:, 1].astype(int), rows[:, 2].astype(int)
        out = np.full((rounds.max() + 1, len(self.names)), np.nan)
        out[rounds, nodes] = rows[:, len(_INDEX) + layout.COLUMNS.index(column)]
        return out

    @cached_property
    def _elements(self) -> dict[int, int]:
        return _elements_in(self.events)

    @cached_property
    def _moments(self) -> list[Moment]:
        """All of them, in order. They share what has not changed."""
        try:
            return list(moments_of(self.events, len(self.names)))
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{self.path / layout.EVENTS}: a scene is damaged: {error!r}. Restore the file."
            ) from error

    def to_pandas(self) -> Any:
        """rounds.csv as a DataFrame, with each name exactly as the scenario gave it."""
        import pandas

        table = pandas.DataFrame(self._rows, columns=[*_INDEX, *layout.COLUMNS]).astype(
            dict.fromkeys(_INDEX, int)
        )
        table.insert(len(_INDEX), "name", [self.names[node] for node in table["node"]])
        return _with_elements(self, table) if self._elements else table


def _with_elements(record: StoredRun, table: Any) -> Any:
    """The table with a row for each element in trials of vectors. Other trials' rows have no `element`."""
    import pandas

    parts, lengths = [], _elements_in(record.events)
    for trial, rows in table.groupby("trial"):
        if elements := lengths.get(trial):
            rows = rows.loc[rows.index.repeat(elements)].assign(element=np.tile(range(elements), len(rows)))
            places = tuple(rows[key] for key in ("round", "node", "element"))
            rows = rows.assign(**{key: record.array(key, trial)[places] for key in layout.VECTOR_COLUMNS})
        parts.append(rows)
    return pandas.concat(parts, ignore_index=True).astype({"element": "Int64"}) if parts else table


def _elements_in(events: list[dict[str, Any]]) -> dict[int, int]:
    """The number of elements in each trial of vectors, by the trial's number."""
    return {event["trial"]: event["elements"] for event in events if "elements" in event}


def presence(record: StoredRun, trial: int) -> Bools:
    """Who took part in each round, as (rounds + 1, nodes)."""
    return ~np.isnan(record.array("time_s", trial))


def _read_json_lines(path: Path) -> list[dict[str, Any]]:
    entries = []
    for number, line in enumerate(files.whole_lines(path), 1):
        try:
            entries.append(dict(json.loads(line)))
        except (ValueError, TypeError) as error:
            raise InputError(f"{path}:{number}: this line is damaged: {error}. Restore the file.") from error
    return entries


def _read_rounds(path: Path, nodes: int, format_: int) -> Floats:
    wanted = _INDEX + layout.COLUMNS
    later = dict.fromkeys(absent_columns(format_), "")
    cells = array("d")
    reader = csv.DictReader(files.whole_lines(path))
    try:
        for number, row in enumerate(reader):
            if not (
                0 <= int(row["node"]) < nodes and 0 <= int(row["round"]) <= number and int(row["trial"]) >= 0
            ):
                raise ValueError("its trial, round or node is out of range")
            full = later | row
            cells.extend(float("nan" if full[key] == "" else full[key]) for key in wanted)
    except (ValueError, TypeError, KeyError, csv.Error) as error:
        raise InputError(
            f"{path}:{reader.line_num}: this row is damaged: {error}. Restore the file."
        ) from error
    return np.array(cells).reshape(-1, len(wanted))


def read_run(path: str | Path) -> StoredRun:
    """Open the folder that a run wrote. Raises InputError."""
    folder = Path(path)
    try:
        info = json.loads((folder / layout.HEAD).read_text(encoding="utf-8-sig"))
        if info["format"] > layout.FORMAT:
            raise InputError(f"{folder}: the record has format {info['format']}, which needs a newer otamax.")
        (folder / layout.ROUNDS).stat()
        known = Result.__dataclass_fields__
        lines = _read_json_lines(folder / layout.RESULTS)
        results = [Result(**{key: value for key, value in line.items() if key in known}) for line in lines]
        rows = _read_rounds(folder / layout.ROUNDS, len(info["names"]), info["format"])
        events = _read_json_lines(folder / layout.EVENTS)
        vectors = read_vectors(folder / layout.VECTORS, len(info["names"]), _elements_in(events))
        return StoredRun(folder, info, results, events, rows, vectors)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Name the folder that a run wrote.") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: {layout.HEAD} or {layout.RESULTS} is damaged: {error!r}. Restore it."
        ) from error


def radios_of(record: StoredRun) -> dict[str, dict[str, str]]:
    joins = (event["radios"] for event in record.events if event["kind"] == "radios")
    return {name: radio for radios in joins for name, radio in radios.items()}


def starts_of(record: StoredRun) -> dict[int, dict[str, Any]]:
    trials = set(record.trials)
    return {e["trial"]: e for e in record.events if e["kind"] == "trial" and e["trial"] in trials}


def readings_of(record: StoredRun, trial: int) -> dict[int, Floats]:
    """The nodes' new readings, by the round from which they hold. NaN is none."""
    offers = (e for e in record.events if e["kind"] == "readings" and e["trial"] == trial)
    return {offer["round"]: np.array(offer["values"], dtype=float) for offer in offers}


def as_started(scenario: Scenario, start: dict[str, Any]) -> Scenario:
    """The scenario with the objective and the length of the trial that `start` began."""
    objective = start.get("objective", scenario.objective)
    objective = objective if isinstance(objective, str) else tuple(objective)
    return structs.replace(scenario, objective=objective, elements=start.get("elements"))


def all_moments(record: StoredRun) -> list[Moment]:
    """The record's moments in order; none if no node moved and no link changed."""
    return record._moments


def moment_at(record: StoredRun, trial: int, round_: int) -> Moment | None:
    """The one that holds in this round, if the record has any."""
    later = bisect_right(record._moments, (trial, round_), key=lambda moment: (moment.trial, moment.round))
    return record._moments[later - 1] if later else None


def change_at(record: StoredRun, trial: int, round_: int) -> Moment | None:
    """The scene of a round, or None for as long as a network that is changed by hand has stood still."""
    moment = moment_at(record, trial, round_)
    return None if moment is None or moment.is_still else moment


def links_are_unknown(record: StoredRun, trial: int, round_: int) -> bool:
    """Whether nodes may have moved on an air that was not steered, and no survey tells the links."""
    moment, stored = change_at(record, trial, round_), links_of(record, trial)
    return moment is not None and not moment.has_links and not (stored and stored[1])


def positions_at(record: StoredRun, scenario: Scenario, trial: int, round_: int) -> Floats:
    moment = moment_at(record, trial, round_)
    return given_positions(scenario) if moment is None else moment.scene.positions


def links_of(record: StoredRun, trial: int) -> tuple[Topology, bool] | None:
    """A trial's first links, which are stored whenever they change, and whether they were measured."""
    if any(event.get("links_change") and event["trial"] == trial for event in record.events):
        return moment_at(record, trial, 0).scene.links, False  # type: ignore[union-attr]
    stored = [event["links"] for event in record.events if "links" in event and event["trial"] <= trial]
    if not stored:
        return None
    links = stored[-1]
    pairs = np.array([links["senders"], links["receivers"]]).T
    return Topology.from_edges(len(record.names), pairs, np.array(links["gains_db"])), links["measured"]


def scenario_of(record: StoredRun, changes: Iterable[Change] = ()) -> Scenario:
    """The record's scenario without its interferers, whose recordings may be on another host."""
    implied = [("channel.interference", Item(None, layout.SCENARIO))]
    implied += implied_settings(record.info["format"], layout.SCENARIO)
    scenario = load_with(record.path / layout.SCENARIO, [*implied, *changes], is_stored=True)
    nonce = str(record.info.get("nonce", 0))
    if not (nonce.isdecimal() and len(nonce) < 20 and int(nonce) < 2**63):
        raise InputError(f"{record.path / layout.HEAD}: its `nonce` is damaged. Restore the file.")
    least_db = record.info.get("least_snr_db")  # so that a user's protocol need not be loaded
    return structs.replace(
        scenario,
        nonce=int(nonce),
        least_snr_db=least_db if isinstance(least_db, float) else None,
    )


def seeks_the_extreme(record: StoredRun, scenario: Scenario) -> bool:
    """Whether the recorded protocol seeks the maximum or the minimum, and no target of its own.

    Up to format 4, that is known only of a built-in protocol.
    """
    return bool(record.info.get("seeks_the_extreme", scenario.protocol in BUILT_IN))


def goal_of(record: StoredRun, scenario: Scenario) -> str:
    """What the states should reach, in a word."""
    return goal_word(scenario.objective, seeks_the_extreme(record, scenario))
