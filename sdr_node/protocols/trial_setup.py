"""What a protocol starts a trial with: the map of the values, and the `Setup`."""

import numpy as np
from msgspec import structs

from baseband.arrays import Ints, hash64
from sdr_node.config.grid import Grid
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Rules
from sdr_node.config.value_map import ValueMap, value_map
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.traits import StateKind


def set_up(kind: type[Protocol], rules: Rules, index: Ints) -> tuple[ValueMap, Setup]:
    """The map and the `Setup` for the nodes at `index`."""
    grid = kind.grid_for(rules)
    mapped = value_map(rules, grid)
    is_estimate = kind.state_kind is StateKind.ESTIMATE
    return mapped, Setup(
        low=mapped.low,
        high=mapped.high,
        index=index,
        count=rules.count,
        hops=rules.hops,
        grid=mapped.grid,
        guard=kind.default_guard if rules.guard is None else rules.guard,
        pool_rounds=rules.receiver.pool_rounds,
        layout=rules.frame.layout,
        frame_samples=rules.frame.samples,
        attempts=rules.attempts,
        options=rules.options,
        key=rules.key if grid is None or is_estimate else _key_of_words(rules, grid),
        salt=rules.salt,
        rounds=rules.rounds,
        pace=rules.pace,
        elements=rules.elements or (1 if kind.takes_vectors else None),
        lanes=rules.lanes,
        turns=rules.lane_turns,
        duplex=rules.duplex,
    )


def _key_of_words(rules: Rules, grid: Grid) -> int:
    """The trial's key, mixed with all that gives a word or an ACK its meaning.

    The key salts the frames, so nodes that differ in any of this cannot read each other.
    """
    if (rules.elements or 1) > 1:
        single = _key_of_words(structs.replace(rules, elements=None, objective="max"), grid)
        objectives = int(hash64(np.arange(len(rules.seeks_the_least)), rules.seeks_the_least).sum())
        highest_word = (grid.steps + 1) * (rules.count if rules.winner else 1) - 1
        return _mixed([single, objectives], [grid.low, grid.resolution, highest_word])
    if rules.winner:
        low = grid.low if rules.sign > 0 else -grid.high
        return _mixed([rules.key], [low, grid.resolution, rules.sign, rules.count])
    if rules.proof:
        return _mixed([rules.key], [grid.low, grid.resolution, grid.steps, rules.sign, rules.count])
    return rules.key  # the modem mixes in the grid


def _mixed(keys: list[int], numbers: list[float]) -> int:
    return int(hash64(*keys, *(np.array(numbers) + 0.0).view(np.uint64))[0]) >> 1
