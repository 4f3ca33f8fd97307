"""The units, the playbook and the compose file, as far as they run without systemd or a container engine."""

import json
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.support import BIN, PATIENCE_S, ROOT, VALUES, cli, free_address, free_port, write

DEPLOY = ROOT / "deploy"


def run(*words, **options):
    done = subprocess.run(
        words, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=3 * PATIENCE_S, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.systemd
def test_systemd_accepts_the_units():
    for unit in (DEPLOY / "systemd").iterdir():
        Path(unit.name).write_text(unit.read_text().replace("/opt/otamax/bin", str(BIN)))
    assert "otamax" not in run(
        "systemd-analyze",
        "verify",
        "./otamax-controller.service",
        "./otamax-node@a.service",
        "./otamax-async@a.service",
        "./otamax-follow@a.service",
        "./otamax-robot@a.service",
    )


def listing(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*")}


def unit_command(root, unit, key, name=""):
    """A unit's line as systemd would expand it, with its files under `root`."""
    text = (root / "etc/systemd/system" / unit).read_text().replace("%i", name)
    settings = dict(re.findall(r"^(\w+)=-?(.*)$", re.sub(r"(/etc|/opt)/otamax", rf"{root}\g<0>", text), re.M))
    variables = dict(
        line.split("=", 1) for line in Path(settings["EnvironmentFile"]).read_text().splitlines()
    )
    return shlex.split(re.sub(r"\$\{?(\w+)\}?", lambda match: variables[match[1]], settings[key]))


def install(tmp_path, **variables):
    """Run the playbook for a host in a folder. Returns that folder, and its site-packages."""
    root = tmp_path / "host"
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path / "wheels", cwd=ROOT)
    # The host borrows this environment's libraries, but not its otamax, so that nothing is downloaded.
    venv.create(root / "opt/otamax", symlinks=True)
    pip = root / "opt/otamax/bin/pip"  # borrowed too, as installing it takes seconds
    pip.write_text(f'#!/bin/sh\nexec "{pip.with_name("python")}" -m pip "$@"\n')
    pip.chmod(0o755)
    (packages,) = root.glob("opt/otamax/lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    run(BIN / "otamax", "demo", "--copy", "copy")
    host = {
        "ansible_connection": "local",
        "ansible_python_interpreter": sys.executable,
        "otamax_prefix": str(root),
        "otamax_command": str(BIN / "otamax"),
        "otamax_keys": str(tmp_path / "keys"),
        "otamax_wheels": str(tmp_path / "wheels"),
    } | variables
    Path("hosts.yaml").write_text(yaml.safe_dump({"all": {"hosts": {"localhost": host}}}))
    own_files = {
        "ANSIBLE_HOME": str(tmp_path / "ansible"),
        "ANSIBLE_REMOTE_TMP": str(tmp_path / "remote"),
        "ANSIBLE_PIPELINING": "1",
        "LC_ALL": "C.UTF-8",
    }
    run(BIN / "ansible-playbook", "-i", "hosts.yaml", "copy/deploy/playbook.yaml", env=os.environ | own_files)
    return root, packages


@pytest.mark.pluto
def test_the_playbook_installs_a_wheel_whose_units_run_a_bench(plutos, processes, tmp_path):
    servers, address = plutos(VALUES), free_address()
    Path("own").mkdir()
    Path("own/paths.csv").write_text("time_s,name,x,y\n0,a,0,0\n9,a,1,0\n")
    Path("own/plan.yaml").write_text((DEPLOY / "scenario.yaml").read_text() + "motion: paths.csv\n")
    host = {
        "otamax_scenario": str(tmp_path / "own/plan.yaml"),
        "otamax_address": address,
        "otamax_bind": address,
        "otamax_controller": True,
        "otamax_nodes": [
            {"name": name, "radio": uri, "follow_options": "--window 24"}
            for name, uri in zip(VALUES, servers.uris, strict=True)
        ],
    }
    root, packages = install(tmp_path, **host)
    shutil.rmtree("own")
    run(root / "opt/otamax/bin/otamax", "demo", "--copy", "from-the-wheel")
    assert listing("from-the-wheel") == listing("copy") > {"hardware/building.yaml", "deploy/playbook.yaml"}
    assert str(packages) in run(root / "opt/otamax/bin/python", "-c", "import otamax; print(otamax.__file__)")
    assert "Report:" in run(root / "opt/otamax/bin/otamax", "demo")

    nodes = [
        processes.spawn(unit_command(root, "otamax-node@.service", "ExecStart", name)) for name in VALUES
    ]
    controller = unit_command(root, "otamax-controller.service", "ExecStart")
    assert json.loads(run(*controller).splitlines()[0])["final"] == dict.fromkeys(VALUES, 27.6)

    frames = servers.frames
    long_run = processes.spawn([*controller, "--protocol=finite-time", "--rounds=1000000"])
    servers.wait_for(lambda: servers.frames > frames + 35)
    for process in (*nodes, long_run):
        process.kill()
        process.wait()
    assert not servers.silent()
    for name in VALUES:
        run(*unit_command(root, "otamax-node@.service", "ExecStopPost", name))
    for unit in ("otamax-async@.service", "otamax-follow@.service"):
        alone = [re.sub(r"--for=\d+", "--for=1", word) for word in unit_command(root, unit, "ExecStart", "a")]
        assert ("--window" in alone) == ("follow" in unit)
        assert subprocess.check_output(alone, text=True).count('"final": true') == 1
    run(*unit_command(root, "otamax-controller.service", "ExecStopPost"))
    assert servers.silent()


@pytest.mark.pluto
def test_with_no_controller_the_playbook_installs_a_robots_program_and_no_keys(processes, tmp_path):
    example = ROOT / "examples/team"
    uris = processes.channel(example / "team.yaml", "--virtual-pluto")
    root, _ = install(
        tmp_path,
        otamax_scenario=str(example / "team.yaml"),
        otamax_program=str(example / "robot.py"),
        otamax_nonce="tuesday-3",
        otamax_nodes=[
            {"name": name, "radio": uri, "robot_options": "--out logs"} for name, uri in uris.items()
        ],
    )
    assert not list(tmp_path.rglob("*.key*"))
    robots = [
        processes.spawn(unit_command(root, "otamax-robot@.service", "ExecStart", name)) for name in uris
    ]
    assert all(" has met " in robot.communicate(timeout=3 * PATIENCE_S)[0] for robot in robots)
    assert len(list(Path("logs").iterdir())) == len(uris)


def test_the_compose_files_commands_make_a_bench(processes):
    text = (DEPLOY / "compose.yaml").read_text().replace("/etc/otamax", str(DEPLOY))
    ports = {"5570": str(free_port()), "5571": str(free_port())}
    services = yaml.safe_load(re.sub("557[01]", lambda match: ports[match[0]], text))["services"]
    started = {
        name: processes.spawn([BIN / own["command"][0], *own["command"][1:]])
        for name, own in services.items()
    }
    assert "agreed: every node" in started["controller"].communicate(timeout=PATIENCE_S)[0]


def test_the_container_file_copies_all_that_a_build_needs():
    for sources, target in re.findall(
        r"^COPY (.+) /src/(\S*)$", (DEPLOY / "Containerfile").read_text(), re.M
    ):
        for source in sources.split():
            (shutil.copytree if target else shutil.copy)(ROOT / source, target or ".")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel")
    assert len(list(Path("dist").glob("otamax-*.whl"))) == 1


def test_a_bundle_runs_alike_once_the_files_that_its_scenario_named_are_gone():
    Path("own").mkdir()
    Path("own/paths.csv").write_text("time_s,name,x,y\n0,a,0,0\n9,a,1,0\n")
    Path("own/readings.csv").write_text("time_s,name,value\n0,a,20\n0.01,a,33\n")
    Path("own/shipped.py").write_text("from sdr_node.protocols.follow import Follow\nclass P(Follow): pass")
    np.random.default_rng(1).standard_normal(8192).astype("<f4").tofile("own/hum.sigmf-data")
    head = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    Path("own/hum.sigmf-meta").write_text(json.dumps({"global": head, "captures": [], "annotations": []}))
    hum = {"interference": [{"kind": "sigmf", "path": "hum.sigmf-meta", "power_db": -10}]}
    path = write("own/s.yaml", protocol="shipped:P", motion="paths.csv", values="readings.csv", channel=hum)
    before = json.loads(cli("simulate", path, "--json", "--trace").stdout)["trace"]
    assert cli("check", path, "--bundle", "packed").returncode == 0
    assert cli("check", path, "--bundle", "packed").returncode == 2
    shutil.rmtree("own")
    Path("packed").rename("elsewhere")
    assert (
        json.loads(cli("simulate", "elsewhere/scenario.yaml", "--json", "--trace").stdout)["trace"] == before
    )
