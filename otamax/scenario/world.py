"""Where the nodes are and who hears whom, at any time of a scenario."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from baseband.arrays import Floats, Ints
from channel_sim.arrays import Stream
from channel_sim.models import topology
from channel_sim.models.keyed_random import KeyedDraws, carried_over
from channel_sim.models.topology import Topology
from otamax.errors import InputError
from otamax.formats.limits import MAX_LINKS
from otamax.formats.timetable import LinkTimetable
from otamax.scenario.model import PathLoss, RandomWaypoint, Settings, TopologySettings
from otamax.scenario.waypoints import Wanderers


@dataclass(frozen=True, eq=False)
class Scene:
    """The positions and links at one moment.

    Its arrays are never changed, and a part that is as before is the same object.
    """

    positions: Floats  # (nodes, 3); NaN for a node that has none
    bare_links: Topology  # before path loss
    path_loss: PathLoss | None

    @cached_property
    def links(self) -> Topology:
        if (loss := self.path_loss) is None:
            return self.bare_links
        return self.bare_links.with_path_loss(self.positions, loss.exponent, loss.reference_m)


def given_positions(scenario: Settings) -> Floats:
    """The nodes' own x, y and z, whatever their motion."""
    return np.array([(node.x, node.y, node.z or 0.0) for node in scenario.nodes], dtype=float)


def _fixed_links(network: TopologySettings, names: list[str], seed: int, trial: int) -> Topology:
    """The links of a topology that does not follow positions."""
    count = len(names)
    if network.edges is not None:
        place = {name: number for number, name in enumerate(names)}
        pairs = np.array([(place[edge.sender], place[edge.receiver]) for edge in network.edges])
        gains_db = np.array([edge.gain_db for edge in network.edges])
        return Topology.from_edges(count, pairs, gains_db, network.directed)
    if network.shape == "ring":
        return topology.ring(count, network.directed)
    if network.shape == "grid":
        return topology.grid(count, network.columns)
    if network.shape is not None:
        shapes = {"line": topology.line, "star": topology.star, "complete": topology.complete}
        return shapes[network.shape](count)
    rng = Stream.TOPOLOGY.rng(seed, trial)
    return topology.random_graph(count, network.link_probability(count), rng, network.directed)


