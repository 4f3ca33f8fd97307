"""Checks that the receiver of `tdma`'s packets takes no wrong payload in noise.

    python -m campaigns.packets [--heard 1000000]

It sends random payloads at SNRs from −12 to −6 dB, until so many have been taken. The exit status is 1 if one
of those is wrong.
"""

import sys

import numpy as np

from baseband.arrays import FRAME_RMS
from baseband.packet.ofdm import PacketFormat
from campaigns.arguments import count, parser_for

SAMPLES, BITS, AT_ONCE = 512, 16, 500
SNRS_DB = (-12.0, -6.0)


def send_batch(packets: PacketFormat, rng: np.random.Generator) -> tuple[int, int]:
    """Send AT_ONCE packets. Returns how many the receiver took, and how many of those were wrong."""
    payloads = rng.integers(1 << packets.bits, size=(AT_ONCE, 1))
    noise = rng.standard_normal((AT_ONCE, 2 * packets.samples), dtype=np.float32).view(np.complex64)
    noise_rms = FRAME_RMS * 10 ** (-rng.uniform(*SNRS_DB, (AT_ONCE, 1)) / 20)
    frames = np.roll(packets.build(payloads), rng.integers(packets.samples), axis=1)
    found = packets.decode((frames + noise * noise_rms / 2**0.5).astype(np.complex64))
    return int(found.heard.sum()), int((found.heard & (found.word != payloads)).sum())


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--heard", type=count, default=1_000_000)
    wanted = parser.parse_args().heard
    packets, rng = PacketFormat(SAMPLES, BITS), np.random.default_rng(1)
    sent = heard = wrong = 0
    while heard < wanted:
        more, more_wrong = send_batch(packets, rng)
        sent, heard, wrong = sent + AT_ONCE, heard + more, wrong + more_wrong
    print(f"{sent:,} packets sent, {heard:,} taken, {wrong} of them wrong.")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
