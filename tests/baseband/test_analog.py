import doctest

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baseband import arrays, meters
from baseband.analog import cancel, energy, frame, pilots, pooling, scaling
from baseband.analog.energy import receive
from baseband.analog.frame import Layout, draw_roles
from baseband.analog.pilots import BALANCED, PILOTS, SHUFFLED
from baseband.analog.pooling import Pool
from baseband.analog.scaling import PowerMap
from baseband.arrays import FRAME_RMS, fft, ifft
from baseband.multitone import prefix, slots, tones
from baseband.packet import ofdm
from baseband.sync import beacon
from sdr_node.config import grid, value_map

pytestmark = pytest.mark.quick

LAYOUT, UNIT, ROLES = Layout(pilot=BALANCED), PowerMap(0, 1), draw_roles(1, 0)
N = LAYOUT.samples


def noise(rng, shape, snr_db=20):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * FRAME_RMS * 10 ** (-snr_db / 20) / 2**0.5


def frames(rng, states, scale=UNIT, roles=ROLES):
    symbols = LAYOUT.symbols(rng.integers(2**62, size=len(states)))
    return LAYOUT.build(symbols, roles, scale.phi(np.asarray(states, dtype=float)), scale.pilot), symbols


def listen(capture, own=None, scale=UNIT, roles=ROLES):
    captures = capture[None].astype(np.complex64)
    return receive(LAYOUT, roles, scale, captures, np.array([own is not None]), own)


