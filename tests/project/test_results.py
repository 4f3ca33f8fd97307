"""`./run results`: the stored rows, the manual that is made from them, and the running and resuming."""

import math
import shutil
import signal
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import otamax
from experiments import __main__ as command
from experiments import cells, estimates, manual, pictures, public_data, store, trials
from experiments.catalogue import EXPERIMENTS
from experiments.experiment import SCENARIOS, least_trials
from experiments.runner import JOURNAL, Case, Runner
from experiments.topics import from_files
from sdr_node.protocols.flooding.flood import Flood
from sdr_node.protocols.proof.acks import Acks
from tests.support import PATIENCE_S, ROOT, cli, read_until, scenario, survivors


def nearly(row, **tolerance):
    return {key: pytest.approx(v, **tolerance) if isinstance(v, float) else v for key, v in row.items()}


@pytest.fixture
def copy(tmp_path):
    """Of the manual and the experiments, which a test may then change."""
    for folder in ("docs", "experiments", "examples"):
        shutil.copytree(ROOT / folder, folder)
    shutil.copy(ROOT / "README.md", ".")
    return tmp_path


@pytest.fixture
def results(copy, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(copy))
    return partial(cli, module="experiments")


def test_the_manual_has_the_tables_and_plots_of_the_stored_results():
    assert manual.outdated(ROOT) == [], "Run: ./run results --manual"


def test_every_experiment_stands_in_the_manual_and_every_stored_result_has_one():
    text = "".join(page.read_text() for page in manual.pages(ROOT))
    for name, experiment in EXPERIMENTS.items():
        assert (f"<!-- results: {name} -->" in text) == (experiment.table is not None), name
        assert (f"img/{name}.png" in text) == (experiment.plot is not None), name
    assert {path.stem for path in ROOT.glob("docs/results/*.csv")} == set(EXPERIMENTS)
    assert {path.stem for path in SCENARIOS.iterdir()} <= set(EXPERIMENTS)


def test_a_changed_number_on_either_side_is_found_and_put_right(copy):
    page, readme, plot = copy / "docs/results.md", copy / "README.md", copy / "docs/img/against-speed.png"
    before = page.read_text()
    page.write_text(before.replace("| `async` | full | 200 |", "| `async` | full | 201 |"))
    assert manual.update(copy) == [page] and page.read_text() == before
    for name, key in (("grenoble", "short"), ("against-speed", "success")):
        store.write(copy, name, [row | {key: row[key] / 2} for row in store.read(copy, name)])
    assert manual.update(copy) == [readme, page, plot] and manual.outdated(copy) == []


def test_a_table_of_an_earlier_release_says_so(copy):
    page, stored = copy / "docs/results.md", store.path_of(copy, "relay")
    assert "release 0.4.0" not in page.read_text()
    stored.write_text(stored.read_text().replace(f",{version('otamax')}", ",0.4.0"))
    assert manual.update(copy) == [page] and "Measured with release 0.4.0." in page.read_text()


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_row_has_enough_trials_an_interval_and_its_release(name):
    for row in store.read(ROOT, name):
        assert row["trials"] >= least_trials(row.get("nodes", 0)) and row["release"].count(".") == 2
        assert any(key.endswith("_low") for key in row)


def test_large_networks_need_fewer_trials():
    assert [least_trials(nodes) for nodes in (2, 49, 50, 999, 1000)] == [100, 100, 30, 30, 10]


def test_no_stored_trial_gave_a_wrong_number_unless_its_guard_was_off():
    rows = [row for name in EXPERIMENTS for row in store.read(ROOT, name)]
    assert [row["case"] for row in rows if row.get("wrong_count")] == ["4 nodes with no guard"]


@pytest.mark.parametrize("name", ["exact", "async", "half-duplex", "finite-time", "disturbed", "vectors"])
def test_a_files_cases_are_the_stored_rows(name, tmp_path):
    cases, rows = from_files.cases_of(from_files.read(name), Runner(tmp_path)), store.read(ROOT, name)
    assert [case.labels | {"trials": case.jobs} for case in cases] == [
        {key: row[key] for key in ("case", "protocol", "nodes", "trials")} for row in rows
    ]


