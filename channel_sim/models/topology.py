"""Who hears whom, and how well. Memory grows with the links, not with the square of the nodes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_array

from channel_sim.arrays import Bools, Floats, Ints

_EXACT_HOPS_UP_TO = 2000  # nodes; all shortest paths of a larger network take too long
_ALL_DISTANCES_UP_TO = 300  # nodes; so far that is quicker than a tree


@dataclass(frozen=True)
class Topology:
    """Directed links, sorted by receiver. Each array has shape (links,)."""

    nodes: int
    senders: Ints
    receivers: Ints
    gains_db: Floats  # mean power gain against the link that `snr_db` describes

    @classmethod
    def from_edges(
        cls, nodes: int, edges: Ints, gains_db: Floats | None = None, directed: bool = True
    ) -> "Topology":
        """Links from `edges`, with rows of [sender, receiver]. Of a repeated link the first stands."""
        edges = np.asarray(edges, dtype=np.int64).reshape(-1, 2)
        gains = np.zeros(len(edges)) if gains_db is None else np.asarray(gains_db, dtype=float)
        if not directed:
            edges, gains = np.concatenate([edges, edges[:, ::-1]]), np.tile(gains, 2)
        _, keep = np.unique(edges[:, 1] * nodes + edges[:, 0], return_index=True)
        keep = keep[edges[keep, 0] != edges[keep, 1]]
        return cls(nodes, edges[keep, 0], edges[keep, 1], gains[keep])

    @cached_property
    def ids(self) -> Ints:
        """A number for each link that depends on its two ends alone. They rise."""
        return self.receivers * self.nodes + self.senders

    @classmethod
    def from_ids(cls, nodes: int, ids: Ints, gains_db: Floats) -> "Topology":
        """Links from their sorted `ids`."""
        receivers, senders = np.divmod(ids, nodes)
        return cls(nodes, senders, receivers, gains_db)

    @property
    def pair_ids(self) -> Ints:
        """Like `ids`, but the same for both directions, and in no order."""
        lower, higher = np.minimum(self.senders, self.receivers), np.maximum(self.senders, self.receivers)
        return lower * self.nodes + higher

    @cached_property
    def first_directions(self) -> Ints:
        """For each link: the number of its direction from the earlier node, if it has both directions."""
        back_ids = self.senders * self.nodes + self.receivers
        back = np.searchsorted(self.ids, back_ids)
        has_back = np.append(self.ids, -1)[back] == back_ids
        return np.where(has_back & (self.senders > self.receivers), back, np.arange(len(back)))

    def has_the_links_of(self, other: "Topology") -> bool:
        """Whether both have the same links, whatever their gains."""
        if self.senders is other.senders and self.receivers is other.receivers:
            return True
        return np.array_equal(self.ids, other.ids)

    @cached_property
    def _adjacency(self) -> csr_array:
        ends = self.senders.astype(np.int32), self.receivers.astype(np.int32)  # scipy 1.13 takes no wider
        return csr_array((np.ones(len(self.senders)), ends), (self.nodes,) * 2)

    @cached_property
    def parts(self) -> list[list[int]]:
        """The strongly connected parts, largest first."""
        count, labels = csgraph.connected_components(self._adjacency, connection="strong")
        if count == 1:
            return [list(range(self.nodes))]
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        return sorted((group.tolist() for group in groups), key=lambda part: (-len(part), part[0]))

    @cached_property
    def hops(self) -> int:
        """The longest shortest path, at least 1. Above 2,000 nodes, a bound of at most twice that."""
        if len(self.senders) == self.nodes * (self.nodes - 1):
            return 1
        if self.nodes <= _EXACT_HOPS_UP_TO:
            return max(1, _farthest(self._adjacency, np.arange(self.nodes)))
        hubs = np.array([part[0] for part in self.parts[:100]])
        return max(
            1, min(self.nodes - 1, _farthest(self._adjacency, hubs) + _farthest(self._adjacency.T, hubs))
        )

    def reach(self, sender: int) -> int:
        """The hops from one node to the farthest that it can reach."""
        return _farthest(self._adjacency, np.array([sender]))

    def distances(self, senders: Ints) -> Floats:
        """Each node's hops from the nearest of `senders`; infinite if none reaches it."""
        return csgraph.dijkstra(self._adjacency, indices=senders, unweighted=True, min_only=True)

    def only(self, links: Bools | Ints) -> "Topology":
        """The same nodes with these links, given as a mask or by number."""
        return Topology(self.nodes, self.senders[links], self.receivers[links], self.gains_db[links])

    def above(self, least_db: float) -> "Topology":
        """The links whose gain is at least this."""
        kept = self.gains_db >= least_db
        return self if kept.all() else self.only(kept)

    def among(self, nodes: Bools) -> "Topology":
        """The links between the nodes of a mask, (nodes,)."""
        return self.only(nodes[self.senders] & nodes[self.receivers])

    def with_path_loss(self, positions: Floats, exponent: float, reference_m: float) -> "Topology":
        """The links with a loss of 10·exponent·log₁₀(d / reference_m) dB over their length d.

        `positions` are in metres, as (nodes, dimensions).
        """
        distance = np.sqrt(sum((axis[self.senders] - axis[self.receivers]) ** 2 for axis in positions.T))
        loss_db = 10 * exponent * np.log10(np.maximum(distance / reference_m, 0.01))
        return replace(self, gains_db=self.gains_db - loss_db)

    def with_spread(self, spread_db: float, rng: np.random.Generator) -> "Topology":
        """The links with a random permutation of gains that are evenly spaced over ±spread/2 dB added.

        Both directions of a link get the same one.
        """
        if spread_db == 0:
            return self
        pairs, which = np.unique(self.pair_ids, return_inverse=True)
        levels = np.linspace(-0.5, 0.5, len(pairs)) * spread_db * (len(pairs) > 1)
        return replace(self, gains_db=self.gains_db + rng.permutation(levels)[which])


