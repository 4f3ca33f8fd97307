"""Radios out of the box, on every stock firmware, and radios whose timing engine someone has used."""

import json
from contextlib import closing

import pytest

import otamax
from channel_sim.servers.pluto.attributes import Attributes
from channel_sim.servers.pluto.context import GATES, TX, TX_LO, file_name
from channel_sim.servers.pluto.errors import Linux
from channel_sim.servers.pluto.firmware import ENGINE, FIRMWARE, PHY, Mode
from otamax.bench.run import Local
from sdr_node.config.settings import RadioSettings
from sdr_node.errors import BlockedError, RadioError, RefusedError
from sdr_node.radios import open_radio
from tests.sdr_node.radios.test_owners_plutos import leave, send_once
from tests.sdr_node.radios.test_pluto_faults import TONE, holds_the_tone, linked  # noqa: F401
from tests.support import ROOT, VALUES, cli, control, scenario, write

pytestmark = pytest.mark.pluto

ORDINARY_WRITES = {
    "out_altvoltage0_RX_LO_frequency",
    "out_altvoltage1_TX_LO_frequency",
    "out_altvoltage1_TX_LO_powerdown",
    "in_voltage0_gain_control_mode",
    "in_voltage0_hardwaregain",
    "out_voltage0_hardwaregain",
    "filter_fir_config",
    "in_out_voltage_filter_fir_en",
    "in_voltage_sampling_frequency",
    "in_voltage_rf_bandwidth",
    "out_voltage_rf_bandwidth",
    "in_voltage_quadrature_tracking_en",
}
"""pyadi-iio, GNU Radio or SoapyPlutoSDR make each of these. Check a new one against the firmware's source."""

ON, OFF = ((ENGINE,), "enable", "1"), ((ENGINE,), "enable", "0")
AS_RELEASE_0_4_LEFT_IT = [(GATES[1], "polarity", "1"), (GATES[2], "polarity", "0"), ON, OFF]


def watch_writes(servers):
    """Returns a list that fills with each write's device, file and text."""
    writes = []
    for device in servers.devices:

        def noted(place, name, text, write=device.write):
            writes.append((place[0], file_name(place, name), text))
            write(place, name, text)

        device.write = noted
    return writes


def findings_of(path):
    done = cli("doctor", path, "--json")
    found = json.loads(done.stdout)
    return done.returncode, {finding["kind"]: finding for finding in found["findings"]}, found["radios"]


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("firmware", FIRMWARE)
def test_a_fresh_radio_runs_on_ordinary_writes_alone_and_passes_the_doctor(plutos, firmware, duplex):
    servers = plutos(VALUES, firmware=firmware, channel={"clock_ppm": 25, "fading": "static"})
    writes, path = (
        watch_writes(servers),
        write(nodes=servers.nodes(), protocol="exact", radio={"duplex": duplex}),
    )
    assert cli("run", path).returncode == 0
    assert {(device, name) for device, name, _ in writes} == {(PHY, name) for name in ORDINARY_WRITES}
    status, findings, radios = findings_of(path)
    assert (status, findings) == (0, {}) and servers.silent()
    assert {(radio["firmware"], radio["self_test"]) for radio in radios.values()} == {(firmware, "passed")}
    assert {name for _, name, _ in writes} == ORDINARY_WRITES | {"loopback"}


def test_the_manual_lists_those_writes():
    page = (ROOT / "docs/internals/pluto.md").read_text(encoding="utf-8")
    assert not [name for name in ORDINARY_WRITES if f"`{name}`" not in page]


