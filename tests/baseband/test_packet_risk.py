"""The bound on a packet that is taken though it was misread."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

from baseband.packet import ofdm
from baseband.packet.ofdm import RISK, PacketFormat, least_matches
from campaigns.packets import send_batch


def chance(length, matches):
    return Fraction(sum(math.comb(length, k) for k in range(matches, length + 1)), 2**length)


@pytest.mark.parametrize("samples", [128, 512, 2048])
@pytest.mark.parametrize("bits", [1, 9, 16, 32])
def test_the_threshold_is_the_lowest_that_chance_reaches_less_than_once_in_a_billion(samples, bits):
    length = PacketFormat(samples, bits).signature_bits
    assert RISK == 1e-9 and chance(length, least_matches(length)) <= RISK < chance(
        length, least_matches(length) - 1
    )


def test_a_misread_payloads_signature_matches_as_coins_would():
    packets, rng = PacketFormat(512, 16), np.random.default_rng(1)
    sent = rng.integers(1 << 16, size=50_000)
    misread = sent ^ (1 << rng.integers(16, size=len(sent)))
    matches = (packets._signatures(sent) == packets._signatures(misread)).sum(axis=1)
    for least in (112, 125, 135):
        assert (matches >= least).mean() == pytest.approx(binom.sf(least - 1, 224, 0.5), rel=0.3)


def test_the_bound_holds_where_it_is_loose_enough_to_count(monkeypatch):
    monkeypatch.setattr(ofdm, "RISK", 1e-2)
    monkeypatch.setattr(ofdm, "least_matches", least_matches.__wrapped__)
    packets, rng = PacketFormat(512, 16), np.random.default_rng(2)
    wrong = sum(send_batch(packets, rng)[1] for _ in range(20))
    assert 0 < wrong <= 1e-2 * 20 * 500


def test_it_hears_a_quarter_of_the_packets_between_minus_12_and_minus_6_db_and_nothing_wrong():
    packets, rng = PacketFormat(512, 16), np.random.default_rng(3)
    heard, wrong = np.sum([send_batch(packets, rng) for _ in range(20)], axis=0)
    assert heard > 0.23 * 20 * 500 and wrong == 0
