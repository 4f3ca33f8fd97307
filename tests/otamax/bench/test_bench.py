"""A controller with node processes: what they tell each other, and nodes that bring their own values."""

import json
import select
import signal
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zmq

import otamax
from otamax.api import bench_results
from otamax.bench.link import ControlLink
from otamax.bench.run import Local, Remote
from tests.support import (
    PATIENCE_S,
    VALUES,
    cli,
    control,
    free_address,
    json_lines,
    read_until,
    scenario,
    write,
)


def test_no_control_message_holds_another_nodes_state(monkeypatch):
    """Two runs that differ in b's value send a and c the very same orders."""
    send = ControlLink.send

    def orders_with(value):
        orders = {}

        def spy(link, peer, message):
            plain = msgspec.to_builtins(message) | {"ticket": 0}
            if plain["type"] != "Ping":
                orders.setdefault(peer, []).append(plain)
            send(link, peer, message)

        monkeypatch.setattr(ControlLink, "send", spy)
        (result,) = control(scenario(VALUES | {"b": value}, rounds=10), Local())
        assert result.status == "agreed" and result.true_max == value
        return {sent[0]["index"]: sent for sent in orders.values()}

    low, high = orders_with(27.6), orders_with(33.3)
    assert len(low[0]) > 20 and low[0] == high[0] and low[2] == high[2] and low[1] != high[1]
    assert not any(str(value) in json.dumps(low[0]) for value in (VALUES["b"], VALUES["c"]))


@pytest.mark.parametrize("protocol", ["finite-time", "exact"])
def test_node_processes_compute_what_the_simulator_does(protocol):
    plan = scenario(protocol=protocol, rounds=6, channel={"clock_ppm": 25})
    (bench,), (local,) = otamax.run_bench(plan), otamax.simulate(plan)
    assert bench.rounds == local.rounds and bench.final == pytest.approx(local.final, abs=0.2)


def test_nodes_bring_their_own_values_start_first_and_print_results(processes):
    path = write(nodes={"a": None, "b": 16, "c": None}, protocol="exact", resolution=0.1)
    uris, address, sensor = processes.channel(path), free_address(), Path("sensor")
    sensor.write_text("30.5\n")
    value_flags = {"a": ["--value=25"], "b": ["--value-from=cmd:echo 20"], "c": ["--value-from=sensor"]}
    nodes = {name: processes.node(name, uris[name], address, *flags) for name, flags in value_flags.items()}
    results = control(
        otamax.load_scenario(path), Remote(address), 2, {(0, 1): lambda: sensor.write_text("17")}
    )
    assert [(r.status, r.true_max, r.holders) for r in results] == [
        ("agreed", 30.5, ["c"]),
        ("agreed", 25, ["a"]),
    ]
    printed = json_lines(nodes["c"].communicate(timeout=PATIENCE_S)[0])
    assert [(line["value"], line["result"], line["checked"], line["holds_result"]) for line in printed] == [
        (30.5, 30.5, True, True),
        (17, 25, True, False),
    ]
    assert [node.wait(PATIENCE_S) for node in nodes.values()] == [0, 0, 0]


def test_the_controller_may_start_first_and_nodes_may_stay_for_the_next(processes):
    path, address = write(protocol="tdma"), free_address()
    first = processes.start("otamax", "controller", path, "--bind", address, "--json")
    read_until(first.stderr, "Waiting for 3 nodes")
    busy = cli("controller", path, "--bind", address)
    assert busy.returncode == 3 and f"{address} is in use" in busy.stderr
    for name, uri in processes.channel(path).items():
        processes.node(name, uri, address, "--stay")
    assert first.wait(PATIENCE_S) == 0
    assert json.loads(cli("controller", path, "--bind", address, "--json").stdout)["status"] == "agreed"


def test_nodes_that_never_come_are_named():
    done = cli("controller", write(), "--bind", free_address(), "--wait", "0", "--json")
    assert done.returncode == 3 and "a, b, c did not join" in done.stderr
    assert json.loads(done.stdout)["status"] == "failed"


def test_a_duplicate_and_an_unknown_name_are_refused(processes):
    path, address = write(), free_address()
    processes.start("otamax", "controller", path, "--bind", address)
    namesakes = [processes.node("a", processes.channel(path)["a"], address) for _ in range(2)]
    stranger = processes.node(
        "aa", processes.channel(write("other.yaml", {"aa": 20, "b": 20}))["aa"], address
    )
    assert stranger.wait(PATIENCE_S) == 2 and 'no node "aa". Did you mean "a"' in stranger.stderr.read()
    spoken, _, _ = select.select([namesake.stderr for namesake in namesakes], [], [], PATIENCE_S)
    assert read_until(spoken[0], 'another process already runs as "a"')


def test_the_controller_names_a_version_mismatch_and_outlives_junk(processes):
    address = free_address()
    controller = processes.start("otamax", "controller", write(), "--bind", address)
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.rcvtimeo = 0, 1000 * PATIENCE_S
        peer.connect(address)
        rng = np.random.default_rng(1)
        for _ in range(50):
            peer.send_multipart([b"otamax/6 " + rng.bytes(20)] * int(rng.integers(1, 4)))
        peer.send(b"otamax/7 hello")
        assert b"version 7" in peer.recv()
    assert "Install the same otamax release" in read_until(controller.stderr, "version 7")


def test_a_node_that_is_busy_when_the_run_ends_still_exits(processes, monkeypatch):
    address, receive = free_address(), ControlLink.receive
    nodes = [processes.node(name, uri, address) for name, uri in processes.channel(write()).items()]

    def go_on_and_receive(link, wait):
        nodes[0].send_signal(signal.SIGCONT)
        return receive(link, wait)

    for _ in bench_results(scenario(protocol="tdma"), Remote(address), 1, False, None, False, print):
        nodes[0].send_signal(signal.SIGSTOP)
        monkeypatch.setattr(ControlLink, "receive", go_on_and_receive)
    nodes[0].send_signal(signal.SIGCONT)
    assert [node.wait(PATIENCE_S) for node in nodes] == [0, 0, 0]
