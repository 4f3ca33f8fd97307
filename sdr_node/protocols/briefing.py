"""What a protocol is told of a trial's rules."""

from baseband.arrays import Ints
from sdr_node.config.protocol_setup import Setup
from sdr_node.config.settings import Rules
from sdr_node.config.value_map import ValueMap, value_map, whole_vector_map
from sdr_node.protocols.base import Protocol

_AS_THEY_ARE = ("count", "hops", "salt", "attempts", "options", "rounds", "pace", "duplex", "lanes")


def briefing(kind: type[Protocol], rules: Rules, index: Ints) -> tuple[ValueMap, Setup]:
    """With how the user's values become its own."""
    mapped = (whole_vector_map if kind.takes_vectors else value_map)(rules, kind.grid_for(rules))
    return mapped, Setup(
        low=mapped.low,
        high=mapped.high,
        index=index,
        grid=mapped.grid,
        key=mapped.key,
        guard=kind.default_guard if rules.guard is None else rules.guard,
        pool_rounds=rules.receiver.pool_rounds,
        layout=rules.frame.layout,
        frame_samples=rules.frame.samples,
        elements=rules.elements or (1 if kind.takes_vectors else None),
        turns=rules.lane_turns,
        **{key: getattr(rules, key) for key in _AS_THEY_ARE},
    )
