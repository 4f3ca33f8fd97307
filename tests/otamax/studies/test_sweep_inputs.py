"""A sweep reuses a trial only while all that it depends on is the same."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import otamax
from otamax.studies import sweep_folder
from tests.support import cli, scenario, write

pytestmark = pytest.mark.usefixtures("undrawn")

RULE = """
import numpy as np
from sdr_node import Protocol

class Rule(Protocol):
    def send(self):
        return self.state, self.state > 25

    def update(self, received):
        from parts.gain import GAIN
        self.state = np.fmax(self.state, received.average * GAIN * 1)
"""


@pytest.fixture(autouse=True)
def own_protocol(monkeypatch):
    Path("parts").mkdir()
    Path("parts/gain.py").write_text("GAIN = 1")
    Path("rule.py").write_text(RULE)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for module in ("rule", "parts", "parts.gain"):
        sys.modules.pop(module, None)


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def sweep(plan, vary=None, trials=2, level="ideal", **options):
    return otamax.sweep(plan, vary or {"rounds": [2, 3]}, trials=trials, level=level, workers=1, **options)


@pytest.mark.parametrize(("name", "old", "new"), [("rule.py", "* 1", "* 0"), ("parts/gain.py", "1", "0")])
def test_an_edit_of_the_same_second_and_size_starts_afresh_in_the_same_process(name, old, new):
    path = write(protocol="rule:Rule")
    first, again = sweep(path), sweep(path, trials=3)
    edit(name, old, new)
    edited = sweep(path, trials=4)
    assert [(s.reused, s.summary[0]["success"]) for s in (first, again, edited)] == [(0, 1), (4, 1), (0, 0)]
    assert edited.path != first.path and (first.path / "trials.csv").read_text().count(",agreed,") == 6


@pytest.mark.parametrize("out", [[], ["--out", "study", "--workers=1"]])
def test_the_command_says_what_changed_what_it_reused_and_where_the_old_results_are(out):
    words = ["sweep", write(protocol="rule:Rule"), "--vary=rounds=2,3", "--trials=2", "--level=ideal", *out]
    assert "Reused 0 of 4" in cli(*words).stderr
    (before,) = (path.read_text() for path in Path().rglob("summary.csv"))
    edit("parts/gain.py", "1", "0")
    done = cli(*words)
    assert "change to the module parts.gain" in done.stderr and "Reused 0 of 4" in done.stderr
    kept = done.stderr.partition("results stay in ")[2].splitlines()[0].rstrip(".")
    assert Path(kept, "summary.csv").read_text() == before and "100%" not in done.stdout
    assert not out or Path("study/summary.csv").read_text() != before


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
