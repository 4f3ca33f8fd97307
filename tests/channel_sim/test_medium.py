import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from channel_sim.config import Band, ChannelConfig, Echo, Interferer
from channel_sim.models import mixer, topology
from channel_sim.models.air import Air, AirRack, Port
from channel_sim.models.ideal import IdealChannel
from channel_sim.models.medium import Medium

pytestmark = pytest.mark.quick

N = 8192
CLEAN = dict.fromkeys(
    (
        "self_interference_db",
        "distortion_db",
        "iq_image_db",
        "carrier_leak_db",
        "dc_offset_dbfs",
        "adc_bits",
        "phase_noise_deg",
        "converter_noise_dbfs",
    )
) | {"fading": "none", "snr_db": 70}
TONE = (0.25 * np.exp(2j * np.pi * 400 * np.arange(N) / N)).astype(np.complex64)
HISS = (np.random.default_rng(0).normal(size=(N, 2)) @ [1, 1j] * 0.25 / 2**0.5).astype(np.complex64)


def ports(links=None, **settings):
    air = Air(Medium(links or topology.complete(2), ChannelConfig(**CLEAN | settings), Band(), seed=1))
    return [Port(air, node) for node in range(air.medium.nodes)]


def heard(frame, **settings):
    sender, receiver = ports(**settings)
    sender.transmit(frame)
    return receiver.capture(N)


def level_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2))


def bins_db(samples):
    return 20 * np.log10(abs(np.fft.fft(samples)) + 1e-20)


def test_snr_is_a_full_power_link_over_the_bands_noise():
    assert level_db(heard(TONE, snr_db=30)) - level_db(heard(None, snr_db=30)) == pytest.approx(30, abs=0.2)


def test_links_are_directed_and_have_their_own_gains():
    a, b, c = ports(topology.Topology.from_edges(3, [[0, 1], [0, 2]], [0, -12]))
    a.transmit(TONE)
    b.transmit(TONE)
    levels = [level_db(port.capture(N)) for port in (a, b, c)]
    assert levels[1] - levels[2] == pytest.approx(12, abs=0.01) and levels[0] < levels[1] - 65


def test_defaults_have_unaligned_starts_12_bits_and_20_db_of_self_interference():
    air = Air(Medium(topology.complete(2), ChannelConfig(fading="none"), Band(), seed=1))
    a, b = Port(air, 0), Port(air, 1)
    a.transmit(HISS)
    at_sender, other = a.capture(N), b.capture(N)
    assert level_db(at_sender) - level_db(other) == pytest.approx(20, abs=0.6)
    assert (other.real * 2048 % 1 == 0).all() and (other.real * 1024 % 1 != 0).any()
    assert abs(np.fft.ifft(np.fft.fft(other) * np.fft.fft(HISS).conj())).argmax() != 0


def test_image_and_carrier_leak_have_their_levels():
    spectrum = bins_db(heard(TONE, carrier_leak_db=-50))
    assert spectrum[0] - spectrum[400] == pytest.approx(-50, abs=0.3)
    spectrum = bins_db(heard(TONE, iq_image_db=-40))  # the two radios' images add with random phases
    assert -60 < spectrum[-400] - spectrum[400] < -33.9


def test_distortion_has_its_level():
    out = heard(HISS, distortion_db=-40, unaligned_starts=False)
    linear = np.vdot(HISS, out) / np.vdot(HISS, HISS) * HISS
    assert level_db(out - linear) - level_db(linear) == pytest.approx(-40, abs=1)


def test_converter_clips_and_has_a_dc_offset():
    assert heard(TONE, adc_bits=12).real.min() == -1
    assert level_db(heard(None, dc_offset_dbfs=-30).mean()) == pytest.approx(-30, abs=0.1)


