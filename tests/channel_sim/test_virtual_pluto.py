"""Unmodified pyadi-iio and iio_info against the virtual Pluto."""

import errno
import re
import subprocess

import numpy as np
import pytest

from channel_sim.servers.pluto.context import GATES
from channel_sim.servers.pluto.firmware import ADC, DAC, ENGINE, FIRMWARE, Mode
from tests.support import write

pytestmark = pytest.mark.pluto

N = 4096
TONE = 2**12 * np.exp(2j * np.pi * 400 * np.arange(N) / N)


@pytest.fixture
def pair(plutos):
    opened = []

    def make(tuned=True, **channel):
        import adi

        servers = plutos(channel={"fading": "none", "snr_db": 30, "self_interference_db": 0} | channel)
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


LISTED = {
    "v0.39": ["ad9361-phy", "xadc", "one-bit-adc-dac", DAC, ADC, "adi-iio-fakedev (label: iio-axi-tdd-0)"],
    "v0.32": ["ad9361-phy", "xadc", DAC, ADC],
    "v0.29": ["adm1177", "ad9361-phy", "xadc", DAC, ADC],
}
UNREADABLE = {"dcxo_tune_coarse", "dcxo_tune_fine", "fastlock_recall", "multichip_sync", "samples_pps"}


@pytest.mark.parametrize(
    ("flags", "version"), [([], "v0.39"), (["--firmware=v0.32"], "v0.32"), (["--firmware=v0.29"], "v0.29")]
)
def test_iio_info_lists_the_devices_of_each_firmware_and_fails_where_a_real_one_does(
    processes, flags, version
):
    uri = processes.channel(write(), "--virtual-pluto", *flags)["a"]
    done = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and not done.stderr and f"fw_version: {version}" in done.stdout
    devices = re.findall(r"iio:device(\d): (.*?)(?: \(buffer capable\))?$", done.stdout, re.M)
    assert devices == [(str(number), name) for number, name in enumerate(LISTED[version])]
    assert set(re.findall(r"(\w+) ERROR", done.stdout)) - {"sync_soft"} == UNREADABLE
    assert re.findall(r"polarity value: (\d)", done.stdout) == ["0"] * 3 * (version == "v0.39")
    assert ("powerdown-managed-enable" in done.stdout) == (version != "v0.29")


def test_it_starts_in_the_power_on_state(pair):
    servers, sdr, _ = pair(tuned=False)
    assert (sdr.rx_lo, sdr.tx_lo, sdr.sample_rate) == (2_399_999_998, 2_450_000_000, 30_720_000)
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
        ("sample_rate", 7 * 10**7),
        ("gain_control_mode_chan0", "x"),
    ],
)
def test_settings_out_of_range_are_refused(pair, name, value):
    with pytest.raises(OSError) as refusal:
        setattr(pair()[1], name, value)
    assert refusal.value.errno == errno.EINVAL


def test_a_receive_gain_above_the_table_is_refused_and_a_fraction_is_cut_off(pair):
    _, a, _ = pair()
    with pytest.raises(OSError) as refusal:
        a.rx_hardwaregain_chan0 = 74
    assert refusal.value.errno == errno.EINVAL and a.rx_hardwaregain_chan0 == 40
    for asked_db, taken_db in ((73.9, 73), (30.9, 30), (-20, -1)):
        a.rx_hardwaregain_chan0 = asked_db
        assert a.rx_hardwaregain_chan0 == taken_db


def test_gains_and_tuning_act_on_the_samples(pair):
    _, a, b = pair()
    a.tx(TONE)
    assert np.std(fresh(b)[:1000]) > 3 * np.std(fresh(b))  # the noisy start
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
    fresh(b)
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
    fresh(b)  # the noisy start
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
    b._set_iio_dev_attr_str("xo_correction", "40000520")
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


def test_it_has_the_real_devices_attributes_under_their_file_names(plutos):
    import iio

    context = iio.Context(plutos().uris[0])
    channels = [a.filename for d in context.devices for c in d.channels for a in c.attrs.values()]
    assert len(channels) + sum(len(device.attrs) for device in context.devices) == 215
    assert {
        "out_altvoltage0_RX_LO_frequency",
        "in_voltage_rf_bandwidth",
        "in_voltage0_gain_control_mode",
        "in_voltage_quadrature_tracking_en",
        "out_voltage0_hardwaregain",
    } < set(channels)


