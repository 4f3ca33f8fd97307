"""The packet of record formats 1 to 4, whose CRC-16 lets one bad packet in 65,536 through."""

from binascii import crc_hqx

import numpy as np

from baseband.arrays import Bools, Floats, Ints
from baseband.packet.ofdm import PacketFormat

_CRC_BITS = 16


def _checksum(payload: int) -> int:
    return crc_hqx(payload.to_bytes(8, "big"), 0xFFFF)


class CrcPacketFormat(PacketFormat):
    """The payload and its checksum make one word, which is repeated over the data bins."""

    def _plan_data(self, most_bins: int) -> int:
        self._length = self.bits + _CRC_BITS
        return most_bins // self._length * self._length

    def _encode(self, payloads: Ints) -> Ints:
        words = np.array([int(p) << _CRC_BITS | _checksum(int(p)) for p in payloads], dtype=np.int64)
        return np.tile((words[:, None] >> np.arange(self._length)) & 1, len(self._data) // self._length)

    def _read(self, soft: Floats) -> tuple[Ints, Bools]:
        ones = soft.reshape(len(soft), -1, self._length).sum(axis=1) < 0
        payloads, checksums = np.divmod(ones @ (1 << np.arange(self._length)), 1 << _CRC_BITS)
        return payloads, np.array([_checksum(int(p)) for p in payloads]) == checksums
