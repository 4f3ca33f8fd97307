"""Puts any protocol with packets on those of record formats 1 to 4."""

from functools import lru_cache

from baseband.legacy.crc_packet import CrcPacketFormat
from sdr_node.modems.digital import PacketModem
from sdr_node.protocols.base import Protocol

LAST_FORMAT = 4


class CrcPacketModem(PacketModem):
    packets = staticmethod(lru_cache(maxsize=4)(CrcPacketFormat))


def with_crc_packets(kind: type[Protocol]) -> type[Protocol]:
    if kind.modem_class() is not PacketModem:
        return kind
    return type(kind.__name__, (kind,), {"modem": CrcPacketModem})