def test_digital_loopback_returns_the_very_counts_and_does_not_mute(pair):
    _, a, b = pair()
    a.loopback, ramp = 1, np.arange(-2048, 2048)
    a.tx(16 * (ramp + 1j * ramp[::-1]))
    assert (fresh(a) == ramp + 1j * ramp[::-1]).all() and np.std(fresh(b)[1000:]) > 100


def test_the_status_registers_tell_of_a_client_that_falls_behind(pair):
    servers, a, _ = pair()
    now_s, status = [0.0], 0x80000088
    for registers in servers.devices[0].registers.values():
        registers.clock = lambda: now_s[0]
    a.tx_cyclic_buffer = False
    a.tx(TONE)
    a.rx()
    assert (a._rxadc.reg_read(status), a._txdac.reg_read(status)) == (0, 0)
    now_s[0] = 1.0
    a.tx(TONE)
    a.rx()
    assert (a._rxadc.reg_read(status), a._txdac.reg_read(status)) == (4, 1)
    a._rxadc.reg_write(status, 4)
    assert a._rxadc.reg_read(status) == 0


def test_blocks_that_are_not_cyclic_play_in_turn(pair):
    _, a, b = pair()
    a.tx_cyclic_buffer = False
    for block in (TONE, TONE.conj(), TONE):
        a.tx(block)
    assert [abs(np.fft.fft(fresh(b))).argmax() for _ in range(3)] == [400, N - 400, 400]


def test_a_new_rate_resets_the_gain_and_a_calibration_radiates_while_powered_down(pair):
    servers, a, b = pair(snr_db=0)
    a._set_iio_attr("altvoltage1", "powerdown", True, 1)
    b.rx()
    a.rx_rf_bandwidth = 2 * 10**6
    assert [bin_db(b.rx(), N // 16) > 20 for _ in range(2)] == [True, False]
    a.sample_rate = 2 * 10**6
    assert a.tx_hardwaregain_chan0 == -10 and not servers.devices[0].oscillator_on
    assert {round(e.frequency_hz / 1e6) for e in servers.devices[0].emissions} == {915, 2450}


def test_a_part_of_the_carriers_leak_does_not_fall_with_the_gain(pair):
    _, a, b = pair(dc_offset_dbfs=None, snr_db=40)
    b._set_iio_attr("altvoltage1", "powerdown", True, 1)
    a.tx(TONE)
    fresh(b)
    frame_db, leaks_db = bin_db(fresh(b)), []
    a.tx_destroy_buffer()
    for gain_db in (-30, -89.75, 0):
        a.tx_hardwaregain_chan0 = gain_db
        leaks_db.append(bin_db(fresh(b), 0) - frame_db)
    assert leaks_db == pytest.approx([-24, -24, -50 + 30], abs=0.7)


@pytest.mark.parametrize(
    ("version", "level", "leaves"),
    [("v0.39", "0", False), ("v0.39", "1", True), ("v0.38", "0", True), ("v0.38", "1", False)],
)
def test_no_polarity_opens_both_versions_and_a_blocked_push_succeeds_and_underflows(
    pair, version, level, leaves
):
    servers, a, b = pair()
    device, status = servers.devices[0], 0x80000088
    device.attributes.mode = Mode(firmware=FIRMWARE[version])
    with servers.network.lock:
        device.write(GATES[1], "polarity", "1")
        device.write(GATES[2], "polarity", level)
        assert device.frames_leave  # the engine has not taken them over yet
        device.write((ENGINE,), "enable", "1")
        device.write((ENGINE,), "enable", "0")
    a.tx(TONE)
    a._txdac.reg_write(status, 1)
    assert (bin_db(fresh(b)) > 20, a._txdac.reg_read(status)) == (leaves, not leaves)


@pytest.mark.parametrize("plays_on", [False, True])
def test_a_destroyed_buffer_plays_on_by_choice(pair, plays_on):
    servers, a, b = pair()
    servers.devices[0].attributes.mode = Mode(plays_on=plays_on)
    a.tx(TONE)
    a.tx_destroy_buffer()
    fresh(b)
    assert (bin_db(fresh(b)) > 20) == plays_on
