"""Processes that die or hang, radios that drop out, and a disk that fills."""

import contextlib
import resource
import signal
import socket

import numpy as np
import pytest

import otamax
from campaigns.faults import run_case
from otamax.bench.run import Local, Remote
from sdr_node.runtime.commanded import messages
from tests.support import VALUES, child, cli, control, free_address, processes_in, read_until, scenario, write


@pytest.mark.parametrize(
    ("number", "reason"), [(signal.SIGKILL, "killed by signal 9"), (signal.SIGSTOP, "no answer within 4 s")]
)
def test_a_lost_node_is_named_and_joins_the_next_trial(number, reason, tmp_path):
    actions = {(0, 3): lambda: child("--name=c").send_signal(number)}
    first, second = control(scenario(rounds=12, timeout_s=4), Local(), 2, actions)
    (loss,) = first.lost
    assert (loss["node"], loss["round"]) == ("c", 4) and reason in loss["reason"]
    assert (first.status, first.rounds, list(first.final)) == ("agreed", 12, ["a", "b"])
    assert (second.status, second.lost, list(second.final)) == ("agreed", [], ["a", "b", "c"])
    assert np.isnan(otamax.load_record(first.record).array("x")[:, 2]).tolist() == [False] * 4 + [True] * 9
    assert not processes_in(tmp_path)


def test_losing_the_holder_of_the_maximum_is_not_agreement():
    (result,) = control(scenario(protocol="tdma"), Local(), 1, {(0, 1): lambda: child("--name=b").kill()})
    assert (result.status, result.true_max) == ("not-agreed", 27.6) and max(result.final.values()) < 22


def test_a_dead_channel_fails_the_bench_and_keeps_the_record(tmp_path):
    with pytest.raises(otamax.BenchError, match="the channel is gone"):
        control(scenario(), Local(), 1, {(0, 2): lambda: child("channel_sim").kill()})
    (result,) = otamax.load_record(next((tmp_path / "runs").iterdir())).results
    assert (result.status, result.rounds) == ("failed", 2) and not processes_in(tmp_path)


@pytest.mark.pluto
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_nodes_that_lose_their_controller_go_silent_and_serve_the_next(plutos, processes, number):
    servers, address, path = plutos(VALUES), free_address(), write()
    nodes = [processes.node(name, uri, address) for name, uri in zip(VALUES, servers.uris, strict=True)]
    controller = processes.start("otamax", "controller", path, "--bind", address, "--rounds", "1000000")
    servers.wait_for(lambda: servers.frames >= 35)
    controller.send_signal(number)
    servers.wait_for(servers.silent)
    assert messages.WATCHDOG_S < 3 and all(read_until(node.stderr, "lost the controller") for node in nodes)
    controller.kill()
    controller.wait()
    assert cli("controller", path, "--bind", address, "--protocol", "exact").returncode == 0


@pytest.mark.pluto
def test_a_radio_that_drops_out_is_reported_and_reconnected(plutos, processes):
    servers, address = plutos(VALUES), free_address()
    for name, uri in zip(VALUES, servers.uris, strict=True):
        processes.node(name, uri, address)

    port = servers._listeners[2]

    def unplug():
        port.verify_request = lambda *_: False
        for connection in list(port.connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def plug_in():
        del port.verify_request

    first, second = control(scenario(rounds=10), Remote(address), 2, {(0, 2): unplug, (0, 9): plug_in})
    assert [loss["node"] for loss in first.lost] == ["c"] and servers.uris[2] in first.lost[0]["reason"]
    assert (second.status, second.lost) == ("agreed", []) and servers.silent()


def test_a_full_disk_is_named_and_leaves_whole_rounds(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = cli("run", write(rounds=1000), "--out", "run", preexec_fn=small_disk)
    assert done.returncode == 3 and "run/rounds.csv: cannot write" in done.stderr
    states = otamax.load_record("run").array("x")
    assert len(states) > 20 and np.isfinite(states).all() and not processes_in(tmp_path)


@pytest.mark.pluto
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.cold
def test_the_fault_campaign_finds_no_breach(seed):
    case, _, _, breaches = run_case(seed)
    assert not breaches, case
