"""Value frames of every length: what they reach, what they measure, and their patterns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baseband.arrays import FRAME_RMS
from baseband.multitone import value_code
from baseband.multitone.comb import RECEIVERS, TONES, comb_of, permute
from baseband.multitone.value_code import USED, ValueCode
from baseband.multitone.value_frame import ValueFrame
from tests.baseband.test_digital import LENGTHS, arrive

pytestmark = pytest.mark.quick

every_length = pytest.mark.parametrize("samples", LENGTHS)


def sent(frame, words, patterns=0):
    words = np.array(words)
    active = frame.code.tones(words, 0 * words, words < 0)
    return frame.build(active, patterns + 0 * words, np.arange(len(words)))


def read(frame, captures, pattern=0):
    return frame.receive(captures, np.full(len(captures), pattern))[0]


def one_lane(samples, patterns=1, bits=16, salt=1):
    return ValueFrame(ValueCode(bits, salt, patterns=patterns), samples)


@every_length
def test_a_frame_has_its_power_on_the_active_tones_and_none_elsewhere(samples):
    side = samples // 512 * (2 + np.arange(TONES // 2))
    bins, order = np.concatenate([-side[::-1], side]), permute(np.arange(5))[:, :96]
    active = np.random.default_rng(1).integers(2, size=order.shape).astype(float)
    frames = comb_of(samples).synthesise(order, active, np.arange(5))
    for frame, tones, shares in zip(frames, order, active, strict=True):
        wanted = np.zeros(samples)
        wanted[bins[tones]] = FRAME_RMS * np.sqrt(shares / shares.sum())
        assert abs(np.fft.fft(frame)) / samples == pytest.approx(wanted, abs=1e-6)


@every_length
def test_a_tone_puts_nothing_into_any_other_tone(samples):
    comb = comb_of(samples)
    levels = np.sort(
        comb.measure(comb.synthesise(np.array([[100]]), np.ones((1, 1)), np.ones(1, int))).plain[0]
    )
    assert levels[-2] < 1e-9 * levels[-1]


@given(
    st.sampled_from(LENGTHS),
    st.integers(1, 32),
    st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=2),
    st.integers(0, 999),
)
def test_the_highest_of_two_values_is_decoded_with_the_right_salt_and_pattern_only(
    samples, bits, values, salt
):
    frame, values = one_lane(samples, bits=bits, salt=salt), np.array(values) >> 32 - bits
    capture = arrive(np.random.default_rng(salt), sent(frame, values, 7), 30).sum(axis=0, keepdims=True)
    found = read(frame, capture, 7)
    assert found.heard[0] and found.word[0] in values
    assert not read(frame, capture, 8).heard[0]
    assert not read(one_lane(samples, bits=bits, salt=salt + 1), capture, 7).heard[0]


@every_length
def test_half_of_the_values_are_decoded_at_the_least_snr_and_none_wrong(samples):
    rng, frame = np.random.default_rng(1), one_lane(samples)
    words, shares = rng.integers(2**16, size=300), []
    for more_db in (-1, 1):
        found = read(frame, arrive(rng, sent(frame, words), RECEIVERS[samples].least_snr_db + more_db))
        assert (found.word == words)[found.heard].all()
        shares.append(found.heard.mean())
    assert shares[0] < 0.5 < shares[1]


@every_length
@pytest.mark.parametrize("snr_db", [5, 25])
def test_the_snr_is_that_of_the_sampled_band_and_silence_has_none(samples, snr_db):
    rng, frame = np.random.default_rng(1), one_lane(samples)
    frames = sent(frame, rng.integers(2**16, size=100))
    assert np.nanmedian(read(frame, arrive(rng, frames, snr_db)).snr_db) == pytest.approx(snr_db, abs=1)
    assert np.isnan(read(frame, arrive(rng, 0 * frames, snr_db)).snr_db).all()


@every_length
@pytest.mark.parametrize("cfo_hz", [-300, 80, 200])
def test_a_decoded_value_shows_its_cfo(samples, cfo_hz):
    rng, frame = np.random.default_rng(1), one_lane(samples)
    found = read(frame, arrive(rng, sent(frame, rng.integers(2**16, size=50)), 20, cfo_hz / 1e6))
    assert found.heard.mean() > 0.9 and 1e6 * np.median(found.offset[found.heard]) == pytest.approx(
        cfo_hz, rel=0.3
    )


@every_length
def test_noise_seldom_passes_for_a_cfo(samples):
    rng, frame = np.random.default_rng(1), one_lane(samples)
    found = read(frame, arrive(rng, sent(frame, rng.integers(2**16, size=300)), 0))
    assert found.heard.mean() > 0.9 and np.mean(found.offset != 0) < 0.05


@pytest.mark.parametrize(("pattern", "ahead"), [(3, 0), (4, 1), (0, 2), (1, 0), (2, 0)])
def test_a_receiver_reads_every_pattern_and_says_which_are_ahead_of_its_own(pattern, ahead):
    rng, frame = np.random.default_rng(1), one_lane(1024, patterns=5)
    both = sent(frame, [900], pattern) + sent(frame, [20], 3)
    found = read(frame, arrive(rng, both, 20, 100e-6), pattern=3)
    assert (found.word[0], found.patterns_ahead[0]) == (900, ahead)
    assert found.snr_db[0] == pytest.approx(20, abs=3) and 1e6 * found.offset[0] == pytest.approx(100, abs=30)


def test_the_patterns_that_a_receiver_tries_share_the_risk(monkeypatch):
    """A bound of 1e-9 cannot be counted, so it is raised until false decodes do occur."""
    monkeypatch.setattr(value_code, "RISK", 15.0)
    level = 2.0 * (np.random.default_rng(1).random((5000, USED)) < 0.6)
    shared = ValueCode(8, 1, patterns=5).decode(level).heard
    monkeypatch.setattr(value_code, "RISK", 3.0)
    assert shared.any() and (shared == ValueCode(8, 1).decode(level).heard).all()


@every_length
def test_no_mess_of_foreign_frames_noise_or_clipping_is_decoded(samples):
    rng, foreign = np.random.default_rng(1), one_lane(samples, salt=2)
    frames = sum(sent(foreign, rng.integers(2**16, size=400), pattern) for pattern in range(3))
    captures = arrive(rng, frames, 20, 3e-4) * np.geomspace(0.1, 30, 400)[:, None].astype(np.float32)
    clipped = np.clip(captures.view(np.float32), -1, 1).view(np.complex64)
    assert not read(one_lane(samples, patterns=5), clipped).heard.any()


def test_an_interferer_that_overloads_a_frame_seldom_shows_a_prefix():
    rng, frame, count = np.random.default_rng(1), one_lane(1024), 200
    spectrum = np.zeros((count, 1024), np.complex64)
    spectrum[:, 100:500] = rng.standard_normal((count, 800)).view(complex)
    found = frame.receive(arrive(rng, np.fft.ifft(spectrum) * 8, 40), np.arange(count))[0]
    assert found.overloaded.all() and np.mean(found.prefix > 2**15) < 0.35
