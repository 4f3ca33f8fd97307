"""Clones, radios in other modes, and radios that another program has just left."""

import json
import random
import re
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import otamax
from baseband.multitone import tones
from baseband.sync import beacon
from channel_sim.servers.pluto.attributes import Attributes
from channel_sim.servers.pluto.context import RX, SECOND_TONES, SECOND_TX, TX, TX_LO, power_on
from channel_sim.servers.pluto.faults import SILENCE
from channel_sim.servers.pluto.firmware import ENGINE, PHY, Mode
from sdr_node.config.settings import RadioSettings, Rules
from sdr_node.config.transmit_limits import Limits
from sdr_node.errors import RefusedError
from sdr_node.link.calibration import Bounds, Calibration, Cue
from sdr_node.protocols.asynchronous import Async
from sdr_node.radios import open_radio
from sdr_node.radios.pluto import libiio, pylibiio_internals
from sdr_node.runtime.autonomous import events
from sdr_node.runtime.autonomous.station import RadioStation
from sdr_node.runtime.dwell_time import Dwell
from tests.sdr_node.radios.test_pluto_faults import TONE, holds_the_tone, linked  # noqa: F401
from tests.support import ROOT, VALUES, cli, scenario, write

pytestmark = pytest.mark.pluto


def leave(servers, node, *writes):
    """As another program would."""
    with servers.network.lock:
        for place, name, text in writes:
            servers.devices[node].write(place, name, text)
    servers.devices[node].emissions.clear()


def send_once(uri, settings=None):
    with closing(open_radio(uri, "")) as radio:
        radio.configure(settings or RadioSettings())
        radio.adjust(915e6, 40)
        radio.transmit(TONE)
        return radio.describe()["settings"]


@pytest.fixture
def usb(plutos, monkeypatch):
    """Two virtual Plutos that libiio finds under the `usb:` URIs in the mapping."""
    import iio

    servers, connect, plugged = plutos(), iio.Context.__init__, {"usb:1.4.5": 0, "usb:1.5.5": 1}

    def listed(iio):
        return {uri: f"(PlutoSDR), serial={servers.devices[n].serial}" for uri, n in plugged.items()}

    monkeypatch.setattr(libiio, "scan_usb", listed)
    monkeypatch.setattr(iio.Context, "__init__", lambda self, uri: connect(self, servers.uris[plugged[uri]]))
    return servers, plugged


@pytest.mark.parametrize("clones", [True, False])
def test_after_a_timeout_a_clone_is_found_at_its_uri_and_another_radio_by_its_serial_number(usb, clones):
    servers, plugged = usb
    if clones:
        servers.devices[0].serial = servers.devices[1].serial
    with closing(open_radio("usb:1.4.5", "")) as radio:
        radio.configure(RadioSettings())
        radio.transmit(TONE)
        if not clones:
            plugged["usb:1.9.5"] = plugged.pop("usb:1.4.5")
        servers.devices[0].faults.fail_next("WRITEBUF")
        radio.transmit(TONE)
        assert servers.devices[0].streaming and not servers.devices[1].faults.requests
    assert not servers.devices[0].oscillator_on


@pytest.mark.parametrize("serial", ["", "1044"])
def test_radios_with_one_serial_number_are_told_apart_and_one_under_two_names_is_caught(plutos, serial):
    servers = plutos(VALUES)
    for device in servers.devices:
        device.serial = serial
    nodes = servers.nodes()
    assert otamax.run_bench(scenario(nodes, protocol="exact"))[0].status == "agreed"
    nodes["c"]["radio"], loads = servers.uris[0].replace("127.0.0.1", "localhost"), servers.loads
    with pytest.raises(otamax.InputError, match='"a" and "c" use the same radio'):
        otamax.run_bench(scenario(nodes))
    assert servers.loads == loads
    findings = json.loads(cli("doctor", write(nodes=nodes), "--json").stdout)["findings"]
    assert [(finding["kind"], finding["nodes"]) for finding in findings] == [("shared-radio", ["a", "c"])]
    assert "same radio" in cli("init", *(node["radio"] for node in nodes.values())).stderr


