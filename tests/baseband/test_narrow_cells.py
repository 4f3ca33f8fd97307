"""Analog frames of 1,024 and 2,048 samples, whose cells have three and seven bins."""

import numpy as np
import pytest

from baseband.analog import energy
from baseband.analog.energy import receive
from baseband.analog.frame import CELLS, Layout, draw_roles
from baseband.analog.groups import read_groups
from baseband.analog.pilots import BALANCED, PILOTS, SHUFFLED
from baseband.analog.pooling import Pool
from baseband.analog.scaling import PowerMap
from baseband.arrays import FRAME_RMS
from sdr_node.config.settings import FrameSettings
from sdr_node.modems.analog import AnalogModem
from sdr_node.protocols.base import DEFAULT_GUARD

pytestmark = pytest.mark.quick

ROLES = draw_roles(1, 0)
each_length = pytest.mark.parametrize("samples", [1024, 2048])
each_pilot = pytest.mark.parametrize("pilot", PILOTS)


def noise(rng, shape, snr_db=20):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * FRAME_RMS * 10 ** (-snr_db / 20) / 2**0.5


def frames(rng, layout, state, count, roles=ROLES):
    symbols = layout.symbols(rng.integers(2**62, size=count))
    return layout.build(symbols, roles, np.full(count, state), 1.0), symbols


def listen(layout, captures, own=None, roles=ROLES):
    sending = np.full(len(captures), own is not None)
    return receive(layout, roles, PowerMap(0, 1), captures.astype(np.complex64), sending, own)


def test_a_frame_under_1024_samples_is_refused():
    with pytest.raises(ValueError, match="from 1024 samples"):
        Layout(512)


@each_length
@each_pilot
@pytest.mark.parametrize("state", [0.1, 0.9])
def test_a_sender_in_a_crowd_has_no_bias_and_its_sigma_matches_the_scatter(samples, pilot, state):
    rng, layout, count = np.random.default_rng(1), Layout(samples, PILOTS[pilot]), 600
    own, symbols = frames(rng, layout, 0.5, count)
    crowd = sum(frames(rng, layout, state, count)[0] for _ in range(4))
    heard = listen(layout, 10 * own + crowd + noise(rng, own.shape), symbols)
    scores = (heard.average - state) / heard.std_error
    assert abs(scores.mean()) < 0.17 and scores.std() == pytest.approx(1, abs=0.2)


@each_length
@pytest.mark.parametrize("delay", [0, 234.5, 1001.27, 1])
def test_self_interference_with_echo_and_image_is_removed(samples, delay):
    rng, layout = np.random.default_rng(1), Layout(samples, BALANCED)
    (own, symbols), (other, _) = frames(rng, layout, 0.1, 20), frames(rng, layout, 0.8, 20)
    turn = -2j * np.pi * np.fft.fftfreq(samples)
    path = 10 ** (30 / 20) * np.exp(turn * delay) * (1 + 0.2 * np.exp(2 * turn))
    leak = np.fft.ifft(np.fft.fft(own) * path)
    alone = leak + 0.02 * leak.conj() + noise(rng, own.shape)
    assert not listen(layout, alone, symbols).heard.any()
    assert listen(layout, alone + other, symbols).average.mean() == pytest.approx(0.8, abs=0.01)
    assert listen(layout, alone + other).average.mean() == pytest.approx(0.1, abs=0.01)


def tone(samples, frequency, level_db):
    return FRAME_RMS * 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * np.arange(samples))


def converter(capture, gain):
    return np.clip(np.rint(capture.view(float) * gain * 2048), -2048, 2047).view(complex) / 2048


def burst(rng, samples):
    return noise(rng, samples, -5) * (abs(np.arange(samples) - rng.integers(samples)) < samples / 18)


