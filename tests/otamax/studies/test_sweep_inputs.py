"""A sweep reuses a trial only while all that it depends on is the same."""

import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import otamax
from otamax.studies import sweep_folder
from tests.support import cli, scenario, write

pytestmark = pytest.mark.usefixtures("undrawn")

RULE = """
from pathlib import Path
import numpy as np
from sdr_node import Protocol

class Rule(Protocol):
    def send(self):
        return self.state, self.state > float(Path("threshold.txt").read_text())

    def update(self, received):
        from parts.gain import GAIN
        self.state = np.fmax(self.state, received.average * GAIN * 1)
"""


@pytest.fixture(autouse=True)
def user_protocol(monkeypatch):
    Path("parts").mkdir()
    Path("parts/gain.py").write_text("GAIN = 1")
    Path("rule.py").write_text(RULE)
    Path("threshold.txt").write_text("25")
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for module in ("rule", "parts", "parts.gain"):
        sys.modules.pop(module, None)


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def sweep(plan, vary=None, trials=2, level="ideal", workers=1, **options):
    return otamax.sweep(
        plan, vary or {"rounds": [2, 3]}, trials=trials, level=level, workers=workers, **options
    )


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("threshold.txt", "25", "99"), ("rule.py", "* 1", "* 0"), ("parts/gain.py", "1", "0")],
)
def test_an_edit_to_a_protocol_or_its_data_counts_in_the_same_process(name, old, new, workers, monkeypatch):
    """Even one that keeps the file's size and time, by which Python judges its bytecode."""
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    path, before = write(protocol="rule:Rule"), Path(name).stat()
    first = sweep(path, workers=workers)
    edit(name, old, new)
    os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))
    edited = sweep(path, workers=workers)
    assert [(found.reused, found.summary[0]["success"]) for found in (first, edited)] == [(0, 1), (0, 0)]
    assert otamax.load_sweep(edited.path / "earlier-1").trials == first.trials


def test_a_users_protocol_resumes_when_asked_to_unless_a_known_input_has_changed():
    path = write(protocol="rule:Rule", options={"table": "table.txt"})
    Path("table.txt").write_text("1")
    assert [sweep(path, trials=trials, resume=True).reused for trials in (2, 3)] == [0, 4]
    Path("table.txt").write_text("2")
    assert sweep(path, resume=True).reused == 0


def test_a_users_protocol_at_any_one_point_stops_all_reuse(caplog):
    vary = {"protocol": ["exact", "rule:Rule", "tdma"]}
    first, second = sweep(scenario(), vary), sweep(scenario(), vary)
    assert (first.warnings, second.reused) == ([], 0)
    assert "resume=True" in second.warnings[0] and caplog.messages == second.warnings


def test_a_protocol_from_an_entry_point_counts_as_the_users():
    Path("site/plugin-1.dist-info").mkdir(parents=True)
    Path("site/plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
    Path("site/plugin-1.dist-info/entry_points.txt").write_text("[otamax.protocols]\nplugged = rule:Rule\n")
    Path("rule.py").rename("site/rule.py")
    sys.path += [str(Path("site").resolve()), str(Path.cwd())]
    plan = scenario(protocol="plugged")
    assert [sweep(plan, resume=resume).reused for resume in (False, False, True)] == [0, 0, 4]


@pytest.mark.parametrize("out", [[], ["--out", "study"]])
def test_the_command_keeps_the_old_trials_and_its_advice_resumes_them(out):
    words = ["sweep", write(protocol="rule:Rule"), "--vary=rounds=2,3", "--level=ideal", "--workers=1"]
    assert "with --resume" in cli(*words, *out, "--trials=3").stderr
    (before,) = (path.read_text() for path in Path().rglob("trials.csv"))
    again = cli(*words, *out, "--trials=1").stderr
    advice = re.search(r"--resume --out (\S+),", again)
    assert "Reused 0 of 2" in again and Path(advice[1], "trials.csv").read_text() == before
    assert "reused 6 of 8" in cli(*words, "--resume", "--out", advice[1], "--trials=4").stderr


@pytest.mark.parametrize("out", [[], ["--out", "study"]])
def test_the_command_says_what_changed_and_where_the_old_results_are(out):
    Path("nodes.csv").write_text("name,value\na,20\nb,30")
    words = ["sweep", write(nodes="nodes.csv"), "--vary=rounds=2,3", "--trials=2", "--level=ideal", *out]
    assert "Reused 0 of 4" in cli(*words, "--workers=1").stderr
    (before,) = (path.read_text() for path in Path().rglob("scenario.yaml") if path.parent.name)
    edit("nodes.csv", "30", "31")
    said = cli(*words, "--workers=1").stderr
    assert "change to the nodes" in said and "Reused 0 of 4" in said
    kept = said.partition("results stay in ")[2].splitlines()[0].rstrip(".")
    assert Path(kept, "scenario.yaml").read_text() == before and Path(kept, "summary.csv").exists()


def test_tables_links_recordings_and_the_built_in_code_count(monkeypatch):
    otamax.simulate(scenario(rounds=1), out="run", record_iq=True)
    Path("nodes.csv").write_text("name,value\na,20\nb,30")
    Path("links.csv").write_text("from,to,gain\na,b,0\nb,a,0")
    noise = {"interference": [{"kind": "sigmf", "path": "run/iq/000-a.sigmf-meta"}]}
    path = write(nodes="nodes.csv", topology={"edges": "links.csv"}, channel=noise)
    for change in (
        lambda: None,
        lambda: edit("nodes.csv", "30", "31"),
        lambda: edit("links.csv", "a,0", "a,1"),
        lambda: Path("run/iq/001-b.sigmf-data").replace("run/iq/000-a.sigmf-data"),
        lambda: monkeypatch.setattr(sweep_folder, "code_fingerprint", SimpleNamespace(FINGERPRINT="edited")),
    ):
        change()
        assert sweep(path, out="study").reused == 0
    assert sweep(path, out="study").reused == 4 and len(list(Path("study").glob("earlier-*/trials.csv"))) == 4


@pytest.mark.parametrize(
    ("key", "level", "hint"), [("options.colour", "iq", "very name"), ("channel.snr_db", "ideal", "no noise")]
)
def test_a_key_that_changes_nothing_gets_a_warning(key, level, hint):
    *_, warning = sweep(scenario(), {key: [1, 2], "rounds": [1, 3], "seed": [1]}, level=level).warnings
    assert warning.startswith(f"Varying {key} changed nothing") and hint in warning


def test_two_folders_with_a_module_of_one_name_each_run_their_own():
    for folder, gain in (("good", "1"), ("bad", "0")):
        Path(folder).mkdir()
        Path(folder, "namesake.py").write_text(RULE.replace("* 1", f"* {gain}"))
    plans = [
        otamax.load_scenario(write(f"{f}/s.yaml", protocol="namesake:Rule")) for f in ("good", "bad", "good")
    ]
    assert [otamax.simulate(plan, level="ideal")[0].status for plan in plans] == [
        "agreed",
        "not-agreed",
        "agreed",
    ]