def errors(senders, trials, offset_hz=0.0, scale=UNIT, seed=1):
    """u − Σξx/Σξ and σ, for senders with Rayleigh gains and random start times."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(trials):
        states = rng.uniform(scale.low, scale.high, senders)
        gains = (rng.normal(size=senders) + 1j * rng.normal(size=senders)) / 2**0.5
        capture = noise(rng, N)
        for gain, sent in zip(gains, frames(rng, states, scale)[0], strict=True):
            turn = (
                np.exp(2j * np.pi * rng.uniform(-1, 1) * offset_hz / 1e6 * np.arange(N)) if offset_hz else 1
            )
            capture += gain * np.roll(sent, rng.integers(N)) * turn
        if (heard := listen(capture, scale=scale)).heard[0]:
            found.append((heard.average[0] - np.average(states, weights=abs(gains) ** 2), heard.std_error[0]))
    return np.array(found).T


@pytest.mark.parametrize(
    "module",
    [
        scaling,
        grid,
        value_map,
        prefix,
        frame,
        cancel,
        energy,
        pilots,
        pooling,
        slots,
        arrays,
        beacon,
        meters,
        ofdm,
        tones,
    ],
)
def test_docstring_examples_run(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed


@given(st.floats(-1e3, 1e3), st.floats(0.01, 1e3), st.floats(0, 0.9), st.integers(0, 99))
def test_psi_undoes_phi_for_any_state_and_power_range(low, span, min_power, seed):
    rng, scale = np.random.default_rng(seed), PowerMap(low, low + span, min_power, 1.0)
    states, gains = rng.uniform(low, low + span, 5), rng.exponential(size=5)
    assert scale.average(gains @ scale.phi(states), gains.sum() * scale.pilot) == pytest.approx(
        np.average(states, weights=gains), abs=1e-9
    )
    assert (scale.phi(states) >= min_power).all() and (scale.phi(states) <= 1).all()


@pytest.mark.parametrize("shape", [(1, 16384), (2, 4096), (5, 4096), (1, 512)])
def test_split_fft_is_the_fft(shape):
    samples = noise(np.random.default_rng(1), shape).astype(np.complex64)
    assert np.allclose(fft(samples), np.fft.fft(samples.astype(complex), norm="ortho"), atol=1e-6)
    assert np.allclose(ifft(fft(samples)), samples, atol=1e-6)


@pytest.mark.parametrize(("pilot", "powers"), [(BALANCED, [1, 1, 1]), (SHUFFLED, [0.5, 0.75, 1])])
def test_no_frame_has_more_than_full_power_and_peaks_fit(pilot, powers):
    sent = Layout(pilot=pilot).build(LAYOUT.symbols(np.arange(3)), ROLES, np.array([0, 0.5, 1]), 1.0)
    assert np.mean(abs(sent) ** 2, axis=1) / FRAME_RMS**2 == pytest.approx(powers, rel=1e-4)
    assert abs(sent.view(np.float32)).max() < 1


@pytest.mark.parametrize(
    ("senders", "offset_hz", "scale"),
    [(1, 0, UNIT), (3, 0, UNIT), (20, 0, UNIT), (3, 240, PowerMap(-5, 15, 0.2, 0.9))],
)
def test_average_is_unbiased_and_sigma_matches_its_scatter(senders, offset_hz, scale):
    error, sigma = errors(senders, 300 if senders < 20 else 150, offset_hz, scale)
    assert abs(error.mean()) < 3.5 * error.std() / len(error) ** 0.5
    assert np.sqrt(np.mean(error**2) / np.mean(sigma**2)) == pytest.approx(1, abs=0.25)
    assert np.std(error / sigma) == pytest.approx(1, abs=0.25)


def test_r_and_its_pilot_are_the_papers_sums():
    rng = np.random.default_rng(1)
    heard = listen(np.array([0.6, 0.9j]) @ frames(rng, [0.2, 0.9])[0] + noise(rng, N))
    assert (heard.data[0], heard.pilot[0]) == pytest.approx((0.36 * 0.2 + 0.81 * 0.9, 1.17), rel=0.03)
    assert heard.snr_db[0] == pytest.approx(20 + 10 * np.log10(1.17), abs=0.6)


def test_noise_alone_is_nobody_whatever_its_level():
    rng = np.random.default_rng(1)
    captures = (noise(rng, (200, N)) * 10 ** rng.uniform(-3, 1, (200, 1))).astype(np.complex64)
    captures[0] = 0
    heard = receive(LAYOUT, ROLES, UNIT, captures, np.zeros(200, dtype=bool), None)
    assert not heard.heard.any() and np.isnan(heard.average).all()


@pytest.mark.parametrize("delay", [0, 1234.5, 16000.27])
def test_own_leak_with_echo_and_image_is_removed(delay):
    rng = np.random.default_rng(1)
    (own, other), symbols = frames(rng, [0.1, 0.8])
    turn = -2j * np.pi * np.fft.fftfreq(N)
    leak = 10 ** (30 / 20) * np.fft.ifft(
        np.fft.fft(own) * np.exp(turn * delay) * (1 + 0.2 * np.exp(2 * turn))
    )
    alone = leak + 0.02 * leak.conj() + noise(rng, N)
    assert not listen(alone, symbols[:1]).heard[0]
    assert listen(alone + other, symbols[:1]).average[0] == pytest.approx(0.8, abs=0.01)
    assert listen(alone + other).average[0] == pytest.approx(0.1, abs=0.01)


def test_sample_clock_slip_within_a_frame_hardly_moves_the_average():
    """The medium leaves this slip out. Here it is made by band-limited interpolation, at 50 ppm."""
    rng, moved = np.random.default_rng(1), []
    slip = 50e-6 * (np.arange(N) - N / 2)
    for state in np.linspace(0, 1, 20):
        frame = frames(rng, [state])[0][0].astype(complex)
        term, slipped = np.fft.fft(frame), frame.copy()
        for order in range(1, 12):
            term = term * 2j * np.pi * np.fft.fftfreq(N) / order
            slipped += slip**order * np.fft.ifft(term)
        floor = noise(rng, N, 60)
        moved.append(listen(slipped + floor).average[0] - listen(frame + floor).average[0])
    assert 0 < np.abs(moved).max() < 0.003 and abs(np.mean(moved)) < 0.001


def test_a_sloping_response_moves_neither_the_average_nor_its_sigma():
    rng = np.random.default_rng(1)
    frame, floor = frames(rng, [0.8])[0][0], noise(rng, N)
    flat, sloped = listen(frame + floor), listen(frame + 0.3j * np.roll(frame, 1) + floor)
    assert (
        sloped.average[0] == pytest.approx(0.8, abs=0.006) and sloped.std_error[0] < 1.5 * flat.std_error[0]
    )


def tone(frequency, level_db):
    return FRAME_RMS * 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * np.arange(N))


def converter(samples, gain):
    return np.clip(np.rint(samples.view(float) * gain * 2048), -2048, 2047).view(complex) / 2048


DISTURBANCES = {
    "tone": lambda rng, x: x + tone(0.1003, 10),
    "faint tones": lambda rng, x: x + sum(tone(f, -28) for f in (-0.31, -0.113, 0.052, 0.2, 0.37)),
    "burst": lambda rng, x: x + noise(rng, N, -10) * (abs(np.arange(N) - rng.integers(N)) < 900),
    "coloured noise": lambda rng, x: x + np.convolve(noise(rng, N, 5), [1, 1j, -1, -0.5j], "same"),
    "echo": lambda rng, x: x + 0.7 * np.roll(x, 18),
    "starved converter": lambda rng, x: converter(x + 0.3, 0.001),
    "clipping converter": lambda rng, x: converter(x, 8),
    "CFO": lambda rng, x: x * tone(490e-6, 12),
}


@pytest.mark.parametrize("kind", DISTURBANCES)
@pytest.mark.parametrize("state", [0.1, 0.8])
def test_a_disturbance_shows_in_sigma_and_not_in_the_average(kind, state):
    rng, scores = np.random.default_rng(1), []
    for round_ in range(120):
        roles = draw_roles(2, round_)
        arrived = frames(rng, [state], roles=roles)[0][0] + noise(rng, N)
        heard = listen(DISTURBANCES[kind](rng, arrived), roles=roles)
        scores.append((heard.average[0] - state) / heard.std_error[0])
    assert abs(np.mean(scores)) < 0.5 and np.std(scores) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_a_disturbance_alone_is_nobody(kind):
    rng = np.random.default_rng(1)
    for round_ in range(40):
        assert not listen(DISTURBANCES[kind](rng, noise(rng, N)), roles=draw_roles(2, round_)).heard[0]


@given(
    st.sampled_from([1024, 2048, 4096, 8192, 65536]),
    st.floats(0, 1),
    st.integers(0, 2**40),
    st.sampled_from(list(PILOTS)),
    st.sampled_from([(0, 1), (0.3, 0.6)]),
)
def test_every_frame_length_and_power_range_carries_the_state(samples, state, key, pilot, powers):
    layout, roles, scale = Layout(samples, PILOTS[pilot]), draw_roles(key, 3), PowerMap(0, 1, *powers)
    frame = layout.build(layout.symbols(np.array([key])), roles, scale.phi(np.array([state])), scale.pilot)
    heard = receive(layout, roles, scale, np.roll(frame, key % samples), np.array([False]), None)
    assert len(set(roles.ravel())) == 220 and heard.average[0] == pytest.approx(state, abs=1e-4)


def test_every_inner_cell_takes_each_role_in_its_share_of_the_rounds():
    empty = np.bincount(np.concatenate([draw_roles(5, k)[:, 4] for k in range(3000)]))[4:220]
    assert empty / 3000 == pytest.approx(0.2, abs=0.03)


def test_pooling_shrinks_noise_follows_a_rise_and_outlasts_a_lower_neighbour():
    rng, pool = np.random.default_rng(1), Pool(1, 1.0, 32)
    for round_, (state, snr_db) in enumerate([(0.2, 0)] * 10 + [(0.6, 0), (0.5, 40)] * 25 + [(0.6, 0)]):
        roles = draw_roles(1, round_)
        heard = listen(frames(rng, [state], roles=roles)[0][0] + noise(rng, N, snr_db), roles=roles)
        average, sigma = pool.add(heard)
    assert sigma[0] < heard.std_error[0] / 3 and average[0] == pytest.approx(0.6, abs=3 * sigma[0])


def test_a_few_flips_of_a_starved_converter_are_nobody():
    captures = np.zeros((600, N), dtype=np.complex64)
    for row, capture in enumerate(captures):  # spacings whose ripple keeps step with the groups
        capture[[0, 102, 205][: 2 + row % 2]] = np.exp(2j * np.pi * np.array([0, row / 61, row / 17]))[
            : 2 + row % 2
        ]
    for round_ in range(5):
        assert not receive(
            LAYOUT, draw_roles(3, round_), UNIT, captures, np.zeros(600, bool), None
        ).heard.any()
