"""A user's protocol runs at every level, and only where it is allowed."""

import json
import os
import shutil
from pathlib import Path

import pytest

import otamax
from tests.support import EXAMPLES, cli, write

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
