"""Comparing this tree with a release: that each side runs its own code, and that a difference shows."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import release
from benchmarks.timing import Comparison, take_turns
from campaigns import same_states
from campaigns.same_states import SeededScenario, differences
from tests.support import PATIENCE_S, ROOT

pytestmark = pytest.mark.cold

# It has any attribute, and no modules inside.
STAND_IN_FOR_OTAMAX = "import sys, unittest.mock as mock; sys.modules['otamax'] = mock.MagicMock()"


def script(*words):
    return subprocess.run(
        [sys.executable, "-m", *map(str, words)], cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE_S
    )


@pytest.fixture
def checkout(tmp_path):
    """A copy of this tree, to be changed."""
    copy = tmp_path / "checkout"
    for name in (*release.PACKAGES, "examples", "hardware", "deploy"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def append(path, text):
    path.write_text(path.read_text(encoding="utf-8") + text, encoding="utf-8")


def test_a_release_whose_states_differ_is_listed_with_the_scenario(checkout):
    append(checkout / "examples/average.py", "\nAverage.update = lambda self, received: None\n")
    seed = same_states.KINDS.index("average")
    done = script("campaigns.same_states", checkout, f"--first={seed - 1}", "--runs=2")
    assert done.returncode == 1, done.stderr
    assert f"seed {seed}: average at " in done.stdout and "the states first differ in round" in done.stdout
    assert "1 of 2 scenarios" in done.stdout


def test_the_node_processes_of_each_side_import_its_own_code(checkout, tmp_path):
    log = tmp_path / "imported"
    append(
        checkout / "sdr_node/__init__.py",
        f"\nimport sys\nprint(sys.orig_argv, file=open({str(log)!r}, 'a'))\n",
    )
    done = script("benchmarks.against_release", checkout, "--toy", "--only=bench", "--protocol=tdma")
    assert done.returncode == 0, done.stderr
    assert log.read_text().count("--name=") == 2  # the release's two nodes, and not the two of this tree


@pytest.mark.parametrize("module", ["campaigns.same_states", "benchmarks.against_release"])
def test_a_comparing_script_imports_no_inner_module_which_a_release_may_lack(module):
    code = f"{STAND_IN_FOR_OTAMAX}; import {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert [name for name in loaded.split() if name.partition(".")[0] in release.PACKAGES] == ["otamax"]


def test_a_release_that_lacks_a_package_does_not_borrow_ours(checkout, tmp_path):
    shutil.rmtree(checkout / "baseband")
    with pytest.raises(release.ReleaseError, match="has no package baseband, and would import"):
        release.install("the release", checkout, tmp_path / "installed")


def test_a_revision_is_unpacked_as_it_was_committed(tmp_path):
    Path("pyproject.toml").write_text("committed")
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "First"]):
        subprocess.run(["git", *words], check=True, capture_output=True)
    Path("pyproject.toml").write_text("changed since")
    source = release.source_of("HEAD", tmp_path / "source", repository=tmp_path)
    assert (source / "pyproject.toml").read_text() == "committed"


def test_with_no_history_the_error_says_what_to_do(tmp_path):
    with pytest.raises(release.ReleaseError, match=r"git fetch --unshallow.*name a folder"):
        release.source_of(release.LAST_RELEASE, tmp_path / "source", repository=tmp_path)


def test_a_folder_that_is_no_checkout_is_refused_without_a_traceback(tmp_path):
    done = script("campaigns.same_states", tmp_path)
    assert done.returncode == 2 and "has no pyproject.toml" in done.stderr and "Traceback" not in done.stderr


def test_only_dependencies_that_this_python_lacks_are_added(tmp_path):
    Path("pyproject.toml").write_text('[project]\ndependencies = ["numpy>=2", "scipy<1", "dropped-since>=3"]')
    assert release.missing_dependencies(tmp_path) == ["scipy<1", "dropped-since>=3"]


def test_the_scenarios_cover_every_protocol_in_every_mode_and_shape():
    cases = [SeededScenario.draw(seed) for seed in range(200)]
    for kind in (*same_states.ANALOG, *same_states.DIGITAL):
        of_kind = [case for case in cases if case.kind == kind]
        assert {(case.level, case.settings["radio"]["duplex"]) for case in of_kind} == set(same_states.MODES)
        lengths = {None} if kind == "follow" else {None, 1, 2, 4, 9}
        assert {case.settings.get("elements") for case in of_kind} == lengths, kind
    assert {case.kind for case in cases} > set(same_states.EXAMPLES)


OUTCOME = {"trace": [{"a": [1.0, 2.0]}, {"a": [3.0, 2.0]}], "warnings": ["old words"], "status": "agreed"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"trace": [{"a": [1.0, 2.0]}, {"a": [3.0, 2.0 + 1e-15]}]}, "first differ in round 1"),
        ({"trace": [{"a": [1.0, 2.0]}]}, "equal while both run"),
        ({"status": "failed"}, "`status` is failed, and was agreed"),
        ({"warnings": []}, "the warnings are []"),
        ({"raised": "InputError: no"}, "this tree raised InputError: no"),
    ],
)
def test_each_kind_of_difference_shows(change, expected):
    (found,) = differences(OUTCOME | change, OUTCOME)
    assert expected in found


def test_new_words_and_new_keys_are_no_difference_but_the_same_error_is():
    assert not differences(OUTCOME | {"warnings": ["new words"], "new": 1}, OUTCOME)
    assert differences({"raised": "InputError"}, {"raised": "InputError"})


def test_turns_alternate_in_who_leads_and_keep_their_sides():
    order = []
    found = take_turns(lambda: order.append("a") or 3.0, lambda: order.append("b") or 2.0, 4)
    assert "".join(order) == "abbaabba" and (found.first, found.second, found.ratio) == (3, 2, 1.5)


def test_the_interval_of_a_median_needs_six_turns():
    assert Comparison.of([(n, 1) for n in range(1, 6)]).ratio_with_interval == "3.00"
    assert Comparison.of([(n, 1) for n in range(1, 16)]).ratio_with_interval == "8.00 (4.00 to 12.00)"
