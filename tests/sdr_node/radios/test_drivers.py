"""Drivers from other packages, and what stays outside every driver."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import closing
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import otamax
from sdr_node import Driver, RadioSettings, radios
from sdr_node.errors import RadioError, RefusedError
from sdr_node.radios.guard import GuardedRadio
from tests.support import EXAMPLES, PATIENCE_S, ROOT, VALUES, cli, scenario, write


class Careless(Driver):
    """It powers up at every chance."""

    block = np.zeros(8)

    def __init__(self, uri, name):
        self.on, self.calls = True, []

    def configure(self, settings):
        self.on = True

    def adjust(self, frequency_hz, rx_gain_db):
        self.calls.append(rx_gain_db)

    def set_tx_gain(self, gain_db):
        self.calls.append(gain_db)

    def transmit(self, frame):
        self.on = True
        if frame is not None:
            raise ValueError("no such stream")

    def capture(self, samples):
        return self.block

    def silence(self):
        self.on = False


def test_a_radio_is_silent_once_it_is_opened_configured_or_closed_even_after_a_failure():
    with closing(GuardedRadio(Careless, "x:1", "a")) as radio:
        assert not radio.driver.on
        radio.configure(RadioSettings())
        assert not radio.driver.on
        with pytest.raises(RadioError, match="x:1: cannot transmit: ValueError: no such stream"):
            radio.transmit(np.ones(8))
    assert not radio.driver.on


def test_a_driver_is_never_asked_for_more_gain_than_the_node_allows_or_the_radio_has():
    radio = GuardedRadio(Careless, "x:1", "a")
    radio.configure(RadioSettings(tx_gain_db=-30))
    with pytest.raises(RefusedError, match="-29 dB"):
        radio.set_tx_gain(-29)
    radio.driver.rx_gain_range_db = (0, 30)
    radio.adjust(915e6, 40)
    assert radio.driver.calls == [30]


@pytest.mark.parametrize("block", [np.zeros(7), np.full(8, np.nan), np.full(8, 900.0)])
def test_a_capture_that_is_short_or_in_counts_is_refused(block):
    radio = GuardedRadio(Careless, "x:1", "a")
    assert radio.capture(8).dtype == np.complex64
    radio.driver.block = block
    with pytest.raises(RadioError, match="not 8 finite samples"):
        radio.capture(8)


def test_a_radio_that_cannot_listen_while_it_sends_asks_for_half_duplex():
    radio = GuardedRadio(type("Simplex", (Careless,), {"full_duplex": False}), "x:1", "a")
    radio.configure(RadioSettings(duplex="half"))
    with pytest.raises(RefusedError, match="duplex: half"):
        radio.configure(RadioSettings())


@pytest.mark.parametrize(
    ("targets", "complaint"),
    [
        (["absent:Radio"], "cannot load absent:Radio: ModuleNotFoundError"),
        (["json:dumps"], "subclass of sdr_node.Driver"),
        (["one:Radio", "other:Radio"], "both drive x:"),
    ],
)
def test_a_driver_that_is_declared_wrongly_is_named(monkeypatch, targets, complaint):
    monkeypatch.setattr(
        radios.registry, "_declared", lambda: [EntryPoint("x", one, "otamax.radios") for one in targets]
    )
    with pytest.raises(RefusedError, match=complaint):
        radios.open_radio("x:1", "a")


@pytest.mark.parametrize("identity", [None, {"kind": "pluto", "serial": 7}])
def test_a_driver_cannot_claim_a_measurement_and_its_description_is_plain(identity):
    members = {"identity": identity, "describe": lambda self: {"settings": {"gain": np.float32(2)}}}
    radio = GuardedRadio(type("Boastful", (Careless,), members), "x:1", "a")
    assert (radio.identity["kind"], radio.identity["serial"]) == ("x", "7" if identity else "x:1")
    assert radio.describe() == {"settings": {"gain": "2.0"}}


def test_our_own_drivers_are_declared_like_any_other_and_are_found_without_that(monkeypatch):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"][
        "otamax.radios"
    ]
    monkeypatch.setattr(radios.registry, "entry_points", lambda group: [])
    assert {point.name: point.value for point in radios.registry._declared.__wrapped__()} == declared


def test_the_simulated_radio_may_have_no_converter_and_any_fixed_gain():
    plan = scenario(protocol="tdma", channel={"adc_bits": None, "snr_db": 60}, radio={"rx_gain_db": 73})
    assert otamax.run_bench(plan)[0].status == "agreed"


def test_a_scenario_loads_without_its_driver_but_does_not_run():
    plan = scenario({name: {"value": 20, "radio": f"uhd:{name}"} for name in "ab"})
    assert "no known kind of radio. This host has ip:, serial:, sim:, usb:" in plan.warnings[0]
    with pytest.raises(otamax.InputError, match="no known kind of radio"):
        otamax.run_bench(plan)


@pytest.fixture
def with_the_example():
    """The environment of a host on which the example's package is installed."""
    shutil.copytree(EXAMPLES / "driver", "source")
    install = ["install", "--quiet", "--no-index", "--no-build-isolation", "--target", "site", "./source"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, timeout=PATIENCE_S)
    paths = [str(Path("site").resolve()), os.environ.get("PYTHONPATH")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


@pytest.mark.pluto
@pytest.mark.usefixtures("draft")
def test_the_example_agrees_within_the_nodes_limits_and_its_record_opens_without_it(plutos, with_the_example):
    servers = plutos(VALUES)
    nodes = {name: node | {"radio": "adi" + node["radio"][2:]} for name, node in servers.nodes().items()}
    loud = cli("run", write(nodes=nodes, radio={"tx_gain_db": -5}), env=with_the_example)
    assert loud.returncode == 2 and "above this node's limit" in loud.stderr and servers.loads == 0
    result = json.loads(
        cli("run", write(nodes=nodes, protocol="exact"), "--json", env=with_the_example).stdout
    )
    assert (result["status"], result["radios"]) == ("agreed", "adi") and servers.silent()
    page = Path(cli("report", result["record"]).stdout.strip()).read_text()
    assert "on other radios (adi)" in page and "easured on" not in page


@pytest.mark.pluto
def test_the_example_passes_the_bench_tests_and_is_the_one_in_the_manual(plutos, with_the_example):
    servers = plutos(2, channel={"clock_ppm": 25, "fading": "none"})
    flags = [f"--radio=adi{uri[2:]}" for uri in servers.uris]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "tests/otamax/bench/test_bench_radios.py",
    ]
    done = subprocess.run([*command, *flags], cwd=ROOT, env=with_the_example, capture_output=True, text=True)
    assert done.returncode == 0 and " 12 passed" in done.stdout and servers.loads > 0, done.stdout
    source = (EXAMPLES / "driver/plain_adi.py").read_text()
    assert source.count("\n") < 80 and source in (ROOT / "docs/drivers.md").read_text()