def _farthest(adjacency: csr_array, sources: Ints) -> int:
    """The most hops from any of `sources` to a node that it reaches."""
    distances = csgraph.dijkstra(adjacency, indices=sources, unweighted=True)
    return int(distances[np.isfinite(distances)].max())


def complete(nodes: int) -> Topology:
    """A fully connected network."""
    receivers, senders = np.nonzero(~np.eye(nodes, dtype=bool))
    return Topology(nodes, senders, receivers, np.zeros(len(senders)))


def line(nodes: int) -> Topology:
    return Topology.from_edges(nodes, np.add.outer(np.arange(nodes - 1), [0, 1]), directed=False)


def ring(nodes: int, directed: bool = False) -> Topology:
    return Topology.from_edges(nodes, np.add.outer(np.arange(nodes), [0, 1]) % nodes, directed=directed)


def star(nodes: int) -> Topology:
    """A network in which the first node, the hub, is linked to every other."""
    return Topology.from_edges(nodes, np.outer(np.arange(1, nodes), [0, 1]), directed=False)


def grid(nodes: int, columns: int | None = None) -> Topology:
    """A grid, row by row, with each node linked to the four beside it. By default it is near square."""
    columns, node = columns or math.ceil(math.sqrt(nodes)), np.arange(nodes)
    across = np.add.outer(node[(node + 1) % columns > 0], [0, 1])
    pairs = np.concatenate([across, np.add.outer(node, [0, columns])])
    return Topology.from_edges(nodes, pairs[pairs[:, 1] < nodes], directed=False)


def count_within_radius(positions: Floats, radius: float) -> int:
    """How many links `within_radius` would make, without making them."""
    from scipy.spatial import KDTree  # slow to import, and most runs have no positions

    tree = KDTree(positions)
    return int(tree.count_neighbors(tree, radius)) - len(positions)


def within_radius(positions: Floats, radius: float) -> Topology:
    """Links between nodes at most `radius` apart. `positions` has shape (nodes, dimensions)."""
    from scipy.spatial import KDTree
    from scipy.spatial.distance import cdist

    reach = radius * (1 + 1e-12)  # a pair exactly one radius apart is linked, whatever rounding does
    if (nodes := len(positions)) <= _ALL_DISTANCES_UP_TO:
        near = cdist(positions, positions) <= reach
        near.flat[:: nodes + 1] = False
        return Topology.from_ids(nodes, ids := np.flatnonzero(near), np.zeros(len(ids)))
    pairs = KDTree(positions).query_pairs(reach, output_type="ndarray")
    return Topology.from_edges(len(positions), pairs, directed=False)


def random_graph(
    nodes: int, probability: float, rng: np.random.Generator, directed: bool = False
) -> Topology:
    """Each possible link with `probability`, on top of a random backbone that makes it strongly connected.

    The backbone is a random recursive tree, or a random cycle when the links are directed.
    """
    order = rng.permutation(nodes)
    if directed:
        backbone = np.stack([order, np.roll(order, 1)], axis=1)
    else:
        backbone = np.stack([order[1:], order[rng.integers(np.arange(1, nodes))]], axis=1)
    chosen = rng.choice(nodes**2, rng.binomial(nodes**2, probability), replace=False)
    extra = np.stack(np.divmod(chosen, nodes), axis=1)
    if not directed:
        extra = extra[extra[:, 0] < extra[:, 1]]
    return Topology.from_edges(nodes, np.concatenate([backbone, extra]), directed=directed)