def test_a_second_transmitter_is_silenced_before_the_shared_oscillator_runs(plutos):
    servers = plutos()
    device = servers.devices[0]
    device.attributes = Attributes(Mode(dual=True))
    with servers.network.lock:
        device.write(SECOND_TONES[2], "scale", "0.5")
    assert [(e.kind, e.gain_db) for e in device.emissions] == [("stream", -10)]
    device.emissions.clear()
    assert send_once(servers.uris[0])["tx_hardwaregain_chan1"] == -89.75
    assert {e.gain_db for e in device.emissions if e.kind == "stream"} == {-30}


@pytest.mark.parametrize(("mhz", "rate"), [(927.9, 1e6), (902.4, 1e6), (926, 5e6)])
def test_a_signal_that_leaves_the_band_is_refused(mhz, rate):
    with pytest.raises(RefusedError, match="reaches outside"):
        Limits().check(RadioSettings(mhz * 1e6, rate))


@pytest.mark.parametrize(("offset", "trim_hz"), [(0.04, 40e3), (0.06, 0), (-0.06, -60e3)])
def test_no_retuning_takes_a_frame_out_of_the_band(offset, trim_hz):
    settings = RadioSettings(927.5e6)
    heard = (beacon.build(np.array([1])) * np.exp(2j * np.pi * offset * np.arange(4096))).astype(np.complex64)
    led, following = (
        Calibration(settings, np.array([1]), [Bounds(trim_hz=Limits().trim_range_hz(settings))]) for _ in "12"
    )
    led.hear(Cue("align"), slice(0, 1), heard)
    following.follow(np.array([2 * offset]))
    assert (led.trim_hz[0], following.trim_hz[0]) == pytest.approx((trim_hz, trim_hz), abs=20)


def test_a_node_process_keeps_to_its_band_when_the_lead_is_beyond_it(plutos):
    fast = {"a": {"value": 20, "clock_ppm": 40}, "b": {"value": 30, "clock_ppm": -40}}
    servers = plutos(fast, radio={"frequency_hz": 927.5e6})
    otamax.run_bench(scenario(servers.nodes(), rounds=1, radio={"frequency_hz": 927.5e6}))
    assert max(e.frequency_hz for device in servers.devices for e in device.emissions) + 0.44e6 < 928e6


