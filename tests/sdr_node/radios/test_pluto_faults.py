"""The driver against what real Plutos do to their users."""

import errno
import itertools
import random
from contextlib import closing

import numpy as np
import pytest

import otamax
from channel_sim.servers.pluto.attributes import Attributes
from channel_sim.servers.pluto.context import TONES, TX
from channel_sim.servers.pluto.faults import SILENCE, Faults
from sdr_node.config.settings import RadioSettings
from sdr_node.errors import RadioError
from sdr_node.radios import open_radio
from sdr_node.radios.pluto import driver
from tests.support import VALUES, scenario

pytestmark = pytest.mark.pluto

TONE = (0.25 * np.exp(2j * np.pi * 0.125 * np.arange(4096))).astype(np.complex64)


@pytest.fixture
def linked(plutos):
    """Two configured radios, and the first one's device."""
    servers = plutos(channel={"fading": "none", "snr_db": 30, "self_interference_db": 0})
    with closing(open_radio(servers.uris[0], "")) as a, closing(open_radio(servers.uris[1], "")) as b:
        for radio in (a, b):
            radio.configure(RadioSettings())
            radio.adjust(915e6, 40)
        yield a, b, servers.devices[0]


def holds_the_tone(capture):
    bins = abs(np.fft.fft(capture)) ** 2
    return bins[512] > 0.98 * bins.sum()


def test_a_serial_number_is_sought_on_usb_alone(monkeypatch):
    import iio

    asked, create = [], iio._create_scan_context
    monkeypatch.setattr(
        iio, "_create_scan_context", lambda kind, flags: asked.append(kind) or create(b"usb", flags)
    )
    with pytest.raises(RadioError, match="USB") as failure:
        open_radio("serial:nonesuch", "")
    assert asked == [b"usb"] and "busy" not in str(failure.value)


def test_no_emission_leaves_the_band_and_no_stream_the_set_gain(plutos):
    servers = plutos(VALUES, channel={"clock_ppm": 25})
    with servers.network.lock:
        servers.devices[0].write(TONES[0], "scale", "0.5")  # as another program may leave it
    servers.devices[0].emissions.clear()
    (result,) = otamax.run_bench(scenario(servers.nodes(), protocol="exact"))
    emissions = [emission for device in servers.devices for emission in device.emissions]
    assert result.status == "agreed" and {emission.kind for emission in emissions} == {
        "calibration",
        "stream",
    }
    assert all(abs(emission.frequency_hz - 915e6) < 50e3 for emission in emissions)
    assert {emission.gain_db for emission in emissions if emission.kind == "stream"} == {-30}
    assert servers.silent()


def test_a_gain_that_changes_behind_the_drivers_back_stops_it_before_it_transmits(linked):
    a, _, device = linked
    device.attributes.write(TX, "hardwaregain", "-10")
    with pytest.raises(RadioError, match=r"tx_hardwaregain_chan0 was set to -30.0 but reads -10"):
        a.transmit(TONE)
    assert not device.oscillator_on


def test_junk_at_the_start_of_a_transmission_stays_out_of_the_capture(linked, monkeypatch):
    a, b, _ = linked
    a.transmit(TONE)
    assert holds_the_tone(b.capture(4096))
    monkeypatch.setattr(driver, "_LEAD_IN_S", 256e-6)
    a.transmit(TONE)
    assert not holds_the_tone(b.capture(4096))


@pytest.mark.parametrize("verb", ["OPEN", "CLOSE", "WRITEBUF", "READBUF", "READ", "WRITE"])
@pytest.mark.parametrize("answer", [errno.ETIMEDOUT, errno.EAGAIN, errno.EPIPE])
def test_a_passing_error_is_retried_within_the_round(linked, verb, answer):
    a, b, device = linked
    device.faults.fail_next(verb, answer)
    for _ in range(2):
        a.transmit(TONE)
        assert holds_the_tone(a.capture(4096)) and holds_the_tone(b.capture(4096))
    assert device.faults.failed == 1


