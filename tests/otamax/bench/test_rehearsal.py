"""A rehearsal on simulated radios warns of what the real ones would refuse."""

import json

import pytest

import otamax
from tests.support import VALUES, cli, scenario, write

pytestmark = pytest.mark.pluto

NAMED = {
    name: {"value": value, "radio": f"ip:127.0.0.1:{n}"} for n, (name, value) in enumerate(VALUES.items(), 1)
}


def refusals(nodes=VALUES, radios="virtual-pluto", limits=None, **radio):
    (result,) = otamax.run_bench(scenario(nodes, protocol="tdma", radio=radio), radios=radios, **limits or {})
    return " ".join(warning for warning in result.warnings if "would refuse" in warning)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"frequency_hz": 927.9e6}, "outside this node's bands"),
        ({"tx_gain_db": -10, "nodes": NAMED, "radios": "sim"}, "above this node's limit"),
        ({"frequency_hz": 5.8e9, "limits": {"bands_mhz": [(5725, 5875)]}}, "325 to 3800 MHz"),
        ({"nodes": NAMED | {"c": NAMED["a"]}}, '"a" and "c" use the same radio'),
        ({"rx_gain_db": -3, "nodes": NAMED, "radios": "sim"}, "-1 to 73 dB"),
    ],
)
def test_it_runs_and_says_what_would_be_refused(keys, said):
    assert said in refusals(**keys)


def test_it_takes_the_limits_that_the_real_run_would_have():
    assert refusals(frequency_hz=927.9e6, limits={"bands_mhz": [(900, 930)]}) == ""


def test_a_run_on_the_plain_simulated_channel_is_no_rehearsal():
    assert refusals(frequency_hz=927.9e6, radios=None) == ""


def test_the_doctor_warns_too():
    done = cli("doctor", write(radio={"frequency_hz": 927.9e6}), "--radios", "virtual-pluto", "--json")
    assert "would-refuse" in [finding["kind"] for finding in json.loads(done.stdout)["findings"]]
