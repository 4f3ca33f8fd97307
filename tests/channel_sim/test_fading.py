import numpy as np
import pytest
from scipy import special, stats

from channel_sim.arrays import noise
from channel_sim.config import ChannelConfig
from channel_sim.models.fading import Fading


def fading(links=5000, **settings):
    return Fading(ChannelConfig(**settings), links, np.random.default_rng(1))


@pytest.mark.parametrize("settings", [{}, {"fading": "static"}, {"doppler_hz": 5}])
def test_amplitude_is_rayleigh_with_unit_power(settings):
    amplitude = abs(fading(**settings).gains(np.array([3.0]))[0])
    assert stats.kstest(amplitude, stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("doppler_hz", [None, 5])
@pytest.mark.parametrize("k", [1, 4, 12])
def test_rician_has_its_k(k, doppler_hz):
    amplitude = abs(fading(40_000, fading="rician", rician_k=k, doppler_hz=doppler_hz).gains(np.zeros(1))[0])
    direct = np.sqrt(1 - np.var(amplitude**2) / np.mean(amplitude**2) ** 2)
    assert direct / (1 - direct) == pytest.approx(k, rel=0.08)
    assert (
        stats.kstest(amplitude[:5000], stats.rice((2 * k) ** 0.5, scale=(2 * k + 2) ** -0.5).cdf).pvalue
        > 0.01
    )


def test_doppler_autocorrelation_is_j0():
    lags = np.linspace(0, 0.5, 26)
    gains = fading(doppler_hz=5).gains(1000 + lags)
    assert np.abs(np.mean(gains * gains[0].conj(), axis=1) - special.j0(2 * np.pi * 5 * lags)).max() < 0.05


def test_holding_a_gain_for_a_block_errs_by_under_minus_40_db():
    model = fading(500, doppler_hz=5)
    gains = model.gains(np.linspace(0, model.hold_samples(1e6) / 1e6, 33))
    assert 10**-4.5 < np.mean(abs(gains - gains[16]) ** 2) < 1e-4


def test_frames_are_independent_unless_the_fading_is_static():
    fresh, static = fading(), fading(fading="static")
    assert abs(np.vdot(fresh.gains(np.zeros(1)), fresh.gains(np.zeros(1)))) / 5000 < 0.05
    assert (static.gains(np.zeros(1)) == static.gains(np.ones(1))).all()


def test_noise_is_white_circular_and_gaussian():
    samples = 2**0.5 * noise(np.random.default_rng(1), 200_000)
    assert min(stats.kstest(part, "norm").pvalue for part in (samples.real, samples.imag)) > 0.01
    assert max(abs(np.mean(samples**2)), abs(np.mean(samples[1:] * samples[:-1].conj()))) < 0.02
