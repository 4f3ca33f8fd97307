"""Later stock firmware, tezuka's, and what radar and amateur programs leave behind."""

import json
from contextlib import closing

import pytest

import otamax
from channel_sim.servers.pluto.attributes import Attributes
from channel_sim.servers.pluto.context import TX_LO
from channel_sim.servers.pluto.errors import Linux
from channel_sim.servers.pluto.firmware import ADC, PHY, Mode
from sdr_node.config.settings import RadioSettings
from sdr_node.errors import NodeError, RefusedError
from sdr_node.radios import open_radio
from tests.sdr_node.radios.test_owners_plutos import leave, send_once
from tests.sdr_node.radios.test_pluto_faults import TONE
from tests.support import VALUES, cli, scenario, write

pytestmark = pytest.mark.pluto


def flashed(servers, mode, serial=None):
    for device in servers.devices:
        device.attributes, device.serial = Attributes(mode), serial or device.serial
    return servers


@pytest.mark.parametrize("lost_its_link", [False, True])
def test_a_radio_that_came_back_on_while_it_was_silent_is_powered_down_as_it_is_closed(plutos, lost_its_link):
    servers = plutos()
    with closing(open_radio(servers.uris[0], "")) as radio:
        radio.configure(RadioSettings())
        servers.devices[0].faults.fail_next("WRITE", times=lost_its_link)
        radio.silence()
        leave(servers, 0, (TX_LO, "powerdown", "0"))
    assert not servers.devices[0].oscillator_on


def test_a_chip_in_tdd_mode_is_named_with_the_cure_before_anything_is_sent(plutos):
    servers = flashed(plutos(), Mode(tdd=True))
    with pytest.raises(NodeError, match=r"TDD mode.*Plug the Pluto in anew"):
        send_once(servers.uris[0])
    assert not servers.devices[0].emissions and servers.devices[0].attributes.number(TX_LO, "powerdown") == 1


def test_radios_with_no_tone_generators_and_one_serial_number_run(plutos):
    servers = flashed(plutos(VALUES), Mode(tones=False), "tezukafw")
    (result,) = otamax.run_bench(scenario(servers.nodes(), protocol="exact"))
    assert result.status == "agreed" and cli("doctor", write(nodes=servers.nodes())).returncode == 0


def test_one_of_them_under_two_names_is_still_caught(plutos):
    servers = flashed(plutos(VALUES), Mode(tones=False), "tezukafw")
    nodes = servers.nodes()
    nodes["c"]["radio"] = servers.uris[0].replace("127.0.0.1", "localhost")
    done = cli("run", path := write(nodes=nodes))
    assert done.returncode == 2 and '"a" and "c" use the same radio' in done.stderr and servers.loads == 0
    findings = json.loads(cli("doctor", path, "--json").stdout)["findings"]
    assert [finding["nodes"] for finding in findings if finding["kind"] == "shared-radio"] == [["a", "c"]]


def test_radios_that_can_take_no_mark_at_all_count_as_different(plutos):
    servers = flashed(plutos(VALUES), Mode(tones=False), "tezukafw")
    for device in servers.devices:
        device.faults.refused["direct_reg_access"] = Linux.EACCES
    assert otamax.run_bench(scenario(servers.nodes(), protocol="exact"))[0].status == "agreed"


@pytest.mark.parametrize("code", [Linux.EINVAL, Linux.EACCES, Linux.ENODEV, Linux.EOPNOTSUPP])
@pytest.mark.parametrize("name", ["calibscale", "quadrature_tracking_en", "calib_mode"])
def test_an_optional_setting_that_cannot_be_set_is_done_without(plutos, name, code):
    servers = plutos()
    leave(servers, 0, ((ADC, "INPUT", "voltage0"), "calibscale", "0.9"))
    servers.devices[0].faults.refused[name] = code
    assert send_once(servers.uris[0])["tx_powerdown"] == 0


@pytest.mark.parametrize(
    "left", [((PHY, "DEBUG"), "bist_tone", "1 0 0 0"), ((PHY,), "xo_correction", "39993000")]
)
def test_a_test_tone_or_a_wrong_frequency_that_cannot_be_undone_is_not_optional(plutos, left):
    servers = plutos()
    leave(servers, 0, left)
    servers.devices[0].faults.refused[left[1]] = Linux.EINVAL
    with pytest.raises(NodeError, match=left[1]):
        send_once(servers.uris[0])


def test_tx_power_save_switches_the_oscillator_on_after_a_buffer_and_off_without(plutos):
    servers = plutos()
    servers.devices[0].faults.power_save_frames, seen = 1, []
    with closing(open_radio(servers.uris[0], "")) as radio:
        radio.configure(RadioSettings())
        radio.transmit(TONE)
        radio.silence()
        for _ in range(2):
            radio.capture(4096)
            seen.append(servers.devices[0].oscillator_on)
    assert seen == [True, False]


@pytest.mark.parametrize(("mode", "span"), [(Mode(), "325 to 3800 MHz"), (Mode(wide=True), "70 to 6000 MHz")])
def test_a_frequency_that_the_radio_refuses_gets_its_range(plutos, mode, span):
    with pytest.raises(RefusedError, match=f"50 MHz.*{span}"):
        send_once(flashed(plutos(), mode).uris[0], RadioSettings(frequency_hz=50e6))