@pytest.mark.parametrize(("name", "place"), [("exact", 0), ("async", 0), ("half-duplex", 5), ("vectors", 0)])
def test_a_stored_row_comes_out_again(name, place, tmp_path):
    runner = Runner(tmp_path, workers=1)
    (row,) = runner.summarise([from_files.cases_of(from_files.read(name), runner)[place]], trials.summary)
    stored = store.read(ROOT, name)[place]
    assert {key: stored[key] for key in row} == nearly(row, rel=1e-4)


def test_the_command_resumes_after_ctrl_c_and_stores_the_same_rows(results, copy, processes):
    stored = store.path_of(copy, "carrier-error")
    before = [row | {"release": version("otamax")} for row in store.read(copy, "carrier-error")]
    first = processes.start("experiments", "carrier-error")
    stored.unlink()
    while not any(journal.stat().st_size for journal in copy.glob(f"results/*/{JOURNAL}")):
        assert survivors([psutil.Process(first.pid)], 0.01), "it ended"
    first.send_signal(signal.SIGINT)
    assert read_until(first.stderr, "resumes") and first.wait(PATIENCE_S) == 130 and not stored.exists()
    second = results("carrier-error")
    assert "Reused" in second.stderr and "0 of 21 rows are as they were stored" in second.stdout
    assert store.read(copy, "carrier-error") == [nearly(row, rel=0.01, abs=1e-6) for row in before]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("exakt", 'no experiment "exakt"'),
        ("exact grenoble", "grenoble needs --grenoble FILE"),
        ("grenoble --grenoble nowhere", "nowhere: there is no such file"),
        (
            "intel-lab --intel-positions README.md --intel-temperatures README.md",
            "README.md: this is no table",
        ),
    ],
)
def test_bad_input_is_named_and_nothing_stored_is_lost(results, copy, words, complaint):
    done = results(*words.split())
    assert done.returncode == 2 and complaint in done.stderr and manual.outdated(copy) == []


def test_of_all_experiments_those_without_their_files_are_left_out():
    chosen = command._choose([], {"grenoble": Path("given")})
    assert set(command.NAMES) - set(chosen) == {"intel-lab", "recorded-noise", "follow-days"}


def test_trials_are_not_reused_after_a_public_file_changes():
    def folder(content):
        Path("links").write_text(content)
        return command.folder_of(EXPERIMENTS["grenoble"], {"grenoble": Path("links")})

    assert folder("a") == folder("a") != folder("b")


def test_only_missing_jobs_run_and_a_line_that_was_cut_off_is_run_again(tmp_path):
    ran, runner = [], Runner(tmp_path, workers=1)

    def total(jobs):
        case = Case({"case": "one"}, jobs, lambda job: ran.append(job) or [{"n": job}] * 2)
        return runner.summarise([case], lambda found: {"all": [trial["n"] for trial in found]})

    total(2)
    Path(JOURNAL).write_bytes(Path(JOURNAL).read_bytes()[:-3])
    assert total(3) == total(3) == [{"case": "one", "trials": 6, "all": [0, 0, 1, 1, 2, 2]}]
    assert ran == [0, 1, 1, 2]
    Path(JOURNAL).write_text("{\n")
    with pytest.raises(otamax.InputError, match=r"jsonl:1: this line is damaged"):
        total(1)


@pytest.mark.parametrize("heading", ["", "moteid x_location y_location\n"])
def test_the_intel_labs_files_give_fifty_nodes(heading, tmp_path):
    Path("places").write_text(heading + "".join(f"{n + 1} {n} 0.5\n" for n in range(54)))
    np.savetxt("temperatures", 15 + np.add.outer(np.arange(50), np.arange(144)) / 10, delimiter=",")
    runner = Runner(tmp_path, {"intel-positions": Path("places"), "intel-temperatures": Path("temperatures")})
    plan = from_files.cases_of(from_files.read("intel-lab"), runner)[0].work.args[0]
    assert (len(plan.nodes), plan.nodes[49].name, plan.nodes[49].x, plan.nodes[49].value) == (
        50,
        "mote50",
        49,
        21.9,
    )
    np.savetxt("temperatures", np.ones((50, 96)), delimiter=",")
    with pytest.raises(otamax.InputError, match="50 rows of 96 numbers, and not 50 of 144"):
        public_data.intel_temperatures(runner)