class World:
    """The positions and links over time, in the trial numbered `draw`.

    Time must not go back, so look ahead with a `fork`.
    """

    def __init__(self, scenario: Settings, draw: int = 0) -> None:
        self._scenario, self._draw = scenario, draw
        self.changes = scenario.changes_over_time  # also true once it has been changed by hand
        self._links_stand = not self.changes  # else the scenario's own warning says so
        self._standing = given_positions(scenario)  # where a node is unless it follows the motion
        self._by_hand = np.zeros(len(scenario.nodes), dtype=bool)  # has been taken off its path
        self._wanderers: Wanderers | None = None
        if isinstance(scenario.motion, RandomWaypoint):
            self._wanderers = Wanderers(
                scenario.motion, self._standing, Stream.MOTION.key(scenario.seed, draw)
            )
        self._first_spread: tuple[Ints, Floats] | None = (
            None  # the first pairs, and their shares of the spread
        )
        self._use(scenario.topology, scenario.timetables.links)
        positions = self._positions_at(0.0)
        self._unspread = self._links_at(0.0, positions, has_moved=True)
        self.scene = Scene(positions, self._spread(self._unspread), self.network.path_loss)

    def _use(self, network: TopologySettings, timetable: LinkTimetable | None) -> None:
        self.network, self._timetable = network, timetable
        self._is_new = True  # its links are yet to be made
        self._moments_passed = 0

    def fork(self) -> "World":
        fork = copy(self)
        fork._wanderers = copy(self._wanderers)
        return fork

    def move(self, nodes: Ints, positions: Floats) -> None:
        """Takes these nodes off their paths, to stand at these positions."""
        self._standing, self._by_hand = self._standing.copy(), self._by_hand.copy()
        self._standing[nodes], self._by_hand[nodes], self.changes = positions, True, True

    def move_one(self, node: int, position: Floats) -> None:
        """`move` for one node, to x, y and perhaps z. With no z, it keeps its height."""
        place = (self._standing if self._by_hand[node] else self.scene.positions)[node].copy()
        place[: len(position)] = position
        self.move(np.array([node]), place[None])

    def set_network(self, network: TopologySettings, timetable: LinkTimetable | None) -> None:
        self._use(network, timetable)
        self.changes, self._links_stand = True, False

    @property
    def changes_by_itself(self) -> bool:
        return self._timetable is not None or (self._scenario.moves and not self._by_hand.all())

    @property
    def moves_are_idle(self) -> bool:
        """Whether nodes were moved by hand, and nothing else has ever changed the links."""
        return self._links_stand and not self.network.follows_positions and bool(self._by_hand.any())

    def at(self, time_s: float) -> Scene:
        """The scene at this time; the same object as before, if nothing has changed."""
        before, positions = self.scene, self._positions_at(time_s)
        has_moved = positions.tobytes() != before.positions.tobytes()
        links = self._links_at(time_s, positions, has_moved)
        bare_links = before.bare_links if links is self._unspread else self._spread(links)
        if has_moved or links is not self._unspread or self.network.path_loss != before.path_loss:
            self.scene = Scene(
                positions if has_moved else before.positions, bare_links, self.network.path_loss
            )
        self._unspread = links
        return self.scene

    def _positions_at(self, time_s: float) -> Floats:
        """Each node's position: on its path, unless it has none or was moved by hand."""
        if (paths := self._scenario.timetables.paths) is not None:
            positions = self._standing.copy()
            positions[paths.listed] = paths.along_at(time_s)
        elif self._wanderers is not None:
            try:
                positions = self._wanderers.at(time_s)
            except ValueError as error:
                raise InputError(f"{self._scenario.source}: {error}") from error
        else:
            return self._standing
        return (
            np.where(self._by_hand[:, None], self._standing, positions) if self._by_hand.any() else positions
        )

    def _links_at(self, time_s: float, positions: Floats, has_moved: bool) -> Topology:
        """The links before spread and path loss; the same object as before, if they have not changed."""
        is_new, self._is_new = self._is_new, False
        if self._timetable is not None:
            passed = self._timetable.rows.moments_passed(time_s)
            if is_new or passed != self._moments_passed:
                self._moments_passed = passed
                return self._timetabled(self._timetable, time_s)
        elif self.network.radius is not None and (is_new or has_moved):
            near = self._within(self.network.radius, positions, time_s)
            return near if is_new or not near.has_the_links_of(self._unspread) else self._unspread
        elif is_new:
            return _fixed_links(self.network, self._scenario.names, self._scenario.seed, self._draw)
        return self._unspread

    def _timetabled(self, timetable: LinkTimetable, time_s: float) -> Topology:
        """The links that a table has at this time."""
        rows = timetable.rows.rows_at(time_s)
        gains_db = timetable.rows.numbers[rows, 0]
        is_there = (rows >= 0) & ~np.isnan(gains_db)
        return Topology.from_ids(len(self._standing), timetable.rows.listed[is_there], gains_db[is_there])

    def _within(self, radius: float, positions: Floats, time_s: float) -> Topology:
        """The links between nodes that are within `radius` of each other."""
        if len(positions) ** 2 > MAX_LINKS and topology.count_within_radius(positions, radius) > MAX_LINKS:
            raise InputError(
                f"{self._scenario.source}: at {time_s:g} s the nodes have more than the limit of "
                f"{MAX_LINKS:,} links. Lower `radius`."
            )
        return topology.within_radius(positions, radius)

    def _spread(self, links: Topology) -> Topology:
        """The links with `link_spread_db`.

        A pair of nodes keeps its share, and one that is linked later draws its own.
        """
        seed, spread_db = self._scenario.seed, self._scenario.channel.link_spread_db
        if spread_db == 0:
            return links
        pairs, first_links, which = np.unique(links.pair_ids, return_index=True, return_inverse=True)
        if self._first_spread is None:
            level = replace(links, gains_db=np.zeros_like(links.gains_db))
            spread = level.with_spread(spread_db, Stream.SPREAD.rng(seed, self._draw))
            self._first_spread = pairs, spread.gains_db[first_links]
        places, new = carried_over(self._first_spread[0], pairs)
        drawn = KeyedDraws(Stream.SPREAD.key(seed, self._draw), new).uniform(-0.5, 0.5, len(new)) * spread_db
        return replace(
            links, gains_db=links.gains_db + np.append(self._first_spread[1], drawn)[places][which]
        )