# Those of the default frame's test. Noise is 5 dB weaker, as the least SNR is about so much higher.
DISTURBANCES = {
    "tone": lambda rng, x: x + tone(len(x), 0.1003, 10),
    "faint tones": lambda rng, x: x + sum(tone(len(x), f, -28) for f in (-0.31, -0.113, 0.052, 0.2, 0.37)),
    "burst": lambda rng, x: x + burst(rng, len(x)),
    "coloured noise": lambda rng, x: x + np.convolve(noise(rng, len(x), 10), [1, 1j, -1, -0.5j], "same"),
    "echo": lambda rng, x: x + 0.7 * np.roll(x, 18),
    "starved converter": lambda rng, x: converter(x + 0.3, 0.001),
    "clipping converter": lambda rng, x: converter(x, 8),
}


@each_length
@pytest.mark.parametrize("kind", DISTURBANCES)
@pytest.mark.parametrize("state", [0.1, 0.8])
def test_a_disturbance_shows_in_sigma_and_not_in_the_average(samples, kind, state):
    rng, layout, scores = np.random.default_rng(1), Layout(samples, BALANCED), []
    for round_ in range(120):
        roles = draw_roles(2, round_)
        arrived = frames(rng, layout, state, 1, roles)[0][0] + noise(rng, samples)
        heard = listen(layout, DISTURBANCES[kind](rng, arrived)[None], roles=roles)
        scores += [(heard.average[0] - state) / heard.std_error[0]] if heard.heard[0] else []
    assert len(scores) > 90 and abs(np.mean(scores)) < 0.5 and np.std(scores) == pytest.approx(1, abs=0.3)


@each_length
@each_pilot
@pytest.mark.parametrize("kind", DISTURBANCES)
def test_a_disturbance_alone_is_nobody(samples, pilot, kind):
    rng, layout = np.random.default_rng(1), Layout(samples, PILOTS[pilot])
    for round_ in range(40):
        capture = DISTURBANCES[kind](rng, noise(rng, samples))[None]
        assert not listen(layout, capture, roles=draw_roles(2, round_)).heard[0]


@pytest.mark.parametrize("bins", [2, 3])
def test_noise_that_passes_for_a_sender_is_far_beyond_the_threshold(bins):
    """With a threshold of 4, since 6 would take millions of frames. A normal error gives 0.6 in these."""
    count = 20_000
    levels, each = np.random.default_rng(1).gamma(bins, size=(count, CELLS)), np.full(count, bins)
    groups = read_groups(levels, ROLES, SHUFFLED, each)
    assert energy._clears_the_floor(groups, each, np.zeros(count), 4.0).sum() <= 15


@each_length
@each_pilot
def test_half_of_the_frames_are_heard_within_a_decibel_of_the_least_snr(samples, pilot):
    rng, layout = np.random.default_rng(1), Layout(samples, PILOTS[pilot])
    least_db, (sent, _) = AnalogModem.least_snr_db(FrameSettings(samples)), frames(rng, layout, 0.5, 200)
    under, over = (listen(layout, sent + noise(rng, sent.shape, least_db + step)) for step in (-1, 1))
    assert under.heard.mean() < 0.5 < over.heard.mean()


@pytest.mark.parametrize("samples", [1024, 2048, 4096, 16384])
@each_pilot
def test_a_pool_of_frames_that_were_only_just_heard_stays_under_the_state(samples, pilot):
    rng, layout, nodes, state = np.random.default_rng(1), Layout(samples, PILOTS[pilot]), 20, 0.05
    snr_db = AnalogModem.least_snr_db(FrameSettings(samples)) - 0.5
    pool, is_over = Pool(nodes, 1.0, 32, layout.pilot, samples), np.zeros(nodes, bool)
    for _ in range(120):
        heard = listen(layout, frames(rng, layout, state, nodes)[0] + noise(rng, (nodes, samples), snr_db))
        mean, sigma = pool.add(heard)
        is_over |= heard.heard & (mean - DEFAULT_GUARD * sigma > state)
    assert not is_over.any()


@each_length
def test_a_frame_that_is_heard_well_is_pooled_in_full(samples):
    rng, layout = np.random.default_rng(1), Layout(samples, BALANCED)
    heard = listen(layout, frames(rng, layout, 0.5, 50)[0] + noise(rng, (50, samples), 8))
    assert heard.heard.all() and not heard.is_marginal.any()