def test_a_state_that_climbs_over_the_maximum_counts_as_wrong():
    guarded, unguarded = (
        trials.run_trial(scenario(guard=guard, frame={"samples": 4096}), 0)[0] for guard in (4.5, 0)
    )
    assert (guarded["wrong"], guarded["over"], unguarded["wrong"]) == (False, 0, True)


def test_a_warning_of_a_partition_is_recognised():
    """The experiment `wander` counts the trials that fail without one."""
    wandering = otamax.load_scenario(ROOT / "examples/wander.yaml", rounds=3)
    for plan, is_named in ((wandering, True), (scenario(rounds=1), False)):
        (result,) = otamax.simulate(plan, level="ideal")
        assert trials.outcome_of(result, plan)["names_a_partition"] == is_named, result.warnings


def test_a_value_that_nobody_had_or_a_false_proof_counts_as_wrong(monkeypatch):
    def wrong():
        return trials.run_trial(scenario([30, 16, 17, 18, 19], protocol="exact", topology="line"), 0)[0][
            "wrong"
        ]

    assert not wrong()
    with monkeypatch.context() as patch:
        patch.setattr(Acks, "_acks_of_all", lambda acks, index: np.zeros(1, dtype=int))
        assert wrong()
    hear = Flood.hear
    monkeypatch.setattr(
        Flood, "hear", lambda f, heard, *draws: hear(f, replace(heard, word=heard.word - 1), *draws)
    )
    assert wrong()


@given(st.lists(st.integers(-100, 100), min_size=2, max_size=20, unique=True))
def test_the_interval_of_a_mean_is_students(values):
    found, wanted = estimates.mean("x", values), stats.ttest_1samp(values, 0).confidence_interval()
    assert (found["x_low"], found["x_high"]) == pytest.approx(tuple(wanted), abs=1e-9)


@given(st.floats(0, 1))
def test_a_percentage_reads_back_as_nearly_the_share(share):
    assert math.isclose(float(cells.percent(share)[:-1]), 100 * share, rel_tol=0.053, abs_tol=0.0051)


def test_a_share_just_short_of_all_does_not_read_as_all():
    assert [cells.percent(share) for share in (1, 0.9995, 0.996, 0.5, 0.023, 0.0006, -1e-6, 0)] == [
        "100%",
        "99.95%",
        "99.6%",
        "50%",
        "2.3%",
        "0.06%",
        "0.00%",
        "0%",
    ]


def test_a_table_says_a_constant_column_once_and_joins_rows_that_are_alike():
    rows = [{"a": a, "b": b, "n": 1} for a in "xy" for b in "uv"]
    labels, columns = {"A": cells.label("a"), "B": cells.label("b")}, {"N": cells.plain("n")}
    assert (
        cells.markdown(rows[:2], labels | columns) == "| B |\n|---|\n| u |\n| v |\n\nIn every row: a x; n 1."
    )
    assert cells.merged(rows, labels, columns).endswith("\n| x, y | u, v | 1 |")
    rows[3]["n"] = 2  # "x, y" with "u, v" would now claim too much
    assert cells.merged(rows, labels, columns) == cells.markdown(rows, labels | columns)


@pytest.mark.parametrize("name", pictures.DRAWINGS)
def test_every_drawing_can_be_made_and_stands_in_the_manual(name):
    assert pictures.DRAWINGS[name]().axes and (ROOT / f"docs/img/{name}.png").exists()
    assert any(f"img/{name}.png" in page.read_text() for page in manual.pages(ROOT))
