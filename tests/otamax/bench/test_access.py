"""Keys, a node's own limits, and a bench across network namespaces."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import otamax
from otamax.bench.run import Remote
from tests.support import (
    PATIENCE_S,
    ROOT,
    VALUES,
    cli,
    command,
    control,
    free_address,
    read_until,
    scenario,
    write,
)

RELAY = os.environ | {"PYTHONPATH": str(ROOT)}


def test_keys_are_private_never_replaced_and_stay_in_their_folder():
    cli("keys", write(nodes={"a": 20, "../x": 21}))
    before = {path: path.read_text() for path in Path("keys").rglob("*.key*")}
    assert len(before) == 6 and sorted(os.listdir()) == ["keys", "scenario.yaml"]
    assert all(path.stat().st_mode & 0o077 == 0 for path in before if path.suffix == ".key_secret")
    assert "Made keys for b, c" in cli("keys", write()).stdout
    assert all(path.read_text() == text for path, text in before.items())


def test_the_controller_needs_keys_beyond_loopback():
    done = cli("controller", write(), "--bind", "tcp://controller.invalid:5570")
    assert done.returncode == 2 and "otamax keys" in done.stderr


@pytest.mark.pluto
def test_a_peer_with_a_wrong_key_can_neither_join_nor_command(plutos, processes):
    servers, address, path = plutos(VALUES), free_address(), write(protocol="exact")
    for folder in ("keys", "other"):
        cli("keys", path, "--out", folder)
    shutil.copytree("other", "forged")
    shutil.copy("keys/controller.key", "forged")  # which is public
    shutil.copytree("keys", "borrowed")
    shutil.copy("keys/nodes/a.key_secret", "borrowed/nodes/c.key_secret")
    for name, uri in zip("ab", servers.uris, strict=False):
        processes.node(name, uri, address, "--keys=keys")
    controller = processes.start("otamax", "controller", path, "--bind", address, "--keys=keys")
    for flags in (["--keys=forged"], []):
        read_until(processes.node("c", servers.uris[2], address, *flags).stderr, "check the keys")
    assert (
        'not the key of "c"'
        in cli(
            "--name=c",
            f"--radio={servers.uris[2]}",
            f"--controller={address}",
            "--keys=borrowed",
            module="sdr_node",
        ).stderr
    )
    controller.kill()
    controller.wait()
    processes.node("c", servers.uris[2], address, "--keys=keys")
    shutil.copytree("keys/nodes", "other/nodes", dirs_exist_ok=True)
    with pytest.raises(otamax.BenchError, match="a, b, c did not join"):
        control(scenario(), Remote(address, Path("other"), wait_s=3))
    assert servers.loads == 0 and servers.silent()
    assert cli("controller", path, "--bind", address, "--keys=keys").returncode == 0 and servers.loads > 0


@pytest.mark.pluto
@pytest.mark.parametrize(
    ("radio", "complaint"),
    [({"tx_gain_db": -5}, "above this node's limit"), ({"frequency": "1090 MHz"}, "outside")],
)
def test_a_controller_that_asks_too_much_makes_no_radio_transmit(plutos, radio, complaint):
    servers = plutos(VALUES)
    done = cli("run", write(nodes=servers.nodes(), radio=radio))
    assert done.returncode == 2 and complaint in done.stderr
    assert servers.loads == 0 and servers.silent()


def run(*words, **options):
    return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture
def hosts():
    """Three new namespaces, linked to nothing but each other. Each drops 5% of what reaches it."""
    names = [f"otamax-{os.getpid()}-{role}" for role in ("controller", "a", "b")]
    drop = 'iifname "lan*" numgen inc mod 20 == 7 counter drop'
    rule = "table inet lossy { chain in { type filter hook input priority 0; " + drop + "; }; }"
    try:
        for name in names:
            run("ip", "netns", "add", name)
            run("ip", "-n", name, "link", "set", "lo", "up")
            run("ip", "netns", "exec", name, "nft", rule)
        for number, name in enumerate(names[1:]):
            run(
                "ip",
                "-n",
                name,
                "link",
                "add",
                "lan",
                "type",
                "veth",
                "peer",
                f"lan{number}",
                "netns",
                names[0],
            )
            for host, link, last in ((names[0], f"lan{number}", 1), (name, "lan", 2)):
                run("ip", "-n", host, "address", "add", f"10.77.{number}.{last}/24", "dev", link)
                run("ip", "-n", host, "link", "set", link, "up")
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


@pytest.mark.hosts
def test_a_run_crosses_lossy_hosts_with_keys(hosts, processes):
    """The nodes' radios share one simulated air, so each namespace reaches it through a Unix socket."""
    path = write(nodes={"a": 21.4, "b": 27.6}, rounds=20)
    cli("keys", path)
    port = processes.channel(path)["a"].rpartition(":")[2]
    processes.spawn(command("tests.relay", "air", port, "out"), env=RELAY).stdout.readline()
    for number, (name, host) in enumerate(zip("ab", hosts[1:], strict=True)):
        processes.spawn([*host, *command("tests.relay", "air", port, "in")], env=RELAY).stdout.readline()
        flags = [
            f"--name={name}",
            f"--radio=sim:127.0.0.1:{port}",
            f"--controller=tcp://10.77.{number}.1:5570",
        ]
        processes.spawn([*host, *command("sdr_node", *flags, "--keys=keys")])
    controller = command("otamax", "controller", path, "--bind=tcp://0.0.0.0:5570", "--keys=keys", "--json")
    result = json.loads(run(*hosts[0], *controller, timeout=PATIENCE_S))
    assert (result["status"], result["rounds"], result["lost"]) == ("agreed", 20, [])
    assert all("packets 0 " not in run(*host, "nft", "list", "ruleset") for host in hosts)
