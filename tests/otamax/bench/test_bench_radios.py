"""What any radio must pass, with any driver. They run on the radios that --radio names, or virtual Plutos."""

import json
from contextlib import closing

import numpy as np
import pytest

import otamax
from sdr_node.config.settings import RadioSettings
from sdr_node.radios import PLUTO_SCHEMES, open_radio
from sdr_node.radios.pluto.libiio import find_serial
from tests.support import cli, write

pytestmark = [pytest.mark.bench, pytest.mark.pluto]

SAMPLES, RX_GAIN_DB = 4096, 30
CRYSTAL_BINS = 200  # two crystals may differ by 50 ppm


@pytest.fixture
def uris(request, plutos):
    return request.config.getoption("--radio") or plutos(3, channel={"clock_ppm": 25, "fading": "none"}).uris


@pytest.fixture
def settings(request):
    duplex = "half" if request.config.getoption("--half-duplex") else "full"
    return RadioSettings(frequency_hz=1e6 * request.config.getoption("--frequency-mhz"), duplex=duplex)


@pytest.fixture
def bench(uris, settings):
    values = np.linspace(27.6, 18, len(uris)).round(1).tolist()[::-1]
    nodes = {
        f"n{i}": {"value": value, "radio": uri}
        for i, (value, uri) in enumerate(zip(values, uris, strict=True))
    }
    return {"nodes": nodes, "radio": {"duplex": settings.duplex, "frequency_hz": settings.frequency_hz}}


@pytest.fixture
def pair(uris, settings):
    with closing(open_radio(uris[0], "n0")) as sender, closing(open_radio(uris[1], "n1")) as receiver:
        for radio in (sender, receiver):
            radio.configure(settings)
            radio.adjust(settings.frequency_hz, RX_GAIN_DB)
        yield sender, receiver


def tone(bin_):
    return (0.25 * np.exp(2j * np.pi * bin_ * np.arange(SAMPLES) / SAMPLES)).astype(np.complex64)


def level_db(receiver, bin_):
    """Of the strongest tone near this bin, in a fresh capture."""
    power = np.abs(np.fft.fft(receiver.capture(SAMPLES) * np.hanning(SAMPLES))) ** 2
    near = power[np.arange(bin_ - CRYSTAL_BINS, bin_ + CRYSTAL_BINS)]
    return 10 * np.log10(np.convolve(near, np.ones(5)).max())


def test_a_capture_holds_the_present_frame_the_right_way_round_and_none_before_it(pair):
    sender, receiver = pair
    for bin_ in (700, -700, 700):
        sender.transmit(tone(bin_))
        assert level_db(receiver, bin_) > level_db(receiver, -bin_) + 15


@pytest.mark.parametrize("stop", [lambda radio: radio.transmit(None), lambda radio: radio.silence()])
def test_a_frame_repeats_until_it_is_stopped(pair, stop):
    sender, receiver = pair
    sender.transmit(tone(700))
    heard_db = [level_db(receiver, 700) for _ in range(8)]
    stop(sender)
    assert level_db(receiver, 700) < min(heard_db) - 15


def test_both_gains_are_in_db(pair, settings):
    sender, receiver = pair
    sender.transmit(tone(700))
    first_db = level_db(receiver, 700)
    sender.set_tx_gain(settings.tx_gain_db - 10)
    assert level_db(receiver, 700) == pytest.approx(first_db - 10, abs=3)
    receiver.adjust(settings.frequency_hz, RX_GAIN_DB + 10)
    assert level_db(receiver, 700) == pytest.approx(first_db, abs=3)


def test_tuning_moves_both_oscillators(pair, settings):
    sender, receiver = pair
    higher_hz = settings.frequency_hz + 500 * settings.sample_rate_hz / SAMPLES
    for radio, bin_ in ((sender, 1200), (receiver, 700)):
        radio.adjust(higher_hz, RX_GAIN_DB)
        sender.transmit(tone(700))
        assert level_db(receiver, bin_) > level_db(receiver, 1900 - bin_) + 15


def test_the_doctor_finds_no_fault(bench):
    done = cli("doctor", write(**bench), "--json")
    found = json.loads(done.stdout)
    assert done.returncode == 0 and found["strongly_connected"], found["findings"]
    assert all(radio["serial"] and abs(radio["clock_ppm"]) < 50 for radio in found["radios"].values())


def pluto_is_powered_down(uri):
    import iio

    context = iio.Context(find_serial(iio, uri.removeprefix("serial:")) if uri.startswith("serial:") else uri)
    return context.find_device("ad9361-phy").find_channel("altvoltage1", True).attrs["powerdown"].value == "1"


@pytest.mark.parametrize("protocol", ["asymptotic", "finite-time", "robust", "exact", "tdma", "async"])
def test_every_protocol_agrees_and_leaves_the_plutos_down(bench, uris, settings, protocol):
    rounds = 25 if settings.duplex == "full" else 75
    path = write(**bench, protocol=protocol, resolution=0.6, tolerance=0.6, rounds=rounds)
    (result,) = otamax.run_bench(otamax.load_scenario(path))
    assert result.status == "agreed", result
    assert all(pluto_is_powered_down(uri) for uri in uris if uri.partition(":")[0] in PLUTO_SCHEMES)