def test_tracking_is_chosen_set_and_recorded(plutos):
    servers = plutos(VALUES)
    leave(servers, 0, (RX, "rf_dc_offset_tracking_en", "0"))
    (result,) = otamax.run_bench(scenario(servers.nodes(), protocol="exact"))
    recorded = otamax.load_record(result.record).events[0]["radios"]["a"]
    loops = [f"{loop}_tracking_en" for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset")]
    assert (
        [float(recorded[loop]) for loop in loops]
        == [servers.devices[0].attributes.number(RX, loop) for loop in loops]
        == [0, 1, 1]
    )


@pytest.mark.parametrize("tracking", ["as the driver sets it", "on"])
def test_the_mirrored_pairs_of_the_tones_modem_arrive_as_they_were_sent(linked, tracking):  # noqa: F811
    a, b, device = linked
    if tracking == "on":
        device.attributes.write(RX, "quadrature_tracking_en", "1")
    b.transmit(frame := tones.build(np.array([0b100]), np.array([3]))[0])
    capture = a.capture(4096)
    levels = abs(np.fft.fft(capture))[abs(np.fft.fft(frame)) > 1]
    assert tones.detect(capture[None]).word[0] == 0b100 and (levels.max() / levels.min() < 1.1) == (
        tracking != "on"
    )


def test_a_sleeping_radio_is_woken_without_a_sound(plutos):
    servers = plutos()
    leave(servers, 0, ((PHY,), "ensm_mode", "sleep"))
    with pytest.raises(OSError, match="Invalid"):
        servers.devices[0].attributes.write(TX_LO, "powerdown", "1")
    assert send_once(servers.uris[0])["ensm_mode"] == "fdd"
    assert {round(e.frequency_hz, -3) for e in servers.devices[0].emissions} == {915e6}


def test_calibration_keeps_to_the_gains_that_the_band_has():
    weak = {"fading": "none", "snr_db": 10, "self_interference_db": 0}
    plan = scenario({"a": 21.4, "b": 27.6}, protocol="exact", radio={"frequency_hz": 5.8e9}, channel=weak)
    (result,) = otamax.run_bench(plan, radios="virtual-pluto")
    assert result.status == "agreed" and otamax.load_record(result.record).events[1]["rx_gain_db"] == [62, 62]


def test_a_gain_that_the_band_lacks_is_refused_with_its_range(plutos):
    with pytest.raises(RefusedError, match="at 915 MHz its receive gain goes from -1 to 73 dB"):
        send_once(plutos().uris[0], RadioSettings(rx_gain_db=-3))


def test_firmware_that_powers_down_by_itself_is_named_and_nothing_else_is_blamed(plutos):
    servers = plutos(VALUES)
    servers.devices[1].faults.power_save_frames = 1
    (result,) = otamax.run_bench(scenario(servers.nodes(), rounds=8))
    assert "radio of b changed by itself: tx_powerdown was set to 0 but reads 1" in result.warnings[-1]
    assert "`tx_power_save = no`" in result.warnings[-1] and "idle" not in result.warnings[-1]
    assert not any("limited this run" in warning for warning in result.warnings)
    findings = json.loads(cli("doctor", write(nodes=servers.nodes()), "--json").stdout)["findings"]
    assert [(finding["kind"], finding["nodes"]) for finding in findings] == [("changed-by-itself", ["b"])]


def test_an_autonomous_node_notices_that_too_and_powers_up_again(linked, caplog):  # noqa: F811
    a, _, device = linked
    station = RadioStation(Async, RadioSettings(), Limits(), 0, 2)
    station.attach(a)
    list(station.carry_out(events.StartProtocol(Rules("async", (0, 1), 2), 0.5)))
    list(station.carry_out(step := events.TakeStep(Dwell(0, 0))))
    device.attributes.write(TX_LO, "powerdown", "1")
    list(station.carry_out(events.CheckSettings()))
    list(station.carry_out(step))
    assert "changed by itself" in caplog.text and device.attributes.number(TX_LO, "powerdown") == 0


NEWER_LIBRARY = """
import ctypes.util
from sdr_node.radios.pluto import libiio
ctypes.util.find_library = lambda name: "libm.so.6"  # like libiio 1.0, it lacks the symbols of 0.x
{}
print(libiio.load()[0].version[0])
"""


def test_libiio_0_is_loaded_beside_a_newer_one_and_otherwise_the_file_is_named():
    beside, only_newer = (
        subprocess.run([sys.executable, "-c", NEWER_LIBRARY.format(line)], capture_output=True, text=True)
        for line in ("", "libiio._RELEASE_0 = ()")
    )
    assert beside.stdout == "0\n" and re.search(
        r"libm.so.6 was loaded, .*Fix it: sudo apt-get install libiio0", only_newer.stderr
    )


def test_an_unanswered_capture_keeps_the_frame_on_the_air(linked):  # noqa: F811
    a, _, device = linked
    a.transmit(TONE)
    device.faults.requests.clear()
    device.faults.fail_next("READBUF", SILENCE)
    assert holds_the_tone(a.capture(4096)) and set(device.faults.requests) <= {"OPEN", "READBUF", "CLOSE"}


def test_pylibiio_still_has_the_private_names_that_one_file_alone_uses(plutos):
    import iio

    source = Path(pylibiio_internals.__file__).read_text()
    context = iio.Context(plutos().uris[0])
    device = context.find_device("cf-ad9361-lpc")
    for channel in device.channels:
        channel.enabled = True
    owners = {"iio": iio, "context": context, "buffer": iio.Buffer(device, 64)}
    used = set(re.findall(r"\b(iio|context|buffer)\.(_\w+)", source))
    gone = sorted(f"{owner}.{name}" for owner, name in used if not hasattr(owners[owner], name))
    pylibiio_internals.destroy_buffer(owners["buffer"])
    assert len(used) > 9 and not gone, f"pylibiio no longer has {gone}. Adapt pylibiio_internals.py."
    others = [path for path in ROOT.glob("sdr_node/**/*.py") if path.name != "pylibiio_internals.py"]
    assert not [path for path in others if re.search(r"(iio|context|buffer)\._\w|__del__", path.read_text())]


# They change nothing that is sent or received.
INERT = ("fastlock_", "multichip_sync", "direct_reg_access", "phase", "raw")
TEXTS = [
    "0",
    "1",
    "2",
    "0.5",
    "1.7",
    "-3",
    "-70",
    "60",
    "90000",
    "40007000",
    "39995000",
    "3000000",
    "25000000",
    "433000000",
    "3500000000",
]


def matters(place, name):
    unused = place[0] != PHY and (name == "frequency" or place[-1] in ("voltage2", "voltage3"))
    second = place in (SECOND_TX, (PHY, "INPUT", "voltage1")) and (place, name) != (SECOND_TX, "hardwaregain")
    return not (name.startswith(INERT) or unused or second)


def scramble_state(device, rng):
    places = power_on(device.attributes.mode)
    everything = [(place, name) for place, named in places.items() for name in named if place[0] != ENGINE]
    for place, name in [*rng.sample(everything, len(everything)), ((PHY,), "ensm_mode")]:
        words = re.findall(r"[A-Za-z]\w*", places[place].get(f"{name}_available", ""))
        choices = ["DEC 4\n" + "1,1\n" * 16] if name == "filter_fir_config" else words or TEXTS
        for text in rng.sample(choices, len(choices)):
            with suppress(OSError):
                device.write(place, name, text)
                break


@pytest.mark.parametrize("dual", [False, True])
def test_from_any_state_a_node_gets_the_same_settings_and_radiates_only_what_it_may(plutos, dual):
    servers, ends, woken = plutos(), set(), 0
    device, write_attribute = servers.devices[0], servers.devices[0].write

    def watched(place, name, text):
        """A running oscillator leaks a carrier at each transmitter's gain, even with nothing to send."""
        was_on = device.oscillator_on
        write_attribute(place, name, text)
        if device.oscillator_on and not was_on:
            assert abs(device.attributes.number(TX_LO, "frequency") - 915e6) < 10
            assert all(
                device.attributes.number(tx, "hardwaregain") <= -30 for tx in (TX, SECOND_TX)[: 1 + dual]
            )

    for seed in range(100):
        device.write, device.attributes = write_attribute, Attributes(Mode(dual, wide=seed % 2 == 1))
        with servers.network.lock:
            with mock.patch.object(device, "load"):  # only the last state's tones need computing
                scramble_state(device, random.Random(seed + 100 * dual))
            device.load()
        woken += device.attributes.read((PHY,), "ensm_mode") == "sleep"
        device.write = watched
        with closing(open_radio(servers.uris[0], "")) as radio:
            device.emissions.clear()
            radio.configure(RadioSettings())
            radio.adjust(915e6, 40)
            radio.transmit(TONE)
            assert radio.driver.retries == 0, seed
            everything = [
                (p, name) for p, named in power_on(Mode(dual)).items() for name in named if matters(p, name)
            ]
            ends.add(
                tuple(
                    (p, name, str(known_as(device, p, name)))
                    for p, name in everything
                    if not name.endswith("_available")
                )
            )
        assert all(
            abs(e.frequency_hz - 915e6) < 10 and (e.kind == "calibration" or e.gain_db <= -30)
            for e in device.emissions
        ), seed
    assert len(ends) == 1 and woken > 10, set.union(*map(set, ends)) - set.intersection(*map(set, ends))


def known_as(device, place, name):
    text = device.attributes.read(place, name)
    with suppress(ValueError):
        return float(text)
    return text
