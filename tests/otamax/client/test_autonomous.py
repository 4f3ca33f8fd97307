"""`async` on node processes: under a controller that nobody waits for, and with none at all."""

import json
import signal
import threading

import pytest

import otamax
from otamax.bench.run import Local
from tests.support import PATIENCE_S, VALUES, child, cli, control, json_lines, read_until, scenario, write


def start(processes, path, name, uri, *flags):
    return processes.start("otamax", "node", path, f"--name={name}", f"--radio={uri}", "--for=110", *flags)


@pytest.mark.usefixtures("draft")
def test_a_bench_agrees_records_and_replays():
    plan = scenario(protocol="async", resolution=0.1, rounds=15, topology="line")
    results = otamax.run_bench(plan, trials=2, out="run", record_iq=True)
    assert [(r.status, r.frames, r.final["a"]) for r in results] == [("agreed", 15, 27.6)] * 2
    assert [line["replay_difference"] for line in json_lines(cli("replay", "run", "--json").stdout)] == [0, 0]
    assert cli("report", "run").returncode == 0


def test_a_run_at_a_slow_pace_replays():
    (result,) = otamax.simulate(scenario(protocol="async", pace=0.4, rounds=8), out="run", record_iq=True)
    line = json.loads(cli("replay", "run", "--json").stdout)
    assert (line["departs_at"], line["frames"]) == (None, result.frames)


@pytest.mark.pluto
def test_nodes_wait_neither_for_the_controller_nor_for_each_other(plutos):
    servers, went_on = plutos(VALUES), threading.Event()

    def hold_everyone_else_up():
        child("--name=c").suspend()
        before = servers.frames
        servers.wait_for(lambda: servers.frames >= before + 5)  # while the controller stands in this call
        child("--name=c").resume()
        went_on.set()

    plan = scenario(servers.nodes(), protocol="async", rounds=60)
    (result,) = control(plan, Local(), 1, {(0, 1): hold_everyone_else_up})
    assert went_on.is_set() and (result.status, result.lost) == ("agreed", []) and servers.silent()


@pytest.mark.pluto
def test_autonomous_nodes_find_each_others_carrier_and_one_that_is_killed_catches_up(plutos, processes):
    servers = plutos(VALUES, topology="line", channel={"clock_ppm": 25})
    path, uris = (
        write(nodes={"a": 21.4, "b": 16, "c": 27.6}, resolution=0.1),
        dict(zip("abc", servers.uris, strict=True)),
    )
    nodes = {name: start(processes, path, name, uris[name]) for name in "cab"}
    assert json.loads(nodes["a"].stdout.readline())["result"] == 21.4
    read_until(nodes["a"].stdout, '"result": 27.6')
    nodes["a"].kill()
    nodes["a"].wait()
    nodes["a"] = start(processes, path, "a", uris["a"], "--value=17")
    read_until(nodes["a"].stdout, '"result": 27.6')
    for node in nodes.values():
        node.send_signal(signal.SIGTERM)
        last = json_lines(node.stdout.read())[-1]
        assert (node.wait(PATIENCE_S), last["result"], last["final"]) == (143, 27.6, True)
    assert servers.silent() and all(
        abs(e.frequency_hz - 915e6) < 1e5 for d in servers.devices for e in d.emissions
    )


def test_two_experiments_on_one_frequency_keep_to_their_own_values(processes):
    path = write(nodes={"a": 16, "b": 20, "c": 25, "d": 30}, resolution=0.1)
    uris = processes.channel(path)
    nodes = {
        name: start(processes, path, name, uris[name], f"--seed={1 + (name in 'cd')}") for name in "dcba"
    }
    read_until(nodes["c"].stdout, '"result": 30.0')
    read_until(nodes["a"].stdout, '"result": 20.0')
    late = cli("node", path, "--name=e", "--radio=sim:127.0.0.1:1", "--for=1", "--value=18")
    assert late.returncode == 3 and "no answer" in late.stderr  # meanwhile, the others went on hearing both
    for name, result in (("a", 20), ("b", 20), ("c", 30)):
        nodes[name].terminate()
        assert json_lines(nodes[name].stdout.read())[-1]["result"] == result


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--name=a"], "--for"),
        (["--name=a", "--for=0"], "above 0"),
        (["--name=z", "--for=1"], 'no node "z"'),
        (["--name=a", "--for=1", "--value=99"], "outside range"),
        (["--name=a", "--for=1", "--set=radio.tx_gain_db=-5"], "above this node's limit"),
        (["--name=a", "--for=1", "--set=radio.frequency_hz=433e6"], "outside this node's bands"),
    ],
)
def test_an_autonomous_node_refuses_before_it_opens_its_radio(flags, complaint):
    done = cli("node", write(), "--radio=sim:127.0.0.1:1", *flags)
    assert done.returncode == 2 and complaint in done.stderr