def test_a_timeout_at_any_request_from_connecting_to_closing_is_survived(plutos):
    servers = plutos(channel={"fading": "none", "snr_db": 30, "self_interference_db": 0})

    class OneFails(Faults):
        def meet(self, verb):
            if self.requests.total() == number:
                self.fail_next(verb)
            return super().meet(verb)

    for number in itertools.count():
        faults = servers.devices[0].faults = OneFails()
        with closing(open_radio(servers.uris[0], "")) as radio:
            radio.configure(RadioSettings())
            radio.adjust(915e6, 40)
            radio.transmit(TONE)
            assert holds_the_tone(radio.capture(4096)), number
        assert not servers.devices[0].oscillator_on, number
        if not faults.failed:
            break
    assert number > 50


@pytest.mark.parametrize("verb", ["READBUF", "WRITE"])
def test_a_request_that_gets_no_answer_is_retried(linked, verb):
    a, _, device = linked
    device.faults.fail_next(verb, SILENCE)
    a.transmit(TONE)
    assert holds_the_tone(a.capture(4096)) and device.faults.failed == 1


def test_a_radio_that_answers_between_its_silences_gets_every_try(linked, monkeypatch):
    a, _, device = linked
    monkeypatch.setattr(driver, "_SETUP_TIMEOUT_S", 1.0)
    monkeypatch.setattr(driver, "_PATIENCE_S", 0.0)
    device.faults.fail_next("WRITE", SILENCE, times=3)
    a.configure(RadioSettings())
    assert device.faults.failed == 3 and a.describe()["settings"]["tx_hardwaregain_chan0"] == -30


def test_a_radio_that_cannot_be_reached_again_is_given_up_in_time(linked, monkeypatch):
    a, _, device = linked
    monkeypatch.setattr(driver, "_PATIENCE_S", 0.0)
    device.faults.fail_next("READBUF", errno.ECONNRESET)
    device.faults.fail_next("PRINT", errno.ECONNRESET)
    with pytest.raises(RadioError, match="restarted or was unplugged"):
        a.capture(4096)


def test_silence_is_called_a_timeout_and_not_a_broken_pipe(linked, monkeypatch):
    a, _, device = linked
    monkeypatch.setattr(driver, "_TRIES", 2)
    device.faults.fail_next("READBUF", SILENCE, times=4)
    with pytest.raises(RadioError, match=r"cannot capture: .*timed out.* slow or busy"):
        a.capture(4096)


def test_a_radio_that_restarts_in_mid_round_gets_its_settings_and_its_frame_back(linked):
    a, b, device = linked
    a.transmit(TONE)
    device.attributes = Attributes()
    device.faults.fail_next("OPEN", errno.ECONNRESET)
    assert holds_the_tone(a.capture(4096)) and holds_the_tone(b.capture(4096))
    assert a.describe()["settings"]["tx_hardwaregain_chan0"] == -30


def test_an_error_that_lasts_gets_advice_that_fits(linked):
    a, _, device = linked
    a.capture(4096)
    device.faults.fail_next("READBUF", times=100)
    with pytest.raises(RadioError, match=r"cannot capture: it timed out. The link is slow or busy"):
        a.capture(4096)


def test_a_radio_without_its_transceiver_blames_the_firmware(plutos):
    servers = plutos()
    servers.devices[0].faults.has_transceiver = False
    with pytest.raises(RadioError, match=r"has no ad9361-phy.*firmware"):
        open_radio(servers.uris[0], "")


def test_a_round_takes_six_requests(linked):
    a, _, device = linked
    a.transmit(TONE)
    device.faults.requests.clear()
    a.transmit(TONE)
    a.capture(4096)
    assert device.faults.requests == {"CLOSE": 2, "OPEN": 2, "WRITEBUF": 1, "READBUF": 1}


def test_slow_flaky_radios_with_blank_serial_numbers_lose_no_node(plutos):
    servers = plutos(VALUES, channel={"clock_ppm": 25})
    for number, device in enumerate(servers.devices):
        device.serial, device.faults.delay_s, device.faults.timeout_share = "", 0.002, 0.004
        device.faults.rng = random.Random(number)
    (result,) = otamax.run_bench(scenario(servers.nodes(), tolerance=0.6, rounds=60))
    assert (result.status, result.lost) == ("agreed", []) and sum(
        d.faults.failed for d in servers.devices
    ) > 3
