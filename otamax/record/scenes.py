"""Positions and links over time, as a record's `scene` events. Each holds only what has changed."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from channel_sim.models.topology import Topology
from otamax.engine.interfaces import Moment
from otamax.scenario.model import PathLoss
from otamax.scenario.world import Scene

KIND = "scene"


def _empty(nodes: int) -> Scene:
    return Scene(np.full((nodes, 3), np.nan), Topology.from_edges(nodes, np.empty(0, dtype=int)), None)


def _ends(links: Topology) -> dict[str, list[int]]:
    return {"senders": links.senders.tolist(), "receivers": links.receivers.tolist()}


class SceneWriter:
    """Gains are stored without their path loss, which follows from the positions."""

    def __init__(self, nodes: int, round_s: float) -> None:
        self._last, self.round_s = _empty(nodes), round_s
        self._written: Moment | None = None

    def event(self, moment: Moment) -> dict[str, Any] | None:
        """The event for a scene. None if nothing has changed, and its time follows from the last event's."""
        last, scene = self._last, moment.scene
        changes = _moves(last, scene) | (_link_changes(last, scene) if moment.has_links else {})
        self._last = scene
        if not changes and self._is_on_time(moment):
            return None
        self._written = moment
        head = {"kind": KIND, "trial": moment.trial, "round": moment.round, "time_s": moment.time_s}
        flags = {"links_unknown": not moment.has_links, "still": moment.is_still}
        return head | {name: True for name, is_set in flags.items() if is_set} | changes

    def _is_on_time(self, moment: Moment) -> bool:
        if self._written is None or self._written.trial != moment.trial or self._written.is_still:
            return False
        return abs(moment.time_s - time_in(self._written, moment.round, self.round_s)) < 1e-6


def time_in(moment: Moment, round_: int, round_s: float) -> float:
    """When a later round of the same trial begins. Round 1 does with the trial."""
    return moment.time_s + (max(round_, 1) - max(moment.round, 1)) * round_s


def _moves(last: Scene, scene: Scene) -> dict[str, Any]:
    if scene.positions is last.positions:
        return {}
    moved = (scene.positions != last.positions).any(axis=1) & ~np.isnan(scene.positions).any(axis=1)
    found = {"moved": np.flatnonzero(moved).tolist(), "positions": scene.positions[moved].tolist()}
    return found if moved.any() else {}


def _link_changes(last: Scene, scene: Scene) -> dict[str, Any]:
    before, now = last.bare_links, scene.bare_links
    changes: dict[str, Any] = {}
    if scene.path_loss != last.path_loss:
        changes["path_loss"] = msgspec.to_builtins(scene.path_loss)
    if now is before:
        return changes
    _, old_places, new_places = np.intersect1d(before.ids, now.ids, assume_unique=True, return_indices=True)
    is_gone, is_new = np.ones(len(before.ids), dtype=bool), np.ones(len(now.ids), dtype=bool)
    is_gone[old_places], is_new[new_places] = False, now.gains_db[new_places] != before.gains_db[old_places]
    if is_gone.any():
        changes["unlinked"] = _ends(before.only(is_gone))
    if is_new.any():
        changes["linked"] = _ends(now.only(is_new)) | {"gains_db": now.gains_db[is_new].tolist()}
    return changes


def moments_of(events: list[dict[str, Any]], nodes: int) -> Iterator[Moment]:
    """A record's scenes, in the order in which they were written. Each holds until the next."""
    scene = _empty(nodes)
    for event in (event for event in events if event["kind"] == KIND):
        scene = _changed(scene, event)
        yield Moment(
            event["trial"],
            event["round"],
            event["time_s"],
            scene,
            "links_unknown" not in event,
            "still" in event,
        )


def _changed(scene: Scene, event: dict[str, Any]) -> Scene:
    positions, links, path_loss = scene.positions, scene.bare_links, scene.path_loss
    if "moved" in event:
        positions = positions.copy()
        positions[event["moved"]] = event["positions"]
    if "unlinked" in event:
        gone = np.array(event["unlinked"]["receivers"]) * links.nodes + event["unlinked"]["senders"]
        links = links.only(~np.isin(links.ids, gone))
    if new := event.get("linked"):
        pairs = np.column_stack(
            [np.append(new[end], getattr(links, end)) for end in ("senders", "receivers")]
        )
        links = Topology.from_edges(links.nodes, pairs, np.append(new["gains_db"], links.gains_db))
    if "path_loss" in event:
        path_loss = msgspec.convert(event["path_loss"], PathLoss | None)
    return Scene(positions, links, path_loss)
