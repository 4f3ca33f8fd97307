"""The command line's contract: JSON, exit statuses and errors."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import EXAMPLES, VALUES, cli, json_lines, processes_in, write

KEYS = ["protocol", "level", "status", "true_max", "rounds", "frames", "frame_samples", "agreed_at", "final"]


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "otamax", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"scipy", "matplotlib", "adi", "numpy"}
    assert "demo" in done.stdout


@pytest.mark.cold
def test_the_demo_agrees_twice_writes_reports_and_leaves_no_process(tmp_path):
    done = cli("demo", "--json")
    results = json_lines(done.stdout)
    assert done.returncode == 0 and not processes_in(tmp_path)
    assert [(r["protocol"], r["level"], r["status"]) for r in results] == [
        (protocol, "bench", "agreed") for protocol in ("finite-time", "async")
    ]
    for result in results:
        assert len(list(Path(result["record"], "logs").iterdir())) == 6 + 1
        assert f"{result['record']}/report/report.html" in done.stderr


def test_json_has_the_agreed_keys_and_a_trace():
    done = cli("simulate", write(), "--json", "--trace", "--rounds", "12", "--seed", "5")
    (result,) = json_lines(done.stdout)
    assert done.returncode == 0 and list(result)[:9] == KEYS
    assert (result["rounds"], result["frames"], result["frame_samples"], result["seed"]) == (12, 12, 16384, 5)
    assert (result["trace"][0], result["trace"][-1], len(result["trace"])) == (VALUES, result["final"], 13)
    near = [all(abs(x - 27.6) <= 0.4 for x in states.values()) for states in result["trace"]]
    assert near.index(True) == result["agreed_at"]


@pytest.mark.parametrize(("flags", "status", "lines"), [([], 1, 1), (["--trials", "3"], 0, 3)])
def test_no_agreement_is_status_1_unless_trials_are_counted(flags, status, lines):
    done = cli("simulate", EXAMPLES / "paper-1.yaml", "--level", "ideal", "--json", *flags)
    assert done.returncode == status
    assert [(r["status"], r["agreed_at"]) for r in json_lines(done.stdout)] == [("not-agreed", None)] * lines


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("simulate absent.yaml", "absent.yaml: cannot read it"),
        ("run scenario.yaml --protocol exakt", 'Did you mean "exact"'),
        ("simulate scenario.yaml --rounds 0", "--rounds: `rounds` is 0"),
        ("simulate scenario.yaml --set channel.snr=loud", "not a number"),
        ("controller scenario.yaml --bind 5570", "tcp://HOST:PORT"),
        ("report .", "record.json"),
        ("sweep scenario.yaml --vary chanel.snr_db=1,2", 'Did you mean "channel"'),
    ],
)
def test_bad_input_is_status_2_with_its_cause(words, complaint):
    write()
    done = cli(*words.split())
    assert (done.returncode, done.stdout) == (2, "") and complaint in done.stderr


def test_a_node_with_no_links_keeps_its_value_on_the_bench():
    done = cli("run", write(topology={"edges": [["a", "b"]]}, rounds=10), "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["final"]["c"]) == (1, "not-agreed", 19.2)
    assert result["final"]["a"] == pytest.approx(27.6, abs=0.4)


def test_a_name_that_the_terminal_cannot_show_does_not_end_the_run():
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = cli("simulate", write(nodes={"Küche": 20, "b": 30}), "--level", "ideal", env=ascii_only)
    assert done.returncode == 0 and r"K\xfcche" in done.stdout
