"""Whole runs through pyadi-iio."""

import errno
import json
import signal
from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax.bench.first_scenario import uris_on_usb
from sdr_node.radios.pluto import libiio
from tests.support import PATIENCE_S, VALUES, cli, free_port, processes_in, survivors, write

pytestmark = pytest.mark.pluto


@pytest.mark.parametrize(
    ("settings", "works"),
    [
        ({"channel": {"self_interference_db": 30}}, True),
        ({"channel": {"fading": "static", "link_spread_db": 20}, "radio": {"frequency": "2.4 GHz"}}, True),
        ({"frame": {"samples": 1024}}, True),
        ({"frame": {"samples": 2048}, "radio": {"duplex": "half"}}, True),
        ({"calibrate": False}, False),
    ],
)
def test_six_virtual_plutos_with_poor_crystals_need_their_calibration(settings, works):
    plan = otamax.load_scenario(write(nodes=6, channel={"clock_ppm": 25}), **settings)
    (result,) = otamax.run_bench(plan, radios="virtual-pluto")
    assert (result.error < 0.03 * 20) == works and result.radios == "virtual-pluto"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.usefixtures("draft")
def test_a_signal_leaves_every_radio_silent_and_a_record_with_every_round(
    plutos, processes, tmp_path, number
):
    servers = plutos(VALUES)
    run = processes.start(
        "otamax", "run", write(nodes=servers.nodes(), rounds=10**6), "--out", "run", "--record-iq"
    )
    servers.wait_for(lambda: servers.frames >= 45)
    run.send_signal(number)
    assert run.wait(PATIENCE_S) in (128 + number, -signal.SIGKILL) and "Traceback" not in run.stderr.read()
    assert not survivors(processes_in(tmp_path), PATIENCE_S * (number == signal.SIGKILL))
    assert servers.silent()
    states = otamax.load_record("run").array("x")
    assert len(states) > 10 and np.isfinite(states).all()
    if number == signal.SIGKILL:
        assert "unfinished" in (tmp_path / cli("report", "run").stdout.strip()).read_text()
        assert json.loads(cli("replay", "run", "--json").stdout)["replay_difference"] == 0


def test_silence_powers_down_what_it_can_reach_and_names_the_rest(plutos):
    servers = plutos(VALUES)
    gone = f"ip:127.0.0.1:{free_port()}"
    done = cli("silence", write(nodes={"z": {"radio": gone}} | servers.nodes()))
    assert done.returncode == 3 and gone in done.stdout and servers.silent()


def test_a_rehearsal_leaves_the_named_radios_alone(plutos):
    servers = plutos(VALUES)
    done = cli("run", write(nodes=servers.nodes(), protocol="exact"), "--radios", "sim", "--json")
    assert json.loads(done.stdout)["radios"] == "sim" and servers.frames == 0


def test_two_nodes_on_one_radio_stop_a_run_before_it_transmits(plutos):
    servers = plutos(VALUES)
    nodes = servers.nodes()
    nodes["c"]["radio"] = servers.uris[0]
    done = cli("run", write(nodes=nodes))
    assert done.returncode == 2 and '"a" and "c" use the same radio' in done.stderr and servers.loads == 0


def examine(path, *flags):
    done = cli("doctor", path, "--json", *flags)
    found = json.loads(done.stdout)
    assert all(finding["advice"] for finding in found["findings"])
    return done.returncode, {finding["kind"]: finding["nodes"] for finding in found["findings"]}, found


def test_the_doctor_measures_clocks_self_interference_and_hops(plutos):
    servers = plutos(VALUES, topology="line", channel={"clock_ppm": 25, "fading": "none"})
    status, findings, found = examine(write(nodes=servers.nodes()))
    crystals = 1e6 * servers.medium._radios.clock_error(0)
    assert (status, findings, found["hops"], found["link_snr_db"]["a"]["c"]) == (0, {}, 2, None)
    assert [radio["clock_ppm"] for radio in found["radios"].values()] == pytest.approx(
        crystals - crystals.mean(), abs=0.1
    )
    assert found["radios"]["a"]["self_interference_db"] == pytest.approx(20, abs=1) and servers.silent()


def test_the_printed_matrix_has_senders_in_rows_and_the_json_receivers(plutos):
    edges = [["a", "b", 10], ["b", "a", -10]]
    servers = plutos(
        {"a": 20, "b": 30}, topology={"edges": edges, "directed": True}, channel={"fading": "none"}
    )
    path = write(nodes=servers.nodes())
    heard = examine(path)[2]["link_snr_db"]
    rows = [line.split() for line in cli("doctor", path).stdout.partition("rows send")[2].splitlines()]
    from_a, from_b = (next(row for row in rows if row[:1] == [name] and len(row) == 3) for name in "ab")
    assert heard["b"]["a"] > heard["a"]["b"] + 10 and float(from_a[2]) > float(from_b[1]) + 10


