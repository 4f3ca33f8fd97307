import numpy as np
import pytest

from baseband.analog.scaling import PowerMap
from baseband.arrays import FRAME_RMS
from baseband.legacy.fixed_frame.energy import receive
from baseband.legacy.fixed_frame.frame import Layout
from baseband.legacy.fixed_frame.pooling import Pool

LAYOUT, UNIT = Layout(), PowerMap(0, 1)
N = LAYOUT.samples


def noise(rng, shape, snr_db=20):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * FRAME_RMS * 10 ** (-snr_db / 20) / 2**0.5


def frames(rng, states, scale=UNIT):
    symbols = LAYOUT.symbols(rng.integers(2**62, size=len(states)))
    return LAYOUT.build(symbols, scale.phi(np.asarray(states, dtype=float)), scale.pilot), symbols


def listen(capture, own=None, scale=UNIT):
    captures = capture[None].astype(np.complex64)
    return receive(LAYOUT, scale, captures, np.array([own is not None]), own)


def errors(senders, trials, offset_hz=0.0, scale=UNIT, seed=1):
    """u − Σξx/Σξ and σ, for senders with Rayleigh gains and random start times."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(trials):
        states = rng.uniform(scale.low, scale.high, senders)
        gains = (rng.normal(size=senders) + 1j * rng.normal(size=senders)) / 2**0.5
        capture = noise(rng, N)
        for gain, frame in zip(gains, frames(rng, states, scale)[0], strict=True):
            turn = (
                np.exp(2j * np.pi * rng.uniform(-1, 1) * offset_hz / 1e6 * np.arange(N)) if offset_hz else 1
            )
            capture += gain * np.roll(frame, rng.integers(N)) * turn
        if (heard := listen(capture, scale=scale)).heard[0]:
            found.append((heard.average[0] - np.average(states, weights=abs(gains) ** 2), heard.std_error[0]))
    return np.array(found).T


def test_frame_power_follows_the_state_and_peaks_fit():
    sent, _ = frames(np.random.default_rng(1), [0, 0.5, 1])
    assert np.mean(abs(sent) ** 2, axis=1) / FRAME_RMS**2 == pytest.approx([0.5, 0.75, 1], rel=1e-4)
    assert abs(sent.view(np.float32)).max() < 1


@pytest.mark.parametrize(
    ("senders", "offset_hz", "scale"),
    [(1, 0, UNIT), (3, 0, UNIT), (20, 0, UNIT), (3, 700, PowerMap(-5, 15, 0.2, 0.9))],
)
def test_average_is_unbiased_and_sigma_matches_its_scatter(senders, offset_hz, scale):
    error, sigma = errors(senders, 300 if senders < 20 else 150, offset_hz, scale)
    assert abs(error.mean()) < 3.5 * error.std() / len(error) ** 0.5
    assert np.sqrt(np.mean(error**2) / np.mean(sigma**2)) == pytest.approx(1, abs=0.25)
    assert np.std(error / sigma) == pytest.approx(1, abs=0.25)


def test_unaligned_carriers_bias_the_average():
    error, _ = errors(3, 30, offset_hz=23e3)
    assert np.sqrt(np.mean(error**2)) > 0.1


def test_r_and_its_pilot_are_the_papers_sums():
    rng = np.random.default_rng(1)
    heard = listen(np.array([0.6, 0.9j]) @ frames(rng, [0.2, 0.9])[0] + noise(rng, N))
    assert (heard.data[0], heard.pilot[0]) == pytest.approx((0.36 * 0.2 + 0.81 * 0.9, 1.17), rel=0.03)
    assert heard.snr_db[0] == pytest.approx(20 + 10 * np.log10(1.17), abs=0.6)


def test_noise_alone_is_nobody_whatever_its_level():
    rng = np.random.default_rng(1)
    captures = (noise(rng, (200, N)) * 10 ** rng.uniform(-3, 1, (200, 1))).astype(np.complex64)
    captures[0] = 0
    heard = receive(LAYOUT, UNIT, captures, np.zeros(200, dtype=bool), None)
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


def test_a_sloping_response_moves_neither_the_average_nor_its_sigma():
    rng = np.random.default_rng(1)
    frame, floor = frames(rng, [0.8])[0][0], noise(rng, N)
    flat, sloped = listen(frame + floor), listen(frame + 0.3j * np.roll(frame, 1) + floor)
    assert (
        sloped.average[0] == pytest.approx(0.8, abs=0.006) and sloped.std_error[0] < 1.5 * flat.std_error[0]
    )


def test_a_tone_in_a_gap_does_not_raise_the_noise_floor():
    rng = np.random.default_rng(1)
    tone = FRAME_RMS * np.exp(2j * np.pi * LAYOUT.noise_bins[3, 10] / N * np.arange(N))
    heard = listen(frames(rng, [0.5])[0][0] + noise(rng, N) + tone)
    assert heard.average[0] == pytest.approx(0.5, abs=0.01)


def pooled(states, interferer=0):
    """The last round's σ, and the pool's u and σ, on a link of 0 dB."""
    rng, pool = np.random.default_rng(1), Pool(1, 1.0, 32)
    for frame in frames(rng, states)[0]:
        heard = listen(frame + noise(rng, N, 0) + interferer)
        average, sigma = pool.add(heard)
    return heard.std_error[0], average[0], sigma[0]


def test_pooling_shrinks_noise_and_forgets_an_earlier_state():
    single, average, sigma = pooled([0.9] * 10 + [0.4] * 25)
    assert sigma < single / 3 and average == pytest.approx(0.4, abs=3 * sigma)


def test_pooling_does_not_shrink_a_steady_interferers_share_of_sigma():
    tone = 0.3 * FRAME_RMS * np.exp(2j * np.pi * (LAYOUT.starts[0] + 99) / N * np.arange(N))
    _, average, sigma = pooled([0.4] * 32, tone)
    assert 0.1 < average - 0.4 < 1.5 * sigma
