"""A run that falls short names one cause, and the setting that it suggests helps."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax.bench.run import Remote
from otamax.scenario.loader import load_with
from otamax.scenario.loading.changes import parse_change
from tests.otamax.engine.test_hostile_channels import line, six
from tests.support import PATIENCE_S, cli, control, free_address, json_lines, scenario, write

STEADY = {"fading": "none"}


def causes(result):
    return [warning for warning in result.warnings if "limited this run" in warning]


def following(source, warning):
    ((key, value),) = re.findall(r"`([\w.]+): ([^`]+)`", warning)
    return otamax.simulate(load_with(source, [parse_change(f"{key}={value}", "advice")]))[0]


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        (six(topology="line", rounds=2), "Too few rounds"),
        (six(topology="line", rounds=2, protocol="async"), "Too few rounds"),
        (six(STEADY | {"snr_db": -8}, rounds=30), "Weak links"),
        (six({"snr_db": -30}, protocol="exact", attempts=1), "Weak links"),
        (
            six(
                STEADY,
                topology="line",
                tolerance=0.05,
                rounds=400,
                frame={"samples": 4096},
                receiver={"pool_rounds": 4},
            ),
            "Hops",
        ),
        (
            six(
                {"interference": [{"kind": "bursts", "power_db": 20, "duty": 0.5}]},
                tolerance=0.2,
                frame={"samples": 4096},
            ),
            "Interference",
        ),
        (six(STEADY, topology=line(52), frame={"samples": 4096}), "Radios close together"),
        (
            six(STEADY | {"self_interference_db": 45}, tolerance=0.2, frame={"samples": 4096}),
            "Self-interference",
        ),
        (six(calibrate=False, rounds=20), "Carriers that were never aligned"),
        (six(radio={"rx_gain_db": 0}, tolerance=0.5, rounds=20), "The receive gain"),
    ],
)
def test_one_cause_is_named_and_its_advice_helps(plan, cause):
    (result,) = otamax.simulate(plan)
    (advice,) = causes(result)
    assert advice.startswith(cause) and following(plan, advice).error < result.error


def test_weak_rssi_is_blamed_on_the_noise_floor_and_not_on_the_channels_snr():
    Path("links.csv").write_text("sender,receiver,rssi\na,b,-108\nb,a,-108")
    path = write(nodes={"a": 30, "b": 20}, topology={"edges": "links.csv"}, channel=STEADY)
    (advice,) = causes(otamax.simulate(otamax.load_scenario(path).replace(rounds=20))[0])
    assert "8 dB under `topology.noise_dbm`" in advice and "snr_db" not in advice
    assert following(Path(path), advice).status == "agreed"


def test_a_link_too_strong_for_the_least_gain_is_named_and_no_gain_is_blamed():
    plan = scenario(
        {"a": 30, "b": 20}, protocol="async", rounds=3, topology={"edges": [["a", "b", 90]]}, channel=STEADY
    )
    (warning,) = otamax.simulate(plan)[0].warnings
    assert "too strong for the least receive gain" in warning and "gain_db" not in warning


@pytest.mark.parametrize(
    ("protocol", "edges", "gap"),
    [
        ("exact", [["b", "a"], ["a", "b"], ["a", "c"]], "nobody hears c"),
        ("async", [["b", "a"], ["a", "b"], ["a", "c", -90], ["c", "a", -90]], "c hears nobody"),
        ("finite-time", [["a", "b"], ["a", "c"], ["c", "a"]], "nobody hears b"),
    ],
)
def test_a_missing_link_is_the_only_cause_named(protocol, edges, gap):
    (result,) = otamax.simulate(
        scenario(protocol=protocol, topology={"edges": edges, "directed": True}, channel=STEADY)
    )
    (advice,) = causes(result)
    assert gap in advice and "Try" not in " ".join(result.warnings)


def test_too_few_hops_for_tdma_get_the_number():
    plan = scenario({"a": 16, "b": 17, "c": 30}, protocol="tdma", topology="line", hops=1)
    (advice,) = otamax.simulate(plan)[0].warnings
    assert following(plan, advice).status == "agreed"


@pytest.mark.parametrize(
    "settings", [{"protocol": "async"}, {"protocol": "async", "pace": 0.5}, {"protocol": "exact"}]
)
def test_a_nodes_own_leak_is_no_neighbour(settings):
    (result,) = otamax.simulate(
        scenario(topology={"edges": [["a", "b", -5]]}, channel=STEADY, **settings), out="run"
    )
    heard, snr_db = (otamax.load_record("run").array(column)[1:] for column in ("heard", "snr_db"))
    assert (
        not heard[:, 2].any()
        and np.isnan(snr_db[:, 2]).all()
        and "c never heard a neighbour." in result.warnings
    )
    # With `pace`, a frame that begins within a capture reads low. The node's own leak would read 40 dB.
    assert np.nanpercentile(snr_db[:, :2], 90, axis=0) == pytest.approx(15, abs=2) and np.nanmax(snr_db) < 20


def test_a_lone_node_says_that_it_heard_nobody(processes):
    path = write()
    done = cli("node", path, "--name=a", f"--radio={processes.channel(path)['a']}", "--for=0.5")
    assert [line["heard"] for line in json_lines(done.stdout)] == [False, False]
    assert "never heard another node" in done.stderr


@pytest.mark.parametrize("highest", [25, 35])
def test_a_reading_beyond_the_range_counts_and_the_others_say_what_they_miss(processes, highest):
    path, address = (
        write(nodes={"a": highest, "b": 20, "c": 18}, protocol="exact", resolution=0.1),
        free_address(),
    )
    uris = processes.channel(path)
    first = processes.node("a", uris["a"], address)
    processes.node("b", uris["b"], address)
    processes.node("c", uris["c"], address, "--value-from=cmd:echo 36")
    (result,) = control(otamax.load_scenario(path), Remote(address))
    line = json.loads(first.communicate(timeout=PATIENCE_S)[0])
    assert (result.status, result.true_max, line["result"], line["missing"]) == ("not-agreed", 36, highest, 1)


QUITS = """
import numpy as np
from sdr_node import Ending, Outcome, Protocol

class Quits(Protocol):
    modem, ending = "tones", Ending.BY_ITSELF

    def send(self):
        return 1, True

    def update(self, received):
        self.outcome = np.full(len(self.state), Outcome.DONE)

class Claims(Quits):
    checks = True
"""


@pytest.mark.parametrize(("name", "accepted"), [("Quits", None), ("Claims", ["a", "b", "c"])])
def test_a_protocol_says_for_itself_whether_it_checks(name, accepted):
    Path("quitting.py").write_text(QUITS)
    assert otamax.simulate(scenario(protocol=f"quitting:{name}"))[0].accepted == accepted
