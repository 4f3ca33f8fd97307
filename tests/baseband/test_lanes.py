"""Frames that carry several elements: lanes of value frames, and long packets."""

import numpy as np
import pytest

from baseband.multitone import value_code
from baseband.multitone.comb import quietest_part
from baseband.multitone.value_code import ValueCode
from baseband.multitone.value_frame import ValueFrame
from baseband.packet.ofdm import RISK, PacketFormat, least_matches
from baseband.packet.train import PacketTrain
from tests.baseband.test_digital import arrive

LANES = 4


def four_lanes(tone_samples=4096):
    return ValueFrame(ValueCode(16, 1, LANES), tone_samples)


def lanes_of(frame, words):
    count = np.size(words)
    active = frame.code.tones(np.ravel(words), np.full(count, 4), np.zeros(count, bool))
    return frame.build(active, np.zeros(len(words), int), np.arange(len(words)))


def received(frame, captures):
    found, _ = frame.receive(captures, np.zeros(len(captures), int))
    return found.word.reshape(-1, LANES), found.heard.reshape(-1, LANES)


@pytest.mark.parametrize("offset_hz", [0, 100])
def test_a_lane_reaches_as_far_as_a_value_frame_while_the_carriers_are_close(offset_hz):
    rng, code = np.random.default_rng(1), four_lanes()
    words = rng.integers(2**16, size=(100, LANES))
    word, heard = received(code, arrive(rng, lanes_of(code, words), -5, offset_hz / 1e6))
    assert heard.mean() >= 0.99 and (word == words)[heard].all()


@pytest.mark.parametrize("tones_off", [-2, -1, 1, 3])
def test_a_cfo_of_whole_tones_moves_no_value_into_another_lane(tones_off):
    rng, code = np.random.default_rng(1), four_lanes()
    frames = lanes_of(code, rng.integers(2**16, size=(50, LANES)))
    assert not received(code, arrive(rng, frames, 30, tones_off * 8 / frames.shape[1]))[1].any()


def test_all_lanes_together_keep_the_risk_of_one_value_frame():
    """Between the risk of one frame and a quarter of it, a lane is too full where a value frame is not."""
    fills = np.random.default_rng(1).integers(2, 6, (10_000, value_code.GROUPS))
    risks = fills[:, :4].prod(axis=1) * value_code.chance_by_accident(fills[:, 4:] / 16)
    counts = fills[(risks > 0.3e-10) & (risks < 1e-10)][0]  # each of the ten thresholds has a tenth of RISK
    level = np.append(2.0 * (np.arange(16) < counts[:, None]), np.zeros(value_code.FLAG_TONES))[None]
    assert not value_code.ValueCode(16, 1).decode(level).overloaded.any()
    assert ValueCode(16, 1, LANES).decode(level.repeat(LANES, axis=0)).overloaded.all()


def test_an_ack_round_is_read_from_the_part_that_a_burst_has_spared():
    captures = np.ones((1, LANES, 4096), dtype=np.complex64) * np.array([9, 9, 1, 9])[:, None]
    assert (quietest_part(captures.reshape(1, -1), 4096) == 1).all()


@pytest.mark.parametrize(("elements", "bits"), [(1, 16), (4, 16), (7, 5), (10, 16), (40, 16), (30, 32)])
def test_a_long_packet_is_about_as_robust_as_a_short_one_and_never_wrong(elements, bits):
    rng, packets = np.random.default_rng(1), PacketTrain(PacketFormat(512, bits), elements, 1 << 18, salt=0)
    words = rng.integers(2**bits, size=(40, elements))
    for snr_db, least_heard in ((-4, 0.9), (-8, 0)):
        found = packets.decode(arrive(rng, packets.build(words), snr_db, 50 / 1e6))
        assert found.heard.mean() >= least_heard and (found.word == words)[found.heard].all()
    assert found.heard.mean() < 0.9


@pytest.mark.parametrize("short", [128, 512, 16384])
@pytest.mark.parametrize(("elements", "bits"), [(1, 32), (3, 1), (1024, 16), (1024, 32)])
def test_any_vector_fits_a_frame_and_its_symbols_share_the_risk(short, elements, bits):
    packets = PacketTrain(PacketFormat(short, bits), elements, 1 << 18, salt=0)
    words = np.random.default_rng(1).integers(2**bits, size=(1, elements))
    frames = packets.build(words)
    assert frames.shape[1] <= 1 << 18 and (packets.decode(np.roll(frames, 99)).word == words).all()
    assert least_matches(224, RISK / 100) > least_matches(224)
