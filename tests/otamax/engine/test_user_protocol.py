"""A user's protocol runs at every level, and only where it is allowed."""

import json
import os
import shutil
from pathlib import Path

import pytest

import otamax
from sdr_node.config.settings import Rules
from sdr_node.protocols import registry
from tests.support import EXAMPLES, cli, protocol_text, scenario, with_protocol, write

MEAN = pytest.approx(22.683, abs=1)


def test_the_example_is_under_50_lines():
    assert len((EXAMPLES / "average.py").read_text().splitlines()) < 50


@pytest.mark.parametrize(
    "words",
    [
        "simulate --level ideal",
        "simulate",
        "run",
        pytest.param("run --radios virtual-pluto", marks=pytest.mark.pluto),
    ],
)
def test_average_consensus_runs_at_every_level(words):
    result = json.loads(cli(*words.split(), EXAMPLES / "average.yaml", "--json").stdout)
    assert result["status"] == "agreed" and list(result["final"].values()) == [MEAN] * 6


def test_an_installed_entry_point_needs_no_flag(tmp_path):
    info = tmp_path / "site/mine-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[otamax.protocols]\nmean = mine:Average\n")
    shutil.copy(EXAMPLES / "average.py", "site/mine.py")
    done = cli(
        "run",
        write(protocol="mean", tolerance=1),
        "--json",
        env=os.environ | {"PYTHONPATH": str(info.parent)},
    )
    assert list(json.loads(done.stdout)["final"].values()) == [MEAN] * 3


def test_a_record_does_not_choose_the_code_that_replays_it():
    otamax.simulate(otamax.load_scenario(EXAMPLES / "average.yaml", rounds=2), out="run", record_iq=True)
    shutil.copy(EXAMPLES / "average.py", ".")
    assert "--allow-protocol average:Average" in cli("replay", "run").stderr
    assert (
        json.loads(cli("replay", "run", "--json", "--allow-protocol", "average:Average").stdout)[
            "replay_difference"
        ]
        == 0
    )


def test_a_broken_protocol_is_named_with_its_line():
    Path("broken.py").write_text(
        "import sdr_node\nclass P(sdr_node.Protocol):\n    def send(self): 1 / 0\n    update = None\n"
    )
    done = cli("simulate", write(protocol="broken:P"))
    assert done.returncode == 2 and "broken.py:3: ZeroDivisionError" in done.stderr


def own(name, *, rounds=1, objective="max", options=None, **parts):
    settings = {"rounds": rounds, "objective": objective, "options": options or {}}
    return with_protocol(name, protocol_text(**parts), channel={"fading": "none"}, **settings)


def final(plan):
    return list(otamax.simulate(plan, level="ideal")[0].final.values())


@pytest.mark.parametrize(
    ("name", "update"), [("not_finite", "self.state = self.state * np.nan"), ("one_state", "self.state = 20")]
)
def test_a_state_that_is_not_one_number_for_each_node_is_refused(name, update):
    with pytest.raises(otamax.InputError, match="one finite number per node"):
        final(own(name, update=update))


def test_a_class_that_is_no_protocol_is_refused():
    Path("plain_class.py").write_text("class P: pass")
    with pytest.raises(otamax.InputError, match=r"must be a subclass of sdr_node\.Protocol"):
        final(scenario(protocol="plain_class:P"))


def test_a_value_beyond_the_range_is_sent_as_its_end():
    plan = own("too_high", send="return self.state + 100, True", update="self.state = received.average")
    assert final(plan) == pytest.approx([35] * 3)


def test_a_protocol_is_told_its_place_the_round_and_the_options():
    update = "self.state = self.setup.options['base'] + self.setup.index + self.setup.count * self.round"
    assert final(own("told_all", update=update, options={"base": 20}, rounds=3)) == [26, 27, 28]


def test_a_protocol_that_seeks_the_minimum_sees_values_and_range_negated():
    update = "self.state = np.full(len(self.state), self.setup.high - 1) * (self.state < 0)"
    assert final(own("negated", update=update, objective="min")) == [16] * 3


def test_a_protocols_own_target_is_what_it_is_judged_by():
    plan = own(
        "to_twenty", update="self.state = 0 * self.state + 20", more="target = staticmethod(lambda x: 20)"
    )
    assert otamax.simulate(plan, level="ideal")[0].status == "agreed"


def test_in_half_duplex_a_sender_of_ones_own_protocol_hears_nothing():
    plan = own(
        "deaf", send="return self.state, self.setup.index < 2", update="self.state = 20.0 + received.heard"
    )
    assert (final(plan), final(plan.replace(radio={"duplex": "half"}))) == ([21] * 3, [20, 20, 21])


def test_a_protocol_that_changes_its_state_in_place_is_followed():
    assert final(own("in_place", update="self.state += 1", rounds=3)) == pytest.approx([24.4, 30.6, 22.2])


def test_sending_nan_is_refused():
    with pytest.raises(otamax.InputError, match="tried to send NaN"):
        final(own("sends_nan", send="return self.state * np.nan, True"))


@pytest.mark.cold
def test_a_command_collects_a_protocols_garbage_and_flushes_the_file_that_it_leaves_open():
    text = protocol_text(update="print(gc.isenabled(), file=LOG)") + "import gc\nLOG = open('log', 'a')\n"
    Path("logs.py").write_text(text)
    cli("simulate", write(protocol="logs:P", rounds=2), "--level=ideal")
    assert set(Path("log").read_text().split()) == {"True"}


def test_a_class_that_is_named_in_full_is_found_without_a_search_of_the_installed_packages(monkeypatch):
    monkeypatch.delattr(registry, "installed")
    assert (
        registry.protocol_for(Rules("average:Average", (0, 1), 2), ["average:Average"], [EXAMPLES]).__name__
        == "Average"
    )