def test_the_doctor_catches_a_shared_and_a_missing_radio(plutos):
    nodes = plutos(VALUES).nodes()
    nodes |= {"twin": nodes["a"], "gone": {"radio": f"ip:127.0.0.1:{free_port()}"}}
    assert examine(write(nodes=nodes))[:2] == (3, {"shared-radio": ["a", "twin"], "unreachable": ["gone"]})


@pytest.mark.parametrize(
    ("settings", "kind", "nodes"),
    [
        ({"topology": {"edges": ["ba", "bc", "cb"]}}, "dead-transmitter", ["a"]),
        ({"topology": {"edges": ["ab", "ba", "ca"]}}, "deaf-receiver", ["c"]),
        (
            {"channel": {"interference": [{"kind": "tone", "power_db": -20, "offset_hz": 2e5}]}},
            "occupied-band",
            list("abc"),
        ),
        ({"channel": {"interference": [{"kind": "bursts"}]}}, "occupied-band", list("abc")),
        ({"radio": {"rx_gain_db": 70}}, "clipping", list("abc")),
    ],
)
def test_the_doctor_catches_a_fault(settings, kind, nodes):
    if "topology" in settings:
        settings = {
            "topology": {"edges": [list(edge) for edge in settings["topology"]["edges"]], "directed": True}
        }
    status, findings, _ = examine(
        write(**settings), "--radios", "virtual-pluto", "--set", "channel.clock_ppm=25"
    )
    assert status == 3 and findings[kind] == nodes
    assert set(findings) <= {kind, "not-connected", "weak-links"}


def test_init_doctor_run_is_all_it_takes_and_no_file_is_overwritten(plutos):
    servers = plutos(VALUES, channel={"fading": "none", "clock_ppm": 25})
    assert cli("init", *(f"--radio={uri}" for uri in servers.uris)).returncode == 0
    assert not any(device.emissions for device in servers.devices) and servers.silent()
    written = Path("bench.yaml").read_text()
    again = cli("init", *servers.uris[:2])
    assert again.returncode == 2 and "exists" in again.stderr and Path("bench.yaml").read_text() == written
    examined = cli("doctor", "bench.yaml", "--report", "report.json")
    assert examined.returncode == 0 and "A round takes about" in examined.stdout
    report = json.loads(Path("report.json").read_text())
    radio = report["radios"]["b"]
    assert "simulated" in report["origin"] and report["software"]["pyadi-iio"] and radio["versions"]["libiio"]
    assert (radio["settings"]["tx_hardwaregain_chan0"], radio["settings"]["sample_rate"]) == (-30, 1e6)
    assert len(radio["capture"]["q"]) == 4096 and 50 < np.std(radio["capture"]["i"]) < 500
    assert 0 < radio["capture_ms"] < report["round"]["total_ms"]
    assert cli("doctor", "bench.yaml", "--report", "report.json").returncode == 2
    assert cli("run", "bench.yaml").returncode == 0


def test_init_names_radios_on_usb_by_serial_number_where_they_have_their_own(monkeypatch):
    serials, warned = {"usb:1.4.5": "10447a", "usb:1.5.5": "", "usb:1.6.5": "ff", "usb:1.7.5": "ff"}, []
    listed = {uri: f"0456:b673 (PlutoSDR), serial={serial}" for uri, serial in serials.items()}
    monkeypatch.setattr(libiio, "scan_usb", lambda iio: listed | {"usb:1.8.5": "0456:b672 (M2k), serial=1"})
    assert uris_on_usb(warned.append) == ["serial:10447a", "usb:1.5.5", "usb:1.6.5", "usb:1.7.5"]
    assert len(warned) == 3
    monkeypatch.setattr(libiio, "scan_usb", lambda iio: {})
    with pytest.raises(otamax.BenchError, match="No Pluto is on USB"):
        uris_on_usb(print)


def test_the_doctor_reports_a_radio_that_drops_out(plutos):
    servers = plutos(VALUES)
    servers.devices[1].faults.fail_next("READBUF", errno.ECONNRESET, times=100)
    assert examine(write(nodes=servers.nodes()), "--report", "r.json")[:2] == (3, {"dropped-out": ["b"]})
    assert json.loads(Path("r.json").read_text())["radios"]["b"]["settings"] and servers.silent()
