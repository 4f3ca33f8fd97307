"""Nodes that leave or never come, callers that take their time, and a doctor whose nodes are elsewhere."""

import ctypes
import json
import re
import signal
import time
from pathlib import Path

import pytest

import otamax
from sdr_node.runtime.commanded import messages
from tests.support import PATIENCE_S, VALUES, cli, free_address, scenario, write


def start_nodes(processes, uris, address, *arguments):
    return {name: processes.node(name, uri, address, *arguments) for name, uri in uris.items()}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_node_that_ends_cleanly_is_not_waited_for(processes, number):
    address, plan = free_address(), scenario(protocol="exact", timeout_s=3600)
    nodes = start_nodes(processes, processes.channel(write()), address)
    with otamax.connect(plan, bind=address) as network:
        assert network.ask(VALUES).lost == []
        nodes["c"].send_signal(number)
        assert nodes["c"].wait(PATIENCE_S) == 0
        for result in (network.ask(VALUES), network.ask(VALUES)):
            assert result.accepted == ["a", "b"] and "has left" in result.lost[0]["reason"]


def test_when_one_node_never_joins_the_others_are_not_lost(processes):
    address, uris = free_address(), processes.channel(write())
    late = uris.pop("c")
    start_nodes(processes, uris, address)
    with otamax.connect(scenario(protocol="exact"), bind=address, wait_s=8, out="run") as network:
        with pytest.raises(otamax.BenchError, match=r"^c did not join"):
            network.ask(VALUES)
        processes.node("c", late, address)
        assert network.ask(VALUES).accepted == ["a", "b", "c"]
    first = otamax.load_record("run").results[0]
    assert [loss["node"] for loss in first.lost] == ["c"] and len(first.warnings) == 1


@pytest.mark.pluto
def test_a_caller_that_only_reports_positions_does_not_keep_the_transmitters_on(plutos):
    servers = plutos(VALUES)
    nodes = {name: node | {"x": 0, "y": 0} for name, node in servers.nodes().items()}
    with otamax.connect(scenario(nodes), level="bench") as network:
        trial = network.start()
        trial.step()
        deadline_s = time.monotonic() + PATIENCE_S
        while not servers.silent() and time.monotonic() < deadline_s:
            network.move({"a": (1, 0)})
        assert servers.silent() and trial.step().number == 2


@pytest.mark.parametrize("protocol", ["finite-time", "async"])
def test_a_caller_that_holds_pythons_lock_keeps_its_nodes(protocol):
    with otamax.connect(scenario(protocol=protocol, rounds=30), radios="sim", out="run") as network:
        trial = network.start()
        trial.step()
        ctypes.PyDLL(None).sleep(int(messages.WATCHDOG_S) + 2)  # a call that does not let go of the lock
        while not trial.done:
            trial.step()
    assert (trial.result().status, trial.result().lost) == ("agreed", [])
    assert "lost the controller" in Path("run/logs/000-a.log").read_text()


@pytest.mark.pluto
@pytest.mark.usefixtures("draft")
def test_the_doctor_examines_nodes_that_are_started_by_hand_and_a_run_follows(plutos, processes):
    servers, address = plutos(VALUES, topology="line", channel={"fading": "none"}), free_address()
    path = write(protocol="exact")
    assert cli("keys", path).returncode == 0
    start_nodes(processes, dict(zip(VALUES, servers.uris, strict=True)), address, "--keys=keys")
    link = ("--bind", address, "--keys", "keys")
    done = cli("doctor", path, *link, "--json", "--report", "r.json", "--save", "twin.yaml")
    found, report = json.loads(done.stdout), json.loads(Path("r.json").read_text())
    assert (done.returncode, found["findings"], found["hops"]) == (0, [], 2) and servers.silent()
    assert [(radio["uri"], radio["self_test"]) for radio in found["radios"].values()] == [
        (uri, "passed") for uri in servers.uris
    ]
    assert found["round"]["air_ms"] == 1.02  # the frame of `exact`
    assert found["round"]["rounds_per_s"] == pytest.approx(1e3 / found["round"]["total_ms"], rel=0.01)
    assert len(report["radios"]["c"]["capture"]["i"]) == 1024 and otamax.load_scenario("twin.yaml")

    assert cli("controller", path, *link, "--out", "run").returncode == 0
    page = Path(cli("report", "run").stdout.strip()).read_text(encoding="utf-8")
    rows = re.findall(
        r"<tr><td>(\w)</td><td>(.*?)</td><td>(.*?)</td><td>(.*?)</td></tr>", page.split('"links"')[1]
    )
    assert [(name, *(cell == "–" for cell in cells)) for name, *cells in rows] == [
        ("a", True, False, True),
        ("b", False, True, False),
        ("c", True, False, True),
    ]
    assert float(rows[0][2]) == pytest.approx(found["link_snr_db"]["b"]["a"], abs=1)
    times_s = otamax.load_record("run").array("time_s")[:, 0]
    rate = (len(times_s) - 1) / (times_s[-1] - times_s[0])
    assert f'id="rate">{rate:.1f}<' in page


def test_the_doctor_names_a_node_that_does_not_come_and_examines_the_rest(processes):
    address, uris = free_address(), processes.channel(path := write())
    del uris["c"]
    start_nodes(processes, uris, address)
    done = cli("doctor", path, "--bind", address, "--wait", "6", "--json")
    found = json.loads(done.stdout)
    assert done.returncode == 3 and [(f["kind"], f["nodes"]) for f in found["findings"]] == [
        ("unreachable", ["c"])
    ]
    assert found["link_snr_db"]["a"]["b"] > 10
    assert cli("doctor", path, "--bind", address, "--radios", "sim").returncode == 2


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize(("protocol", "air_ms"), [("tdma", 0.51), ("follow", 1.02), ("nowhere:P", 16.38)])
def test_the_doctor_times_the_frame_of_the_scenarios_protocol(protocol, air_ms, duplex):
    found = json.loads(cli("doctor", write(protocol=protocol, radio={"duplex": duplex}), "--json").stdout)
    assert found["round"]["air_ms"] == air_ms and all(
        radio["load_ms"] > 0 for radio in found["radios"].values()
    )
    assert [finding["kind"] for finding in found["findings"]] == (["protocol"] if ":" in protocol else [])