def test_clock_error_moves_the_carrier():
    shift_hz = (bins_db(heard(TONE, clock_ppm=25)).argmax() - 400 + N // 2) % N - N // 2
    assert 0 < abs(shift_hz) * 1e6 / N <= 50e-6 * 915e6


def test_an_echo_arrives_at_its_delay():
    out = heard(HISS, multipath=(Echo(7, -6),), unaligned_starts=False)
    response = abs(np.fft.ifft(np.fft.fft(out) / np.fft.fft(HISS)))
    assert 20 * np.log10(response[7] / response[0]) == pytest.approx(-6, abs=0.1)


def test_doppler_changes_the_gain_within_a_frame():
    envelope = abs(heard(TONE, fading="rayleigh", doppler_hz=200))
    assert envelope.max() > 2 * envelope.min()


def test_bursts_keep_their_duty_and_power():
    _, port = ports(snr_db=20, interference=(Interferer("bursts", 10, duty=0.25, length_s=1e-3),))
    power = np.mean(abs(np.concatenate([port.capture(N) for _ in range(200)]).reshape(-1, 32)) ** 2, axis=1)
    floor = np.mean(abs(heard(None, snr_db=20)) ** 2)
    assert np.mean(power > 100 * floor) == pytest.approx(0.25, abs=0.05)
    assert 10 * np.log10(np.median(power[power > 100 * floor]) / floor) == pytest.approx(30, abs=0.5)


def test_sparse_and_dense_mixing_agree(monkeypatch):
    captures = []
    for dense_from in (0, 2):
        monkeypatch.setattr(mixer, "_DENSE_FROM", dense_from)
        radios = ports(topology.ring(9), fading="rayleigh", multipath=(Echo(2, -3),), self_interference_db=5)
        for shift, port in enumerate(radios):
            port.transmit(np.roll(HISS, shift))
        captures.append([port.capture(N) for port in radios])
    assert np.allclose(*captures, atol=1e-4)


@given(st.integers(2, 40), st.floats(0, 0.5), st.booleans(), st.integers(0, 99))
def test_random_graphs_are_strongly_connected_and_seeded(nodes, probability, directed, seed):
    one, two = (
        topology.random_graph(nodes, probability, np.random.default_rng(seed), directed) for _ in "12"
    )
    assert len(one.parts) == 1 and (one.senders == two.senders).all() and (one.senders != one.receivers).all()


def test_hops_path_loss_and_spread():
    assert [
        t.hops for t in (topology.line(7), topology.ring(7), topology.ring(7, True), topology.complete(7))
    ] == [6, 3, 6, 1]
    assert 1250 <= topology.ring(2500).hops <= 2500
    places = np.array([[0, 0], [10, 0], [30, 0]], dtype=float)
    assert sorted(
        set(topology.within_radius(places, 20).with_path_loss(places, 2, 10).gains_db.round(2))
    ) == [-6.02, 0]
    assert np.ptp(topology.complete(4).with_spread(40, np.random.default_rng(1)).gains_db) == 40


@given(st.integers(0, 999))
def test_ideal_mean_is_the_weighted_sum(seed):
    rng = np.random.default_rng(seed)
    air = IdealChannel(topology.random_graph(8, 0.3, rng, True), ChannelConfig(), 1.0, seed).use(
        rng.random(8) < 0.6
    )
    values = rng.normal(size=8)
    assert air.mean(values)[air.heard] == pytest.approx(
        air.total(values)[air.heard] / air.total(np.ones(8))[air.heard]
    )
    assert np.isnan(air.mean(values)[~air.heard]).all()


def test_each_of_the_two_oscillators_adds_its_phase_noise():
    turned = heard(TONE, phase_noise_deg=2, unaligned_starts=False) / TONE
    assert np.degrees(np.std(np.angle(turned / turned.mean()))) == pytest.approx(2 * 2**0.5, rel=0.05)
    assert np.std(abs(turned)) < 1e-3 * abs(turned).mean()


def test_the_converters_noise_stays_when_the_gain_falls():
    levels = []
    for noise_dbfs, gain_db in ((-70, 0), (-70, 10), (None, 0), (None, 10)):
        port, _ = ports(converter_noise_dbfs=noise_dbfs)
        port.adjust(915e6, gain_db)
        levels.append(level_db(port.capture(N)))
    assert levels == pytest.approx([-70, -70, -97.2, -87.2], abs=0.3)


def test_a_chirp_covers_its_span():
    chirp = Interferer("chirp", offset_hz=2e5, span_hz=1e5, length_s=2e-3)
    spectrum = 10 ** (bins_db(heard(None, snr_db=30, interference=(chirp,))) / 10)
    halves = [spectrum[int(low * N) : int((low + 0.05) * N)].sum() / spectrum.sum() for low in (0.15, 0.2)]
    assert halves == pytest.approx([0.5, 0.5], abs=0.04)


@pytest.mark.parametrize("samples", [512, 1000, N])
def test_radios_in_batches_capture_what_they_do_one_by_one(samples):
    config = ChannelConfig(clock_ppm=25, doppler_hz=5)
    single, batched = (Air(Medium(topology.complete(5), config, Band(), seed=3)) for _ in range(2))
    single.medium.rx_gain_db[:] = batched.medium.rx_gain_db[:] = [30, 35, 40, 45, 50]
    radios, rack = [Port(single, node) for node in range(5)], AirRack(batched)
    for senders in ([0, 3], [4, 1, 3]):
        frames = np.stack([np.roll(HISS, node)[:samples] for node in senders])
        for node, frame in zip(senders, frames, strict=True):
            radios[node].transmit(frame)
        rack.transmit(senders, frames)
        capture = rack.listen(samples, deaf=np.zeros(5, dtype=bool))
        later, first = capture(slice(2, 8)), capture(slice(0, 2))
        np.testing.assert_array_equal([*first, *later], [radio.capture(samples) for radio in radios])
