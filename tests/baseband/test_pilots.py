"""The two pilots against the manual's formula for σ, the bias that the pool covers, and phantoms."""

from dataclasses import replace

import numpy as np
import pytest

from baseband.analog.energy import receive
from baseband.analog.frame import GROUPS, Layout, draw_roles
from baseband.analog.pilots import BALANCED, PILOTS
from baseband.analog.pooling import Pool
from baseband.analog.scaling import PowerMap
from baseband.arrays import FRAME_RMS, fft, ifft
from baseband.received import Reception
from sdr_node.protocols.base import DEFAULT_GUARD

pytestmark = pytest.mark.quick

ROLES = draw_roles(1, 0)


def noise(rng, count, samples, snr_db):
    level = np.float32(FRAME_RMS * 10 ** (-snr_db / 20) / 2**0.5)
    return level * rng.standard_normal((count, 2 * samples), np.float32).view(np.complex64)


def frames(rng, layout, state, count, roles=ROLES):
    return layout.build(layout.symbols(rng.integers(2**62, size=count)), roles, np.full(count, state), 1.0)


def listen(layout, captures, roles=ROLES):
    captures = captures.astype(np.complex64)
    return receive(layout, roles, PowerMap(0, 1), captures, np.zeros(len(captures), bool), None)


def sigma_of_the_manual(layout, q, senders, snr_db):
    a, g = (1 - q, 2) if layout.pilot is BALANCED else (1, 1)
    rho, gamma = 1 - 1 / senders, g * senders * 10 ** (snr_db / 10) / layout.filled
    terms = 2 * rho * (a * q) ** 2 + 2 * a * q * (a + q) / gamma + (a**2 + q**2 + 2 * (a - q) ** 2) / gamma**2
    return np.sqrt(terms / (2 * GROUPS * layout.width))


@pytest.mark.parametrize("pilot", PILOTS)
@pytest.mark.parametrize("state", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(("senders", "snr_db"), [(1, 0), (1, 20), (4, 20)])
@pytest.mark.parametrize("samples", [1024, 2048, 4096])
def test_scatter_and_sigma_follow_the_manuals_formula(pilot, state, senders, snr_db, samples):
    snr_db += 5 * np.log10(4096 / samples)  # as far above the least SNR
    rng, layout, count = np.random.default_rng(1), Layout(samples, PILOTS[pilot]), 300
    arrived = sum(frames(rng, layout, state, count) for _ in range(senders))
    heard = listen(layout, arrived + noise(rng, count, samples, snr_db))
    expected = sigma_of_the_manual(layout, state, senders, snr_db)
    assert heard.heard.all() and np.std(heard.average) == pytest.approx(expected, rel=0.15)
    assert np.mean(heard.std_error) == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize(
    ("samples", "pilot", "cfo", "frames_sent"),
    [
        (4096, "balanced", 400e-6, 200),
        (16384, "balanced", 400e-6, 200),
        *((2048, pilot, 244e-6, 800) for pilot in PILOTS),  # half a bin spills the most
        *((1024, pilot, 488e-6, 800) for pilot in PILOTS),
    ],
)
def test_the_pools_least_sigma_just_covers_the_bias_of_a_carrier_error(samples, pilot, cfo, frames_sent):
    rng, layout, found = np.random.default_rng(1), Layout(samples, PILOTS[pilot]), []
    for round_ in range(frames_sent):
        roles = draw_roles(1, round_)
        turned = frames(rng, layout, 0.0, 1, roles) * np.exp(2j * np.pi * cfo * np.arange(samples))
        found.append(listen(layout, turned + noise(rng, 1, samples, 40), roles).average[0])
    assert 0.7 < np.mean(found) / (DEFAULT_GUARD * layout.pilot.least_sigma(samples)) < 1


def test_a_pools_sigma_never_falls_below_the_least():
    one = np.ones(1)
    assert Pool(1, 20.0, 32).add(Reception(one, 1e-4 * one, one > 0, one, one, one))[1] == 0.02


def spurs(rng, layout, count):
    """Energy in active cells only, as spurs may fall by chance, and of very unequal strength."""
    levels = rng.lognormal(0, 1.5, (count, GROUPS, 1))
    cells = layout.gather(fft(frames(rng, layout, 0.5, count)))
    cells[:, ROLES] *= np.sqrt(levels)[..., None]
    return ifft(layout.scatter(cells))


def test_energy_that_is_unlike_from_group_to_group_is_nobody():
    rng, layout = np.random.default_rng(1), Layout(4096, BALANCED)
    captures = spurs(rng, layout, 200) + noise(rng, 200, 4096, 20)
    lax = replace(layout, pilot=replace(BALANCED, refuses_phantoms=False))
    assert listen(lax, captures).heard.mean() > 0.9 and listen(layout, captures).heard.mean() < 0.4


def test_a_phantom_beside_a_weak_sender_does_not_hide_its_own_size():
    rng, layout = np.random.default_rng(1), Layout(4096, BALANCED)
    captures = frames(rng, layout, 0.1, 400) + 0.5 * spurs(rng, layout, 400) + noise(rng, 400, 4096, 5)
    lax = replace(layout, pilot=replace(BALANCED, refuses_phantoms=False))
    careful, careless = listen(layout, captures), listen(lax, captures)
    assert np.nanmedian(careful.std_error / careless.std_error) > 1.2


@pytest.mark.parametrize(("pilot", "mean"), [("balanced", 0.5), ("shuffled", 0.485)])
def test_the_balanced_pool_leaves_out_a_u_that_lags_by_two_sigmas(pilot, mean):
    pool, one = Pool(1, 1.0, 1000, PILOTS[pilot]), np.ones(1)
    found = [pool.add(Reception(u * one, 0.01 * one, one > 0, one, one, one))[0] for u in (0.5, 0.47)]
    assert found[-1] == pytest.approx(mean, abs=1e-3)
