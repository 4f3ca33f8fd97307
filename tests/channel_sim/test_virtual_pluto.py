"""Unmodified pyadi-iio and iio_info against the virtual Pluto."""

import errno
import subprocess

import numpy as np
import pytest

pytestmark = pytest.mark.pluto

N = 4096
TONE = 2**12 * np.exp(2j * np.pi * 400 * np.arange(N) / N)


@pytest.fixture
def pair(plutos):
    opened = []

    def make(tuned=True, **channel):
        import adi

        servers = plutos(channel={"fading": "none", "snr_db": 30} | channel)
        opened.extend(adi.Pluto(uri) for uri in servers.uris)
        for sdr in opened * tuned:
            sdr.sample_rate, sdr.rx_lo, sdr.tx_lo, sdr.tx_hardwaregain_chan0 = (
                10**6,
                915 * 10**6,
                915 * 10**6,
                -30,
            )
            sdr.gain_control_mode_chan0 = "manual"
            sdr.rx_hardwaregain_chan0, sdr.rx_buffer_size, sdr.tx_cyclic_buffer = 40, N, True
        return servers, *opened

    yield make
    for sdr in opened:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


def fresh(sdr):
    samples = sdr.rx()
    sdr.rx_destroy_buffer()
    return samples


def bin_db(samples, number=400):
    return 20 * np.log10(abs(np.fft.fft(samples)[number]) / N)


def test_iio_info_reads_every_attribute(plutos):
    done = subprocess.run(["iio_info", "-u", plutos().uris[0]], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and not done.stderr and "ERROR" not in done.stdout
    assert all(text in done.stdout for text in ("ad9361-phy", "le:S12/16>>0", "hw_serial", "debug attr"))


def test_it_starts_in_the_power_on_state(pair):
    servers, sdr, _ = pair(tuned=False)
    assert (sdr.rx_lo, sdr.tx_lo, sdr.sample_rate) == (2_400_000_000, 2_450_000_000, 30_720_000)
    assert (sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0) == (
        "slow_attack",
        71,
        -10,
    )
    assert servers.devices[0].oscillator_on


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rx_lo", 10**8),
        ("tx_lo", 5 * 10**9),
        ("tx_hardwaregain_chan0", 1),
        ("rx_hardwaregain_chan0", 80),
        ("sample_rate", 7 * 10**7),
        ("gain_control_mode_chan0", "x"),
    ],
)
def test_settings_out_of_range_are_refused(pair, name, value):
    with pytest.raises(OSError) as refusal:
        setattr(pair()[1], name, value)
    assert refusal.value.errno == errno.EINVAL


def test_gains_and_tuning_act_on_the_samples(pair):
    _, a, b = pair()
    a.tx(TONE)
    before = bin_db(fresh(b))
    a.tx_hardwaregain_chan0, b.rx_hardwaregain_chan0 = -36, 50
    assert bin_db(fresh(b)) - before == pytest.approx(4, abs=0.2)
    b.rx_lo += round(100 * 1e6 / N)
    assert abs(np.fft.fft(fresh(b))).argmax() == 300
    b.rx_lo += 5 * 10**6
    assert np.std(fresh(b)) < 15


def test_a_receiver_at_another_rate_sees_the_same_frequency(pair):
    _, a, b = pair()
    a.tx(TONE)
    b.sample_rate = 2 * 10**6
    assert abs(np.fft.fft(fresh(b))).argmax() == 200


def test_automatic_gain_hides_the_level(pair):
    _, a, b = pair()
    b.gain_control_mode_chan0 = "slow_attack"
    a.tx(TONE)
    before = bin_db(fresh(b))
    a.tx_hardwaregain_chan0 = -20
    assert bin_db(fresh(b)) == pytest.approx(before, abs=1)


def test_four_stale_buffers_come_first(pair):
    _, a, b = pair()
    b.rx()
    a.tx(TONE)
    assert [bin_db(b.rx()) > 20 for _ in range(6)] == [False] * 4 + [True] * 2


def test_samples_that_are_not_scaled_or_not_cyclic_do_not_last(pair):
    _, a, b = pair()
    a.tx(TONE / 2**12)
    assert bin_db(fresh(b)) < 0
    a.tx_destroy_buffer()
    a.tx_cyclic_buffer = False
    a.tx(TONE)
    assert [bin_db(fresh(b)) > 20 for _ in range(2)] == [True, False]


def test_the_tone_generators_transmit(pair):
    _, a, b = pair()
    a.dds_single_tone(round(400 * 1e6 / N), 0.25)
    assert abs(np.fft.fft(fresh(b))).argmax() == 400


def test_the_carrier_leaks_until_power_down_and_tuning_does_not_undo_that(pair):
    _, a, b = pair(snr_db=50, dc_offset_dbfs=None)
    leaking = bin_db(fresh(b), 0)
    a._set_iio_attr("altvoltage1", "powerdown", True, 1)
    b._set_iio_attr("altvoltage1", "powerdown", True, 1)
    assert bin_db(fresh(b), 0) < leaking - 20
    a.tx_lo = 915 * 10**6
    a.tx(TONE)
    assert bin_db(fresh(b)) < 0


def test_crystals_differ_and_xo_correction_pulls_them(pair):
    _, a, b = pair(clock_ppm=25)
    a.tx(TONE)
    before = abs(np.fft.fft(fresh(b))).argmax()
    b._set_iio_dev_attr_str("xo_correction", "40000559")
    assert before != 400
    assert abs(np.fft.fft(fresh(b))).argmax() - before == pytest.approx(9150 * N / 1e6, abs=1)


def test_a_cyclic_buffer_has_one_owner(pair):
    import adi

    servers, a, _ = pair()
    a.tx(TONE)
    rival = adi.Pluto(servers.uris[0])
    rival.tx_cyclic_buffer = True
    with pytest.raises(OSError) as refusal:
        rival.tx(TONE)
    assert refusal.value.errno == errno.EBUSY and servers.devices[0].streaming