@pytest.mark.parametrize("firmware", ["v0.39", "v0.29"])
def test_a_rate_a_filter_or_a_bandwidth_that_is_set_is_not_set_again(plutos, firmware):
    servers = plutos(firmware=firmware)
    send_once(servers.uris[0])
    device, writes = servers.devices[0], watch_writes(servers)
    assert {round(e.frequency_hz, -3) for e in device.emissions if e.kind == "calibration"} == {915e6}
    device.emissions.clear()
    send_once(servers.uris[0])
    assert [emission.kind for emission in device.emissions] == ["stream"]
    send_once(servers.uris[0], RadioSettings(sample_rate_hz=2e6))
    clocks = [name for _, name, _ in writes if "fir" in name or "sampling" in name]
    assert clocks == ["in_voltage_sampling_frequency"]


@pytest.mark.parametrize(("firmware", "mode"), [("v0.29", "auto"), ("v0.39", "manual")])
def test_a_radio_that_could_not_calibrate_as_it_was_tuned_does_so_afterwards(plutos, firmware, mode):
    servers = plutos(firmware=firmware)
    send_once(servers.uris[0])
    leave(servers, 0, ((PHY,), "calib_mode", mode), (TX_LO, "frequency", "975000000"))
    send_once(servers.uris[0])
    assert "calibration" in {emission.kind for emission in servers.devices[0].emissions}


@pytest.mark.parametrize("left", [[ON], [ON, ((ENGINE,), "sync_soft", "1")]])
def test_an_engine_that_is_on_is_named_and_left_alone_and_the_radio_can_be_silenced(plutos, left):
    servers = plutos()
    leave(servers, 0, *left)
    writes = watch_writes(servers)
    assert cli("silence", "--radio", servers.uris[0]).returncode == 0
    with pytest.raises(BlockedError, match=r"timing engine on.*Plug the Pluto in anew"):
        send_once(servers.uris[0])
    assert not servers.devices[0].emissions and not servers.devices[0].oscillator_on
    assert {device for device, _, _ in writes} == {PHY}


@pytest.mark.parametrize(
    ("firmware", "left"),
    [
        ("v0.39", AS_RELEASE_0_4_LEFT_IT),
        ("v0.38", [(GATES[1], "polarity", "1"), (GATES[2], "polarity", "1"), ON, OFF]),
        ("v0.39", [(GATES[2], "polarity", "1"), ON, OFF]),  # only the captures
        ("v0.39", [ON, OFF]),  # and every attribute reads as on a fresh radio
    ],
)
def test_a_closed_gate_is_named_by_the_doctor_and_by_a_run_and_no_antenna_is_blamed(plutos, firmware, left):
    servers = plutos(VALUES, firmware=firmware)
    leave(servers, 1, *left)
    writes, path = watch_writes(servers), write(nodes=servers.nodes(), protocol="exact")
    status, findings, radios = findings_of(path)
    assert (status, list(findings), findings["blocked"]["nodes"]) == (3, ["blocked"], ["b"])
    assert [radio["self_test"] for radio in radios.values()] == ["passed", "blocked", "passed"]
    run = cli("run", path)
    assert run.returncode != 0 and "antenna" not in run.stderr
    for text in (findings["blocked"]["text"], run.stderr):
        assert "timing engine" in text and "Plug the Pluto in anew" in text
    assert ENGINE not in {device for device, _, _ in writes} and servers.silent()


def test_an_engine_that_was_used_and_left_open_is_no_obstacle(plutos):
    servers = plutos(VALUES, firmware="v0.38")
    leave(servers, 1, *AS_RELEASE_0_4_LEFT_IT)
    (result,) = otamax.run_bench(scenario(servers.nodes(), protocol="exact"))
    assert (result.status, result.warnings) == ("agreed", [])


@pytest.mark.parametrize("blocked", [1, 2])
def test_a_gate_that_closes_between_two_questions_is_found_after_the_next(plutos, blocked):
    servers = plutos(VALUES)
    with otamax.connect(scenario(servers.nodes(), protocol="exact", attempts=1), level="bench") as network:
        assert network.ask().status == "agreed"
        leave(servers, blocked, *AS_RELEASE_0_4_LEFT_IT)
        warnings = network.ask().warnings
    assert warnings[-1].startswith(
        f"The radio of {'abc'[blocked]} is blocked: its samples never leave the FPGA"
    )


