"""What differs by system. `.ci/wine` runs these on Windows' Python too."""

import json
import signal
import socket
import sys
from pathlib import Path

import psutil
import pytest

import otamax
from otamax import files
from otamax.engine.threads import cores
from otamax.studies.pool import processes as pool_of
from sdr_node.errors import NodeError
from sdr_node.values.sensor import Sensor
from tests.support import PATIENCE_S, cli, json_lines, read_until, scenario, survivors, write

pytestmark = pytest.mark.portable

NAMES = {"Küche": 21.4, "温室": 27.6, "c": 19.2}


def test_files_are_the_same_bytes_everywhere():
    files.append(Path("a"), b"\n\x1a\n")
    files.replace(Path("b"), "温\n")
    files.create(Path("c"), "温\n")
    assert [Path(name).read_bytes() for name in "abc"] == [b"\n\x1a\n", *["温\n".encode()] * 2]


@pytest.mark.usefixtures("draft")
def test_a_bench_with_a_live_page_leaves_a_record_that_replays_and_reports():
    done = cli("run", write(nodes=NAMES), "--protocol=exact", "--live", "--record-iq", "--out=run", "--json")
    assert done.returncode == 0 and "Live page" in done.stderr
    assert not any(b"\r" in path.read_bytes() for path in Path("run").glob("*.*"))
    assert cli("replay", "run").returncode == cli("report", "run").returncode == 0
    assert "温室" in Path("run/report/report.html").read_text("utf-8")


def test_a_missing_argument_is_a_usage_error():
    done = cli("simulate")
    assert done.returncode == 2 and "Missing argument" in done.stderr


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "is in use" in cli("controller", write(), f"--bind=tcp://127.0.0.1:{port}").stderr
        assert "--live-port" in cli("run", write(), "--live", f"--live-port={port}").stderr


@pytest.mark.cold
def test_a_bench_that_is_killed_powers_down_and_leaves_no_process(processes):
    run = processes.start(
        "otamax", "run", write(), "--protocol=exact", "--trials=9999", "--json", "--out=run"
    )
    read_until(run.stdout, "agreed")
    started = psutil.Process(run.pid).children(recursive=True)
    run.kill()
    assert len(started) >= 4 and not survivors(started, PATIENCE_S)
    assert "oscillators on" not in Path("run/logs/channel.log").read_text()


@pytest.mark.cold
def test_a_sweep_works_on_all_cores_and_no_worker_outlives_it(processes):
    sweep = processes.start("otamax", "sweep", write(), "--vary=seed=1,2", "--trials=9999", "--out=sweep")
    journal = Path("sweep/trials.csv")
    while not journal.exists() or journal.read_bytes().count(b"\n") < 4:
        assert psutil.wait_procs([psutil.Process(sweep.pid)], 0.1)[1], "the sweep ended"
    started = psutil.Process(sweep.pid).children(recursive=True)
    sweep.kill()
    assert len(started) >= cores() or cores() == 1
    assert not survivors(started, PATIENCE_S)


def test_workers_leave_ctrl_c_to_their_parent():
    with pool_of(1) as (pool, _):
        assert pool.submit(signal.getsignal, signal.SIGINT).result() == signal.SIG_IGN


def test_a_comparison_ends():
    done = cli("compare", write(), "--trials=2", "--level=ideal")
    assert done.returncode == 0 and "tdma" in done.stdout


def test_a_question_is_answered_by_node_processes():
    with otamax.connect(scenario(resolution=0.1, protocol="exact"), level="bench") as network:
        assert network.ask({"a": 20, "b": 31.5, "c": 16}).final["c"] == pytest.approx(31.5)


def test_nodes_with_no_controller_agree(processes):
    path = write(nodes={"a": 21, "b": 27}, resolution=1)
    uris = processes.channel(path)
    nodes = {
        name: processes.start("otamax", "node", path, f"--name={name}", f"--radio={uri}", "--for=600")
        for name, uri in uris.items()
    }
    assert json.loads(read_until(nodes["a"].stdout, '"result": 27'))["node"] == "a"


def test_keys_let_nodes_in(processes):
    path = write(nodes={"a": 21, "b": 27}, protocol="exact", resolution=1)
    assert cli("keys", path, "--out=keys").returncode == 0
    controller = processes.start(
        "otamax", "controller", path, "--bind=tcp://127.0.0.1:*", "--keys=keys", "--json"
    )
    address = read_until(controller.stderr, "Waiting for").split()[-1]
    for name, uri in processes.channel(path).items():
        processes.node(name, uri, address, "--keys=keys")
    assert json_lines(controller.communicate(timeout=PATIENCE_S)[0])[0]["status"] == "agreed"


def test_a_sensor_is_a_file_or_a_command(monkeypatch):
    Path("value.txt").write_bytes("21.5\r\n".encode("utf-16"))
    assert Sensor("value.txt").read() == 21.5
    monkeypatch.setattr("sdr_node.values.sensor.COMMAND_TIMEOUT_S", PATIENCE_S)
    assert Sensor(f'cmd:"{sys.executable}" -c "print(7)"').read() == 7
    monkeypatch.setattr("sdr_node.values.sensor.COMMAND_TIMEOUT_S", 0.1)
    with pytest.raises(NodeError, match="took more than"):
        Sensor(f'cmd:"{sys.executable}" -c "import threading; threading.Event().wait()"').read()
