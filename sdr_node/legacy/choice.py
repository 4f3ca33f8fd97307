"""The one place that puts an earlier release's code in place of today's."""

from sdr_node.config.settings import Rules
from sdr_node.legacy import crc_packet
from sdr_node.legacy.async_0_2 import Async02
from sdr_node.legacy.exact_0_1 import Exact01
from sdr_node.legacy.exact_0_2 import Exact02
from sdr_node.legacy.fixed_frame import on_the_fixed_frame
from sdr_node.protocols.asynchronous import Async
from sdr_node.protocols.base import Protocol
from sdr_node.protocols.exact import Exact

_AS_RECORDED: dict[tuple[type[Protocol], int | None], type[Protocol]] = {  # by the record's format
    (Exact, 1): Exact01,
    (Exact, 2): Exact02,
    (Async, 2): Async02,
}


def cut_words(rules: Rules) -> bool:
    """Whether the rules come from a record whose release cut a word that did not fit."""
    return rules.record_format is not None and rules.record_format < 5


def choose(kind: type[Protocol], rules: Rules) -> type[Protocol]:
    """`kind` itself, unless the rules come from an old record or ask for the fixed frame."""
    kind = _AS_RECORDED.get((kind, rules.record_format), kind)
    if rules.record_format is not None and rules.record_format <= crc_packet.LAST_FORMAT:
        kind = crc_packet.with_crc_packets(kind)
    return on_the_fixed_frame(kind) if rules.frame.layout == "fixed" else kind