def test_a_holder_whose_value_went_nowhere_is_tested_though_no_setting_has_changed(plutos):
    servers = plutos(VALUES)
    with otamax.connect(scenario(servers.nodes(), rounds=12), level="bench") as network:
        servers.devices[1].engine.switch(True, ("0", "1", "0"))
        servers.devices[1].engine.switch(False, ())
        assert network.ask().warnings[-1].startswith("The radio of b is blocked")


@pytest.mark.parametrize(
    ("refused", "verdict", "said"),
    [({}, "passed", "passed"), ({"loopback": Linux.EACCES}, "inconclusive", "was inc")],
)
def test_a_missing_antenna_is_told_from_a_blocked_sender_and_no_verdict_stops_a_run(
    plutos, refused, verdict, said
):
    edges = [["b", "a"], ["b", "c"], ["c", "b"]]
    servers = plutos(VALUES, topology={"edges": edges, "directed": True})
    servers.devices[0].faults.refused |= refused
    _, findings, radios = findings_of(write(nodes=servers.nodes()))
    assert radios["a"]["self_test"] == verdict and "blocked" not in findings
    assert findings["dead-transmitter"]["advice"].startswith(f"Its self-test {said}")
    for result in otamax.run_bench(scenario(servers.nodes(), protocol="async"), trials=2):
        assert (result.status, result.lost) == ("agreed", [])
        assert any(f"Nobody heard a in the survey. Its self-test {said}" in text for text in result.warnings)


def test_the_self_test_radiates_nothing_and_leaves_all_as_it_was(linked):  # noqa: F811
    a, b, device = linked
    a.transmit(TONE)
    push, pushed_at = device.push, []
    device.push = lambda data: (
        pushed_at.append((device.oscillator_on, device.attributes.number(TX, "hardwaregain"))),
        push(data),
    )
    assert a.self_test().verdict == "passed" and pushed_at == [(False, -89.75)] and not a.read_back()
    a.transmit(TONE)
    assert holds_the_tone(b.capture(4096)) and device.attributes.read((PHY, "DEBUG"), "loopback") == "0"


def test_a_loopback_that_returns_nothing_is_inconclusive_without_an_underflow(linked, monkeypatch):  # noqa: F811
    a, _, device = linked
    monkeypatch.setattr(type(device), "_looped", False)
    assert a.self_test().verdict == "inconclusive"


@pytest.mark.parametrize("verb", ["OPEN", "WRITEBUF", "READBUF"])
def test_a_self_test_that_breaks_off_is_inconclusive_and_leaves_no_loopback_behind(linked, verb):  # noqa: F811
    a, b, device = linked
    device.faults.fail_next(verb, Linux.EIO, times=4)
    assert a.self_test().verdict == "inconclusive"
    a.silence()
    assert device.attributes.read((PHY, "DEBUG"), "loopback") == "0"
    b.transmit(TONE)
    assert holds_the_tone(a.capture(4096)) and not a.read_back()


def test_a_listener_in_half_duplex_powers_down_since_its_carrier_leaks_at_any_gain(linked):  # noqa: F811
    a, _, device = linked
    a.transmit(None)
    assert device.oscillator_on
    a.set_tx_gain(-89.75)
    a.transmit(None)
    assert not device.oscillator_on


def test_a_frame_stops_on_a_kernel_whose_destroyed_buffers_play_on(plutos):
    servers = plutos(channel={"fading": "none", "snr_db": 30, "self_interference_db": 0})
    servers.devices[0].attributes = Attributes(Mode(plays_on=True))
    with closing(open_radio(servers.uris[0], "")) as radio:
        radio.configure(RadioSettings())
        radio.adjust(915e6, 40)
        for stop in (lambda: None, radio.silence):
            radio.transmit(TONE)
            assert holds_the_tone(radio.capture(4096))
            stop()
            radio.transmit(None)
            assert not holds_the_tone(radio.capture(4096))


def test_a_buffer_that_is_slow_to_be_freed_is_waited_for_and_another_programs_is_named(linked):  # noqa: F811
    a, b, device = linked
    device.faults.freeing_s = 0.2
    for _ in range(2):
        a.transmit(TONE)
    assert holds_the_tone(b.capture(4096)) and device.faults.requests["OPEN"] > 2 and a.driver.retries == 0
    device.faults.fail_next("OPEN", Linux.EBUSY, times=1000)
    with pytest.raises(RadioError, match="Another program uses this radio"):
        a.transmit(TONE)


@pytest.mark.parametrize("protocol", ["async", "finite-time"])
def test_a_radio_that_freezes_for_three_seconds_loses_no_node(plutos, protocol):
    servers = plutos(VALUES)
    actions = {(0, 3): lambda: servers.devices[2].faults.freeze(3)}
    (result,) = control(scenario(servers.nodes(), protocol=protocol, tolerance=0.6), Local(), 1, actions)
    assert (result.status, result.lost) == ("agreed", [])


@pytest.mark.parametrize("name", ["filter_fir_config", "voltage_filter_fir_en"])
@pytest.mark.parametrize("code", [Linux.EINVAL, Linux.EACCES])
def test_a_refused_filter_is_named_and_the_rate_that_is_advised_works(plutos, name, code):
    servers = plutos()
    servers.devices[0].faults.refused[name] = code
    with pytest.raises(RefusedError, match=r"refuses the FIR filter.*2\.1 MHz"):
        send_once(servers.uris[0])
    assert send_once(servers.uris[0], RadioSettings(sample_rate_hz=2.1e6))["sample_rate"] == 2.1e6


@pytest.mark.parametrize("code", [Linux.EAGAIN, Linux.EIO, Linux.EINVAL])
def test_a_failed_read_of_the_gain_is_tried_again_and_then_named(linked, code):  # noqa: F811
    a, _, device = linked
    device.faults.fail_next("READ", code)
    a.adjust(915e6, 41)
    device.faults.unreadable["hardwaregain"] = code
    with pytest.raises(RadioError, match="answers, but fails to read its gain") as failure:
        a.adjust(915e6, 42)
    assert "link" not in str(failure.value) and "cable" not in str(failure.value)


def test_what_analog_devices_own_example_leaves_is_refused_before_a_round(plutos):
    servers = plutos()
    leave(servers, 0, *((gate, "enable", "1") for gate in GATES), ON, OFF)
    with (
        closing(open_radio(servers.uris[0], "")) as radio,
        pytest.raises(BlockedError, match="timing engine"),
    ):
        radio.configure(RadioSettings())


def test_an_oscillator_that_was_external_is_tuned_again_before_any_tone(plutos):
    servers = plutos()
    leave(servers, 0, (TX_LO, "external", "1"))
    device, write_attribute = servers.devices[0], servers.devices[0].write

    def back_to_the_old_frequency(place, name, text):
        write_attribute(place, name, text)
        if name == "external":
            device.attributes.write(place, "frequency", "960000000")

    device.write = back_to_the_old_frequency
    send_once(servers.uris[0])
    assert {round(emission.frequency_hz, -3) for emission in device.emissions} == {915e6}


@pytest.mark.parametrize(("mhz", "warns"), [(868.5, True), (866.5, False)])
def test_a_carrier_whose_calibration_tones_may_leave_the_band_gets_a_warning(plutos, mhz, warns):
    radio = {"frequency_hz": mhz * 1e6}
    (result,) = otamax.run_bench(scenario(plutos(VALUES, radio=radio).nodes(), protocol="exact", radio=radio))
    assert any("calibration tones" in warning for warning in result.warnings) == warns
